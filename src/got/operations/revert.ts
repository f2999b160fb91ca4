import { clearLeftovers } from "../../base/durable/leftovers.js";
import { type ExactStatus, permissionBits } from "../../base/fs/exact-status.js";
import { FOLDER, SYMLINK } from "../../repository/objects/trees.js";
import { changesBetweenCommits } from "../repository/changes.js";
import { foldersAbove } from "../repository/paths.js";
import { Progress } from "../terminal/progress.js";
import type { Terminal } from "../terminal/terminal.js";
import type { ChangeChooser } from "../text/change-chooser.js";
import { refused } from "../worktree/preconditions.js";
import { localChanges, statusOf, type TrackedStatus } from "../worktree/status.js";
import type { WorkTree } from "../worktree/work-tree.js";
import { install, isInRepository, modeOfEntry } from "./file-merges.js";
import { updateTo } from "./update.js";

/** Restores a file to its staged version, or else to its base version. Returns whether to report it as reverted. */
export function revertFile(
  tree: WorkTree,
  { path, code, entry }: TrackedStatus,
  chooser?: ChangeChooser,
): boolean {
  const { repository, files, index } = tree;
  if (code === " " || code === "~" || entry.staged === "D") return false;
  if (chooser && (code === "A" || code === "D") && !chooser.choosesFile(code, path)) return false;
  const id = entry.stagedBlob ?? entry.blob;
  if (!id) return index.delete(path);
  const committed = repository.entryAt(entry.commit, tree.inRepository(path))?.mode;
  const type = entry.stagedType ?? entry.type;
  const isAsCommitted =
    committed && committed !== FOLDER && (!entry.stagedBlob || (committed === SYMLINK) === (type !== "file"));
  const mode = isAsCommitted ? committed : modeOfEntry({ ...entry, type });
  if (chooser && (code === "M" || code === "C")) {
    const before = repository.blob(id);
    const choice = chooser.chooseChanges(path, before, files.read(path));
    if (!choice) return false;
    if (
      mode !== SYMLINK &&
      !before.includes(0) &&
      !choice.chosen.includes(0) &&
      files.typeOf(path) === "file"
    ) {
      files.write(path, [choice.others], permissionBits(files.status(path) as ExactStatus), true);
      return false;
    }
  }
  if (files.typeOf(path) === "directory" && !files.removeIfEmpty(path)) return false;
  const installed = install(tree, path, { id, mode }, entry.stagedType === "symlink");
  if (entry.stagedBlob) Object.assign(entry, { isRemoved: false, ctimeNs: 0n });
  else tree.record(path, entry, true).type = installed;
  return true;
}

/**
 * Aborts a merge: reverts all local changes, deletes the files that the changes `merged` had added, and updates to
 * `commit`. Files that the user has added stay on disk, unversioned.
 */
export function giveUp(
  tree: WorkTree,
  terminal: Terminal,
  commit: string,
  merged?: { from?: string; to: string },
): Progress {
  const progress = new Progress(terminal, (code, path) => ("E?".includes(code) ? undefined : path));
  const changes = merged ? changesBetweenCommits(tree.repository, merged.from, merged.to, tree.prefix) : [];
  const added = new Set(changes.filter(({ old }) => !old).map(({ path }) => path));
  const files = localChanges(tree);
  for (const { path, code } of files) if (code === "A" && added.has(path)) tree.files.remove(path);
  for (const file of files) if ("D!~".includes(file.code)) clearPlace(tree, file);
  for (const file of files) if (revertFile(tree, file)) progress.report("R", file.path);
  updateTo(tree, commit, progress);
  tree.save();
  return progress;
}

/**
 * Frees a file's path for a revert. A histedit fold or a killed merge may have replaced a folder with a file, or a file
 * with a folder.
 */
function clearPlace(tree: WorkTree, file: TrackedStatus): void {
  const { files } = tree;

  const above = foldersAbove(file.path).find((path) => files.isFileOrLink(path));
  if (above && !isInRepository(tree, above))
    throw refused(`${above} lies where a folder belongs; move it away, then give up again with -a`);
  if (above) files.remove(above);
  if (files.typeOf(file.path) !== "directory") return;
  clearLeftovers(tree.repository.job.fs, files.fullPath(file.path));
  for (const { path } of statusOf(tree, [file.path], { unversioned: "all" }))
    if (files.isFileOrLink(path) && isInRepository(tree, path)) files.remove(path);
  if (file.code === "~" && (!files.status(file.path) || files.removeIfEmpty(file.path))) file.code = "!";
}
