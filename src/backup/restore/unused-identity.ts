import type { Job } from "../../base/jobs/job.js";
import type { StoreChoice } from "../../store/choose.js";
import type { Manifest } from "../../store/records/manifest.js";

/** Whoever gives a key believes that the backup is encrypted, and should learn if it is not. */
export function warnOfUnusedIdentity(
  job: Job,
  { identities }: Pick<StoreChoice, "identities">,
  manifests: Manifest[],
): void {
  if (!identities?.length || manifests.length === 0 || manifests.some(({ encryption }) => encryption)) return;
  job.ignoreOption("--identity", "on a backup that is not encrypted");
}
