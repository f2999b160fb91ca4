import { hasCode } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { mapRequests, type Store, type StoredFile, totalSize } from "../backends/store.js";
import { REPOSITORIES } from "../records/marker.js";
import { Catalog, isRetired } from "../repositories/catalog.js";
import { folderOfName, nameOfFolder } from "../repositories/names.js";
import { RepositoryLock } from "../repositories/repository-lock.js";
import { StoredRepository } from "../repositories/stored-repository.js";
import { isGarbage } from "./sweep.js";

/**
 * Deletes the data files of retired repositories that have no snapshot left, as after a `forget` that was killed. The
 * repositories named in `others` are known to have snapshots, and are skipped. Returns the bytes freed.
 */
export async function clearRetiredData(
  job: Job,
  store: Store,
  others: string[],
  dryRun: boolean,
): Promise<number> {
  const passedOver = new Set(others.map(folderOfName));
  const folders = (await store.list(REPOSITORIES)).folders.filter((folder) => !passedOver.has(folder));
  const sizes = await mapRequests(store, folders, async (folder) => {
    const repository = new StoredRepository(store, nameOfFolder(folder));
    const garbage = await garbageOf(repository);
    if (dryRun || !garbage) return totalSize(garbage ?? []);
    return RepositoryLock.hold(job, repository, "forget", async (lock) => {
      const files = (await garbageOf(repository)) ?? [];
      await lock.confirm();
      await store.remove(files.map(({ name }) => repository.dataKey({ sha256: name })));
      return totalSize(files);
    }).catch((error) => {
      // The repository is locked, as when a new backup is using the name again.
      if (!hasCode(error, "LOCKED")) throw error;
      return 0;
    });
  });
  return sizes.reduce((total, size) => total + size, 0);
}

/**
 * The leftover data files of a retired repository that has no snapshot. Returns `undefined` for any other repository,
 * and if neither files nor locks are left.
 */
async function garbageOf(repository: StoredRepository): Promise<StoredFile[] | undefined> {
  const files = [...(await repository.dataFiles()).values()].filter(({ name }) => isGarbage(name, new Set()));
  const isGone =
    (files.length > 0 || (await repository.hasLocks())) &&
    isRetired(await new Catalog(repository.store).entryOf(repository.name), []) &&
    (await repository.snapshotIds()).length === 0;
  return isGone ? files : undefined;
}
