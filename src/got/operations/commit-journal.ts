/**
 * A commit moves the branch first and writes the file index after that. If it is killed in between, its changes are
 * still staged, and to unstage them would undo later edits. A file in `.got` lets the next command finish the job.
 */
import { FOLDER, SYMLINK } from "../../repository/objects/trees.js";
import { type IndexedFile, NOT_STAGED } from "../worktree/file-index.js";
import type { WorkTree } from "../worktree/work-tree.js";
import { PLAIN_PERMISSIONS } from "./file-merges.js";

const JOURNAL = "gitbale-committing";

/** Must come before the branch moves. */
export function announceStagedCommit(tree: WorkTree, commit: string): void {
  tree.writeMeta(JOURNAL, commit);
}

/** Notes in the file index what the announced commit has taken, if the branch got that commit. */
export function finishStagedCommit(tree: WorkTree): void {
  const commit = tree.readMeta(JOURNAL);
  if (commit === undefined) return;
  const { repository, index } = tree;
  // That ref moves together with the branch.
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
