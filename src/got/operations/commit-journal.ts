/**
 * A commit moves the branch first, and then writes the file index. If it is killed in between, the committed changes
 * still look staged, and unstaging them would undo later edits. This file in `.got` records the commit, so that the
 * next command can finish updating the file index.
 */
import { FOLDER, SYMLINK } from "../../repository/objects/trees.js";
import { type IndexedFile, NOT_STAGED } from "../worktree/file-index.js";
import type { WorkTree } from "../worktree/work-tree.js";
import { PLAIN_PERMISSIONS } from "./file-merges.js";

const JOURNAL = "gitbale-committing";

/** Records in `.got` that `commit` is being made from staged changes. Call it before moving the branch. */
export function announceStagedCommit(tree: WorkTree, commit: string): void {
  tree.writeMeta(JOURNAL, commit);
}

/** After a killed commit, marks the staged files as committed in the file index, if the branch did get that commit. */
export function finishStagedCommit(tree: WorkTree): void {
  const commit = tree.readMeta(JOURNAL);
  if (commit === undefined) return;
  const { repository, index } = tree;
  // The work tree's `base` ref moves in the same transaction as the branch. So if `base` points at the commit, the
  // branch got the commit too.
  const entries = repository.refs.get(tree.ownRef("base")) === commit ? [...index.values()] : [];
  for (const entry of entries.filter(({ staged }) => staged !== " ")) {
    const found = repository.entryAt(commit, tree.inRepository(entry.path));
    const blob = found?.mode === FOLDER ? undefined : found?.id;
    if (blob !== entry.stagedBlob || (blob && (found?.mode === SYMLINK) !== (entry.stagedType === "symlink")))
      continue;

    if (entry.stagedBlob) noteStagedAsCommitted(entry, commit);
    else index.delete(entry.path);
  }
  tree.save();
  forgetStagedCommit(tree);
}

export function forgetStagedCommit(tree: WorkTree): void {
  tree.removeMeta(JOURNAL);
}

export function noteStagedAsCommitted(entry: IndexedFile, commit: string): void {
  Object.assign(entry, {
    blob: entry.stagedBlob,
    commit,
    type: entry.stagedType,
    permissions: entry.stagedType === "symlink" ? 0 : entry.permissions || PLAIN_PERMISSIONS,
    ...NOT_STAGED,
  });
}
