/** What drill, forget and restore share when they cover every repository of a store. */

import type { Job } from "../base/jobs/job.js";
import { noSnapshotsError, openStore } from "../store/choose.js";
import type { StoreLocation } from "../store/location.js";
import type { StoredRepository } from "../store/repositories/stored-repository.js";

/** All repositories of a store, including those that only the catalog still knows. Throws if there are none. */
export async function repositoriesIn(job: Job, store: string | StoreLocation): Promise<StoredRepository[]> {
  const open = await openStore(job, { store }, true);
  if (open.storedRepositories.length === 0) throw noSnapshotsError(open.store);
  return open.storedRepositories;
}

export const distinct = <T>(items: T[], key: (item: T) => unknown = (item) => item): T[] => [
  ...new Map(items.map((item) => [key(item), item])).values(),
];
