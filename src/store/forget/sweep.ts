/** Deletes the shared files that no snapshot names. "Deleting" in docs/internals/store-format.md says why this is safe. */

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

/** Whether a file of a `data` folder is ours, and of no use to the files with the `needed` hashes. */
export function isGarbage(name: string, needed: ReadonlySet<string>): boolean {
  const hash = dataFileNamed(name);
  return hash ? !needed.has(hash) : isTemporaryInStore(name);
}

/** Returns the bytes that it has freed. For a dry run, `wouldGo` has the keys of the manifests to pass over. */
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
  // Most of the reading comes before the lock, for which backups wait.
  const likely = await findGarbage();
  if (!likely || wouldGo) return totalSize(likely ?? []);
  const hasLeftovers = async (): Promise<boolean> =>
    (await store.list(`${SHARED}/${LOCKS}`)).files.length + (await uselessHints(store, needs.needed)).length >
    0;
  if (likely.length === 0 && !(await hasLeftovers())) return 0;
  const leave = (reason: string): number => {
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
    if (backup) return leave(`${backup} may need them`);
    const garbage = await findGarbage();
    if (!garbage) return 0;
    // A manifest that a killed run has removed must not come back after a power cut.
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
    return leave("another forget is at work on them");
  });
}
