import { hostname } from "node:os";
import { join } from "node:path";
import { GitbaleError } from "../base/errors.js";
import { readText, removeFile, statusOf } from "../base/file-system.js";
import type { Job } from "../base/job.js";
import { Locks } from "../base/lock.js";
import { isGone } from "../base/process-mark.js";
import type { Repository } from "../repository/repository.js";

/** Git gives up on another machine's `gc.pid` after this long. */
const STALE_MS = 12 * 3600_000;

/** Keeps other upkeep out until the job closes. It uses `gc.pid` as Git does, so `git gc` takes its turn too. */
export async function excludeOtherUpkeep(job: Job, { fs, commonDir }: Repository): Promise<void> {
  const path = join(commonDir, "gc.pid");
  const own = { pid: process.pid, host: hostname(), space: "" };
  const mark = `${own.pid} ${own.host}`;
  const locks = new Locks(fs);
  // Its owner holds it for an instant, and it would keep out the very run that clears stale locks.
  if (Date.now() - (statusOf(fs, `${path}.lock`)?.mtimeMs ?? Infinity) > 15 * 60_000)
    removeFile(fs, `${path}.lock`);
  try {
    await job.run(locks.acquire(path));
    const [, pid, host] = /^(\d+) (\S+)/.exec(readText(fs, path) ?? "") ?? [];
    const isFresh = Date.now() - (statusOf(fs, path)?.mtimeMs ?? 0) < STALE_MS;
    if (pid && isFresh && !isGone({ pid: Number(pid), host, space: "" }, own)) {
      throw new GitbaleError(
        "LOCKED",
        `process ${pid} on ${host} is already tidying ${commonDir}. If it is not, remove ${path}`,
      );
    }
    job.defer(() => readText(fs, path) === mark && removeFile(fs, path));
    locks.stage(path, Buffer.from(mark));
    locks.commit(path);
  } finally {
    locks.release();
  }
}
