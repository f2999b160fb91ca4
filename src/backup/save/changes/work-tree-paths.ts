/**
 * Remembers on this machine where each work tree lies. An encrypted store must show no path, and only a work tree's
 * folder can tell a lost entry below `worktrees` from `git worktree remove`.
 */
import { dirname, join } from "node:path";
import { decodeText, encodeText } from "../../../base/core/byte-text.js";
import { makeFolders, writeFileDurably } from "../../../base/durable/durable.js";
import { readFile, unlessItFails } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import { sha256 } from "../../../store/records/manifest.js";
import { stateFolder } from "../../../store/used-stores.js";

function fileOf(job: Job, realGitDir: string, digest: string): string | undefined {
  const folder = stateFolder(job);
  return folder && join(folder, "work-trees", sha256(encodeText(`${realGitDir}\0${digest}`)));
}

/** Returns a work tree's top folder. `digest` stands for the work tree's name in the store's record. */
export function recallWorkTree(job: Job, realGitDir: string, digest: string): string | undefined {
  const file = fileOf(job, realGitDir, digest);
  const bytes = file && unlessItFails(() => readFile(job.fs, file));
  return bytes ? decodeText(bytes) : undefined;
}

/** A path that cannot be recorded is no reason to fail a backup. */
export function rememberWorkTree(job: Job, realGitDir: string, digest: string, top: string): void {
  const file = fileOf(job, realGitDir, digest);
  if (!file || recallWorkTree(job, realGitDir, digest) === top) return;
  unlessItFails(() => {
    makeFolders(job.fs, dirname(file), 0o700);
    writeFileDurably(job.fs, file, encodeText(top));
  });
}
