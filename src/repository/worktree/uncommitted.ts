import { join } from "node:path";
import { hasCode } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { linkStatusOf } from "../../base/fs/file-system.js";
import { isEdited, stagedChanges } from "./compare.js";
import { scanWorkTree } from "./scan.js";
import type { WorkTree } from "./work-tree.js";

/** Maps a file or ref in the Git folder to the operation that it shows to be in progress. */
const OPERATIONS = {
  "rebase-merge": "rebase",
  "rebase-apply": "rebase or `git am`",
  MERGE_HEAD: "merge",
  CHERRY_PICK_HEAD: "cherry-pick",
  REVERT_HEAD: "revert",
  sequencer: "cherry-pick or revert",
  BISECT_START: "bisection",
};

/**
 * Looks for uncommitted work, and describes the first that it finds, such as "in src/a.c" or "a merge under way". The
 * arguments are as for `scanWorkTree`.
 */
export function* findUncommitted(
  tree: WorkTree,
  top: string,
  isLeftOut: (fullPath: string) => boolean,
): Work<string | undefined> {
  const { fs, gitDir } = tree.repository;
  const { added, removed } = stagedChanges(tree);
  const staged = added[0]?.path ?? removed[0];
  if (staged !== undefined) return `in ${staged}`;
  for (const file of scanWorkTree(tree, top, isLeftOut)) {
    const { entry, path, type } = file;
    if (type === "absent" && !entry?.isSkipped) return `in ${path}`;
    if (type !== "file" && type !== "symlink") continue;
    try {
      if (!entry || (yield* isEdited(tree, { ...file, entry }))) return `in ${path}`;
    } catch (error) {
      // This search only produces a notice, so a file that cannot be read must not stop a backup.
      if (!hasCode(error, "DAMAGED", "EACCES", "EPERM", "ENOENT", "ELOOP")) throw error;
    }
    yield;
  }
  const [, operation] =
    Object.entries(OPERATIONS).find(
      ([name]) => tree.refs.rootRefs.has(name) || linkStatusOf(fs, join(gitDir, name)),
    ) ?? [];
  return operation && `a ${operation} under way`;
}
