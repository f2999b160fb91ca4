/**
 * Deletes the shared files that no snapshot needs. "Deleting" in docs/internals/store-format.md says why that is safe
 * while backups run.
 */

import { hasCode } from "../../base/core/errors.js";
import { sized } from "../../base/core/format.js";
import { isTemporaryInStore } from "../../base/durable/temporary-names.js";
import type { Job } from "../../base/jobs/job.js";
import { LOCKS, mapRequests, type Store, totalSize } from "../backends/store.js";
import { dataFileNamed } from "../records/description.js";
import { REPOSITORIES, SHARED } from "../records/marker.js";
import { storeCommand } from "../repositories/remedies.js";
import { RepositoryLock } from "../repositories/repository-lock.js";
import { withDeletionList } from "../shared/deletion-list.js";
import { uselessHints } from "../shared/hints.js";
import { listBelow, SHARED_DATA } from "../shared/shared-data.js";
import { SharedNeeds } from "./shared-needs.js";

const BATCH = 1000;

/**
 * Whether a file in a `data` folder may be deleted. That is true of gitbale's temporary files, and of a data file or a
 * bundle's description whose hash is not in `needed`.
 */
export function isGarbage(name: string, needed: ReadonlySet<string>): boolean {
  const hash = dataFileNamed(name);
  return hash ? !needed.has(hash) : isTemporaryInStore(name);
}

/**
 * Deletes the unneeded shared files, and returns the bytes freed. If `wouldGo` is given, this is a dry run, which
 * treats the manifests at those paths in the store as removed.
 */
export async function sweepSharedFiles(
  job: Job,
  store: Store,
  wouldGo?: ReadonlySet<string>,
): Promise<number> {
  const files = await listBelow(store, SHARED_DATA);
  const needs = new SharedNeeds(job, store, wouldGo);
  const findGarbage = async (): Promise<typeof files | undefined> => {
    const doubt = await needs.update();
    if (doubt) job.findings.add("not-deleted", "shared files", `no shared file is deleted, as ${doubt}`);
    return doubt ? undefined : files.filter(({ name }) => isGarbage(name, needs.needed));
  };
  // The manifests are read before the lock is taken, since backups wait for the lock. Under the lock, only new
  // manifests are read.
  const likely = await findGarbage();
  if (!likely || wouldGo) return totalSize(likely ?? []);
  const hasLeftovers = async (): Promise<boolean> =>
    (await store.list(`${SHARED}/${LOCKS}`)).files.length + (await uselessHints(store, needs.needed)).length >
    0;
  if (likely.length === 0 && !(await hasLeftovers())) return 0;
  const postpone = (reason: string): number => {
    if (likely.length > 0)
      job.findings.add(
        "not-deleted",
        "shared files",
        `up to ${sized(totalSize(likely))} of shared files are left for the next forget, as ${reason}. To free them and keep every snapshot`,
        { remedy: storeCommand("forget", { store }, "--keep-within", "999y") },
      );
    return 0;
  };
  let hasBegun = false;
  const place = { store, folder: SHARED, name: store.describe(SHARED) };
  return RepositoryLock.hold(job, place, "forget", async (lock) => {
    hasBegun = true;
    const folders = (await store.list(REPOSITORIES)).folders.map((name) => `${REPOSITORIES}/${name}`);
    const backup = (await mapRequests(store, folders, (folder) => lock.findBackupOf({ folder }))).find(
      Boolean,
    );
    if (backup) return postpone(`${backup} may need them`);
    const garbage = await findGarbage();
    if (!garbage) return 0;
    // A killed `forget` may have removed a manifest without syncing the removal. Sync it before deleting any shared
    // file, or a power cut could bring the manifest back without its files.
    store.sync?.(folders.map((folder) => `${folder}/snapshots`));
    const keys = [...(await uselessHints(store, needs.needed)), ...garbage.map(({ key }) => key)];
    const hashes = new Set(garbage.flatMap(({ name }) => dataFileNamed(name) ?? []));
    await withDeletionList(store, [...hashes], async () => {
      for (let start = 0; start < keys.length; start += BATCH) {
        await job.pause();
        await lock.confirm();
        await store.remove(keys.slice(start, start + BATCH));
      }
    });
    return totalSize(garbage);
  }).catch((error) => {
    if (hasBegun || !hasCode(error, "LOCKED")) throw error;
    return postpone("another forget is at work on them");
  });
}
