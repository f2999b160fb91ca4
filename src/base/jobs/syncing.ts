/**
 * Syncs many files together after they are all written, which is far faster than syncing each file as it is written.
 */

import { systemPath } from "../core/byte-text.js";
import { locateFailure } from "../core/errors.js";
import { MiB } from "../core/limits.js";
import type { Work } from "../core/work.js";
import { type PendingFile, syncFolder } from "../durable/durable.js";
import { type FileSystem, withFile } from "../fs/file-system.js";
import type { Job, JobOptions } from "./job.js";

/** How many files are synced at once: enough to keep Node's thread pool busy. */
const AT_ONCE = 16;
/** Windows can sync a file only if the file is open for writing. */
const FLAGS = process.platform === "win32" ? "r+" : "r";

type NodeFs = typeof import("node:fs");

/** Files that are written and closed, and not yet durable. */
export interface Unsynced {
  files: string[];
  folders: string[];
}

export async function syncAll(job: Job, { files, folders }: Unsynced): Promise<void> {
  const { fs } = job;
  if (scratchSystems.has(fs)) return;
  if (!job.canUseThreads) return job.run(syncInTurn(fs, { files, folders }));
  if (files.length > AT_ONCE) job.startPhase("Syncing files", files.length);
  const queue = files.values();
  async function work(): Promise<void> {
    for (const path of queue) {
      await syncOnThread(fs as unknown as NodeFs, path).catch((error) => {
        throw locateFailure(error, path);
      });
      job.done++;
      await job.pause();
    }
  }
  for (const outcome of await Promise.allSettled(Array.from({ length: AT_ONCE }, work)))
    if (outcome.status === "rejected") throw outcome.reason;
  await job.run(syncInTurn(fs, { files: [], folders }));
}

/** Syncs the files and then the folders, one at a time and on this thread. */
export function* syncInTurn(fs: FileSystem, { files, folders }: Unsynced): Work<void> {
  for (const path of files) {
    try {
      yield withFile(fs, path, FLAGS, (fd) => fs.fsyncSync(fd));
    } catch (error) {
      throw locateFailure(error, path);
    }
  }
  for (const folder of folders) yield syncFolder(fs, folder);
}

async function syncOnThread(fs: NodeFs, path: string): Promise<void> {
  const fd = fs.openSync(systemPath(path), FLAGS);
  return new Promise<void>((done, failed) =>
    fs.fsync(fd, (error) => (error ? failed(error) : done())),
  ).finally(() => fs.closeSync(fd));
}

const scratchSystems = new WeakSet<FileSystem>();

/**
 * The options for a child job whose syncs do nothing. This suits a job such as a drill, which removes all that it
 * writes.
 */
export function withoutSyncs(job: Job): JobOptions {
  if (!job.canUseThreads) return job.childOptions();
  const fs: FileSystem = Object.assign(Object.create(job.fs), { fsyncSync: () => {} });
  scratchSystems.add(fs);
  return { ...job.childOptions(), fs };
}

/**
 * Whether a file is large enough to be worth syncing in the background with `file.syncDuring`, and the job's file
 * system allows that.
 */
export function syncsInBackground(job: Job, file: PendingFile): boolean {
  return job.canUseThreads && !scratchSystems.has(job.fs) && file.size > 8 * MiB;
}
