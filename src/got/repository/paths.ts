/** Functions for paths in a tree, which use forward slashes. The empty string is the top of the tree. */
import { posix } from "node:path";
import { compareText } from "../../base/core/byte-text.js";
import { isSafePath } from "../../base/fs/safe-paths.js";

const SLASH = 47;

/** Compares paths in Got's order, in which a slash sorts before every other character. */
export function comparePaths(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  if (at === a.length || at === b.length) return a.length - b.length;
  return a.charCodeAt(at) === SLASH ? -1 : b.charCodeAt(at) === SLASH ? 1 : compareText(a, b);
}

export function joinPaths(folder: string, path: string): string {
  return folder && path ? `${folder}/${path}` : folder || path;
}

/** Normalises a path that the user typed relative to the top of a tree, and removes its outer slashes. */
export function normalizedPath(typed: string): string {
  return posix.normalize(`/${typed}`).replace(/^\/|\/$/g, "");
}

export function isAtOrBelow(path: string, folder: string): boolean {
  if (path.length <= folder.length) return path === folder;
  // For long paths this is several times as fast as `startsWith`.
  return (
    folder === "" || (path.charCodeAt(folder.length) === SLASH && path.slice(0, folder.length) === folder)
  );
}

/** The folders above a path, outermost first, without the top. */
export function foldersAbove(path: string): string[] {
  return Array.from(path.matchAll(/\//g), ({ index }) => path.slice(0, index));
}

/** Whether a path may be under version control: it stays in the work tree, and is not in `.git`, `.got` or `.cvg`. */
export function isVersionable(path: string): boolean {
  // Rewrite "got" and "cvg" to "git", so that the test for disguised spellings of `.git` covers them too.
  return isSafePath(path) && isSafePath(path.replace(/g([^ -~]*)o([^ -~]*)t|cvg/gi, "git"));
}
