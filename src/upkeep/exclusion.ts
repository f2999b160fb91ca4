import { hostname } from "node:os";
import { join } from "node:path";
import { GitbaleError } from "../base/core/errors.js";
import { Locks } from "../base/durable/lock.js";
import { isHeldByLiveRun, ownerOf } from "../base/durable/lock-files.js";
import { markIn, OwnerMark } from "../base/durable/owner-mark.js";
import { hasEndedOn } from "../base/durable/process-identity.js";
import { type FileSystem, linkStatusOf, readText, removeFile, statusOf } from "../base/fs/file-system.js";
import type { Job } from "../base/jobs/job.js";
import { checkWritable, recover } from "../repository/gitdir/recovery.js";
import type { Repository } from "../repository/gitdir/repository.js";

/** As in Git, a `gc.pid` whose process cannot be checked, such as another machine's, is ignored after this long. */
const STALE_MS = 12 * 3600_000;

/** Blocks other upkeep until the job closes. It takes two locks, as `git gc` and `git maintenance` have one each. */
export async function excludeOtherUpkeep(job: Job, repository: Repository): Promise<void> {
  const [unread] = repository.unreadConfig;
  if (unread)
    throw new GitbaleError(
      "REFUSED",
      `Git's settings may say what to keep, so nothing was changed: ${unread}`,
    );
  checkWritable(repository);
  await excludeGc(job, repository);
  await excludeMaintenance(job, repository);
  recover(repository);
}

function removeIfOlder(fs: FileSystem, lock: string, milliseconds: number): void {
  const age = Date.now() - (linkStatusOf(fs, lock)?.mtimeMs ?? Infinity);
  if (age > milliseconds && !isHeldByLiveRun(fs, lock)) removeFile(fs, lock);
}

async function excludeGc(job: Job, { fs, commonDir }: Repository): Promise<void> {
  const path = join(commonDir, "gc.pid");
  const locks = new Locks(fs);
  const ownerMark = new OwnerMark();
  job.defer(() => {
    ownerMark.release();
    if (readText(fs, path)?.includes(ownerMark.text)) removeFile(fs, path);
  });
  // `gc.pid.lock` is only ever held for an instant, so an old one is stale. Remove it here, or it would block upkeep
  // before the step that removes stale locks could run.
  removeIfOlder(fs, `${path}.lock`, 15 * 60_000);
  try {
    // Git reads only the process id and host name, so the second line can hold gitbale's mark.
    locks.stage(path, Buffer.from(`${process.pid} ${hostname()}\n${ownerMark.text}\n`));
    await job.run(locks.acquire(path));
    const text = readText(fs, path) ?? "";
    const [, pid, host] = /^(\d+) (\S+)/.exec(text) ?? [];
    const isFresh = Date.now() - (statusOf(fs, path)?.mtimeMs ?? 0) < STALE_MS;
    const owner = markIn(text);
    if (pid && (owner ? (owner.isAlive() ?? isFresh) : isFresh && !hasEndedOn(host, Number(pid)))) {
      throw new GitbaleError(
        "LOCKED",
        `process ${pid} on ${host} is already tidying ${commonDir}. If it is not, remove ${path}`,
      );
    }
    locks.commitAndUnlock(path);
  } finally {
    locks.release();
  }
}

/** Takes `git maintenance`'s lock. A lock made by Git is never broken: it names no owner, and may be held for hours. */
async function excludeMaintenance(job: Job, { fs, commonDir }: Repository): Promise<void> {
  const path = join(commonDir, "objects", "maintenance");
  // Keep the lock's template file out of `objects`, because `git clone` copies every file in that folder.
  const locks = new Locks(fs, commonDir);
  job.defer(() => locks.release());
  if (ownerOf(fs, `${path}.lock`)) removeIfOlder(fs, `${path}.lock`, STALE_MS);
  await job.run(locks.acquire(path));
}
