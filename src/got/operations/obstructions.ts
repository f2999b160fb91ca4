/** Whether a new file cannot be created at `path`, because a parent folder is a file or `path` itself is a folder. */
import { listFolder } from "../../base/fs/file-system.js";
import { foldersAbove, isAtOrBelow, isVersionable } from "../repository/paths.js";
import { refused } from "../worktree/preconditions.js";
import type { WorkTree } from "../worktree/work-tree.js";
import { isInRepository } from "./file-merges.js";

export function isObstructed({ files }: WorkTree, path: string): boolean {
  return files.isBelowAFile(path) || files.typeOf(path) === "directory";
}

/**
 * Throws if a file cannot be created at `to`. Returns true if the only obstacle is the file's own old path, `leaving`,
 * which must then be removed first, as when `a` is renamed to `a/b`.
 */
export function needRoom(
  tree: WorkTree,
  to: string,
  leaving: string | undefined,
  deleted: Set<string>,
  isDryRun: boolean,
): boolean {
  const { files, index } = tree;
  const others = [...foldersAbove(to), ...contentsOf(tree, to)].filter(
    (path) => files.status(path) && !isPlainFolder(tree, path) && !(isDryRun && deleted.has(path)),
  );
  // `leaving` will be removed before `to` is written. Allow that only if the repository has the content of `leaving`,
  // so that a failure in between loses nothing.
  const isInOwnWay = others.length === 1 && others[0] === leaving && isInRepository(tree, leaving);
  if (others.length > 0 && !isInOwnWay && others[0] !== to)
    throw refused(`${others[0]} is in the way of ${to}`);
  const isEmptied = (): boolean => isInOwnWay || [...deleted].some((path) => isAtOrBelow(path, to));
  if (others[0] === to || (index.has(to) && !deleted.has(to)) || (files.status(to) && !isEmptied()))
    throw refused(`${to} exists already`);
  return isInOwnWay;
}

/** Removes a folder that holds nothing but other folders. */
export function removeEmptyFolders(tree: WorkTree, path: string): void {
  for (const each of contentsOf(tree, path).reverse())
    if (isPlainFolder(tree, each)) tree.files.removeIfEmpty(each);
}

/** The path itself and all below it, each folder before what is in it. */
function contentsOf(tree: WorkTree, path: string): string[] {
  const names = isPlainFolder(tree, path)
    ? listFolder(tree.repository.job.fs, tree.files.fullPath(path))
    : [];
  return [path, ...names.flatMap((name) => contentsOf(tree, `${path}/${name}`))];
}

/** Whether `path` is a folder that may be searched and removed. A folder such as `.git` is not. */
function isPlainFolder({ files }: WorkTree, path: string): boolean {
  return files.typeOf(path) === "directory" && isVersionable(path);
}
