/** The commands that a mend suggests. Each names its repository in full, so that it works from any folder. */

import { flagWith, type Remedy } from "../../../base/findings/remedy.js";
import { type FileSystem, statusOf } from "../../../base/fs/file-system.js";
import { absolutePath } from "../../../base/fs/paths.js";
import type { BackupChoice } from "./backups.js";

/** A command of Git's, run in the work tree if that is there, and otherwise in the Git folder. */
export function gitIn(
  { fs, gitDir, workTree }: { fs: FileSystem; gitDir: string; workTree?: string },
  ...args: string[]
): Remedy {
  return ["git", "-C", workTree && statusOf(fs, `${workTree}/.git`) ? workTree : gitDir, ...args];
}

/** A mend of another repository from the same backups. There is none if the only backup came through a pipe. */
export function mendOf(
  fs: FileSystem,
  gitDir: string,
  { from, name, identities = [] }: BackupChoice,
): Remedy | undefined {
  const sources = from.flatMap((source) => {
    if (typeof source !== "string") return [];
    const status = statusOf(fs, source);
    // What is no path is a store's URL.
    if (!status) return source;
    return status.isFile() || status.isDirectory() ? absolutePath(fs, source) : [];
  });
  if (sources.length === 0) return undefined;
  return [
    ...["gitbale", "mend", "-r", gitDir],
    ...sources.flatMap((source) => ["--from", source]),
    ...(name === undefined ? [] : flagWith("--name", name)),
    ...identities.flatMap((file) => ["--identity", absolutePath(fs, file)]),
  ];
}
