import { hostname } from "node:os";
import { join } from "node:path";
import { Claim, markIn } from "../base/claim.js";
import { GitbaleError } from "../base/errors.js";
import { linkStatusOf, readText, removeFile, statusOf } from "../base/file-system.js";
import type { Job } from "../base/job.js";
import { Locks } from "../base/lock.js";
import { isHeldByLiveRun } from "../base/lock-files.js";
import { hasEndedOn } from "../base/process-identity.js";
import { recover } from "../repository/recovery.js";
import type { Repository } from "../repository/repository.js";

/** Git gives up on another machine's `gc.pid` after this long. */
const STALE_MS = 12 * 3600_000;

/** Keeps other upkeep out until the job closes. It uses `gc.pid` as Git does, so `git gc` takes its turn too. */
export async function excludeOtherUpkeep(job: Job, repository: Repository): Promise<void> {
  const { fs, commonDir, unreadConfig } = repository;
  if (unreadConfig.length > 0)
    throw new GitbaleError(
      "REFUSED",
      `Git's settings may say what to keep, so nothing was changed: ${unreadConfig[0]}`,
    );
  const path = join(commonDir, "gc.pid");
  const locks = new Locks(fs);
  const claim = new Claim();
  job.defer(() => {
    claim.release();
    if (readText(fs, path)?.includes(claim.mark)) removeFile(fs, path);
  });
  // Its owner holds it for an instant, and it would keep out the very run that clears stale locks.
  const lockAge = Date.now() - (linkStatusOf(fs, `${path}.lock`)?.mtimeMs ?? Infinity);
  if (lockAge > 15 * 60_000 && !isHeldByLiveRun(fs, `${path}.lock`)) removeFile(fs, `${path}.lock`);
  try {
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
    // Git reads the first two words.
    locks.stage(path, Buffer.from(`${process.pid} ${hostname()}\n${claim.mark}\n`));
    locks.commit(path);
  } finally {
    locks.release();
  }
  recover(repository);
}
