/** What drill, forget and restore share when they cover every repository of a store. */

import type { Job } from "../base/jobs/job.js";
import { nothingIn, openStore } from "../store/choose.js";

export async function namesIn(job: Job, store: string): Promise<string[]> {
  const open = await openStore(job, { store }, true);
  if (open.storedRepositories.length === 0) throw nothingIn(open.store);
  return open.storedRepositories.map(({ name }) => name);
}

export const distinct = <T>(items: T[], key: (item: T) => unknown = (item) => item): T[] => [
  ...new Map(items.map((item) => [key(item), item])).values(),
];
