import { warnOfUnusedIdentity } from "../../backup/restore/unused-identity.js";
import type { Finding } from "../../base/findings/findings.js";
import { Job } from "../../base/jobs/job.js";
import { StoreLocation } from "../../store/location.js";
import { openExisting } from "../../store/open.js";
import type { Manifest } from "../../store/records/manifest.js";
import { StoredRepository } from "../../store/repositories/stored-repository.js";
import type { Console } from "../shared/console.js";

/**
 * After a command has covered a whole store, returns a warning if `--identity` was given and none of the `snapshots` is
 * encrypted. The task for a single repository cannot decide this, since the decryption key may be meant for another
 * repository.
 */
export async function unusedIdentityIn(
  given: string,
  identities: string[] | undefined,
  snapshots: { name: string; id: string }[],
  { jobOptions }: Console,
): Promise<Finding[]> {
  const job = new Job({ ...jobOptions, onProgress: undefined });
  const look = async (): Promise<Finding[]> => {
    const location = new StoreLocation(job.fs, given);
    if (!identities || jobOptions.quietFlags?.includes("--identity") || location.isArchive) return [];
    const store = await openExisting(job, location);
    const manifests: Manifest[] = [];
    for (const { name, id } of snapshots) {
      manifests.push(await new StoredRepository(store, name).readManifest(id));
      if (manifests.at(-1)?.encryption) break;
    }
    warnOfUnusedIdentity(job, { identities }, manifests);
    return job.findings.all.filter(({ kind }) => kind === "option-ignored");
  };
  // Ignore errors, since they only cost this warning. The command itself reports any damage. And if queue workers did
  // the work, this process may have no access to the store.
  return job.finish(look).catch(() => []);
}
