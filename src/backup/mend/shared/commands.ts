/**
 * The commands that a mend suggests. Each command has the repository's full path, so that it works from any folder.
 */

import { flagWith, type Remedy } from "../../../base/findings/remedy.js";
import { type FileSystem, statusOf } from "../../../base/fs/file-system.js";
import { absolutePath } from "../../../base/fs/paths.js";
import type { BackupChoice } from "./backups.js";

/** A `git` command line that runs in the work tree, or in the Git folder if the work tree has no `.git`. */
export function gitIn(
  { fs, gitDir, workTree }: { fs: FileSystem; gitDir: string; workTree?: string },
  ...args: string[]
): Remedy {
  return ["git", "-C", workTree && statusOf(fs, `${workTree}/.git`) ? workTree : gitDir, ...args];
}

/**
 * The command that mends another repository from the same backups. Returns nothing if every backup came through a
 * pipe.
 */
export function mendCommand(
  fs: FileSystem,
  gitDir: string,
  { from, name, identities = [] }: BackupChoice,
): Remedy | undefined {
  const sources = from.flatMap((source) => {
    if (typeof source !== "string") return [];
    const status = statusOf(fs, source);
    // A source that does not exist as a path is a store's URL.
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
