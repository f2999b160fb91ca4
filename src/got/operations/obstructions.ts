/** What keeps a new file from its path: a file where it needs a folder, or a folder in its own place. */
import { foldersAbove, isAtOrBelow } from "../repository/paths.js";
import { refused } from "../worktree/preconditions.js";
import { statusOf } from "../worktree/status.js";
import type { WorkTree } from "../worktree/work-tree.js";
import { isInRepository } from "./file-merges.js";

export function isObstructed({ files }: WorkTree, path: string): boolean {
  return files.isBelowAFile(path) || files.typeOf(path) === "directory";
}

/** Refuses if `to` is taken. Says whether the file that is `leaving` for `to` must go first, as when `a` becomes `a/b`. */
export function needRoom(
  tree: WorkTree,
  to: string,
  leaving: string | undefined,
  deleted: Set<string>,
  isDryRun: boolean,
): boolean {
  const { files, index } = tree;
  const isGone = (path: string): boolean => deleted.has(path) && (isDryRun || !files.status(path));
  if (isGone(to)) return false;
  const others = filesInTheWay(tree, to).filter((path) => !isGone(path));
  // Until it is written anew, a blob must have its content.
  const isInOwnWay = others.length === 1 && others[0] === leaving && isInRepository(tree, leaving);
  if (others.length > 0 && !isInOwnWay) throw refused(`${others[0]} is in the way of ${to}`);
  const isEmptied = isInOwnWay || [...deleted].some((path) => isAtOrBelow(path, to));
  if (index.has(to) || (files.status(to) && !isEmptied)) throw refused(`${to} exists already`);
  return isInOwnWay;
}

function filesInTheWay(tree: WorkTree, path: string): string[] {
  const below =
    tree.files.typeOf(path) === "directory"
      ? statusOf(tree, [path], { unversioned: "all", withUnchanged: true }).map((file) => file.path)
      : [];
  return [...foldersAbove(path), ...below].filter((each) => tree.files.isFileOrLink(each));
}

/** Removes the folders at or below `path` that the `deleted` files have left empty. */
export function removeEmptiedFolders({ files }: WorkTree, path: string, deleted: Iterable<string>): void {
  const folders = new Set([...deleted].flatMap(foldersAbove).filter((folder) => isAtOrBelow(folder, path)));
  for (const folder of [...folders].sort().reverse())
    if (files.typeOf(folder) === "directory") files.removeIfEmpty(folder);
}
