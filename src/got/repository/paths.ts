/** Paths in a tree: with slashes, and empty for the top. */
import { posix } from "node:path";
import { compareText } from "../../base/core/byte-text.js";
import { isSafePath } from "../../base/fs/safe-paths.js";

const SLASH = 47;

/** Got's order, in which a slash comes before every other character. */
export function comparePaths(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  if (at === a.length || at === b.length) return a.length - b.length;
  return a.charCodeAt(at) === SLASH ? -1 : b.charCodeAt(at) === SLASH ? 1 : compareText(a, b);
}

export function joinPaths(folder: string, path: string): string {
  return folder && path ? `${folder}/${path}` : folder || path;
}

/** A typed path that counts from the top of a tree. */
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

/** Whether a path stays in the work tree, and out of any folder that Git or Got would take for its own. */
export function isVersionable(path: string): boolean {
  // The same spellings that a disk may take for `.git` serve for these.
  return isSafePath(path) && isSafePath(path.replace(/g([^ -~]*)o([^ -~]*)t|cvg/gi, "git"));
}
