/** The five steps of a backup. Each gives a plain value to the next. */
import { toGitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { planChains } from "./2-plan-chain.js";
import { acquireObjects } from "./3-acquire-objects.js";
import { writeFiles } from "./4-write-files.js";
import { commit, type Draft, draftManifest, type TakenSnapshot } from "./5-commit.js";
import { compareWithLastBackup } from "./changes/compare.js";
import type { BeginSnapshot, NewSnapshot } from "./destination.js";
import type { BackupTask } from "./options.js";
import type { ForkInProgress } from "./sharing/defer.js";
import type { Source } from "./source/source.js";

/**
 * A check that runs before any data is written. If the check returns a value, the backup returns that value and takes
 * no snapshot.
 */
export type Defer<D> = (fork: ForkInProgress) => Promise<D | undefined>;

export async function takeSnapshot<D>(
  job: Job,
  readSource: () => Promise<Source>,
  begin: BeginSnapshot,
  task: BackupTask,
  defer?: Defer<D>,
): Promise<TakenSnapshot | D> {
  const time = new Date().toISOString();
  const source = await readSource();
  const snapshot = await begin();
  const plan = await planChains(job, source, snapshot, task);
  const acquired = await acquireObjects(source, snapshot, plan, task);
  const deferred = await defer?.({ ...snapshot, ...acquired });
  if (deferred) return deferred;
  try {
    let draft: Draft;
    try {
      const changes = await compareWithLastBackup(job, source, { ...snapshot, ...acquired });
      const written = await writeFiles(job, source, snapshot, acquired, changes.watch);
      draft = await draftManifest(job, { time, source, snapshot, acquired, changes, written }, task);
    } catch (error) {
      await removeFailedFiles(snapshot).catch(() => {});
      throw error;
    }
    return await commit(job, draft, task);
  } catch (error) {
    const failure = toGitbaleError(error);
    failure.findings = [...failure.findings, ...source.findings.all];
    throw failure;
  }
}

/**
 * Removes the files of a snapshot that has failed. If this backup has lost its lock or may share it, another backup may be using those
 * files, so they stay until `forget` runs. Do not call it once the manifest may have been written.
 */
async function removeFailedFiles({ inStore, writer }: NewSnapshot): Promise<void> {
  if (!inStore || inStore.lock.listsLate) return;
  await inStore.lock.confirm();
  await inStore.stored.repository.store.remove(writer.addedPrivateKeys);
}
