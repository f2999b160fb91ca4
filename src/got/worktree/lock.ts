import { readFileSync } from "node:fs";
import { GitbaleError } from "../../base/core/errors.js";
import { complete } from "../../base/core/work.js";
import { Locks } from "../../base/durable/lock.js";
import { exactStatusOf } from "../../base/fs/exact-status.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";

/**
 * Locks a work tree. Got locks `path` with flock(2), which Node lacks. So gitbale takes a lock file of its own, and on
 * Linux also checks that Got does not hold its lock.
 */
export function lockWorkTree(job: Job, path: string): void {
  const locks = new Locks(job.fs);
  job.defer(() => locks.release());
  complete(locks.acquire(path));
  // `/proc/locks` identifies each locked file as `major:minor:inode`.
  const isHeld = unlessItFails(() => {
    const { ino, dev } = exactStatusOf(job.fs, path);
    const minor = ((dev & 0xffn) | ((dev >> 12n) & 0xffffff00n)).toString(16).padStart(2, "0");
    return new RegExp(`FLOCK.*:${minor}:${ino} `).test(readFileSync("/proc/locks", "latin1"));
  });
  if (isHeld) throw new GitbaleError("LOCKED", `another program holds ${path}; try again when it has ended`);
}
