import type { Job } from "../../base/jobs/job.js";
import type { StoreChoice } from "../../store/choose.js";
import type { Manifest } from "../../store/records/manifest.js";

/**
 * Warns if a decryption key was given although none of the snapshots is encrypted. The user probably believes that they
 * are encrypted.
 */
export function warnOfUnusedIdentity(
  job: Job,
  { identities }: Pick<StoreChoice, "identities">,
  manifests: Manifest[],
): void {
  if (!identities?.length || manifests.length === 0 || manifests.some(({ encryption }) => encryption)) return;
  job.ignoreOption("--identity", "on a backup that is not encrypted");
}
