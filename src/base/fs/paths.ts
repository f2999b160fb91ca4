import { basename, dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { systemPath } from "../core/byte-text.js";
import { type FileSystem, ifPresent, linkStatusOf, readLink } from "./file-system.js";
import { currentFolder } from "./invocation.js";

/** The most symbolic links to follow in one path, which is Linux's limit too. */
const MOST_LINKS = 40;

function resolved(folder: string, path: string): string {
  return isAbsolute(path) || isAbsolute(folder)
    ? resolve(folder, path)
    : resolve(currentFolder(), folder, path);
}

/** Like Node's `resolve`, except that `link/..` is the parent of the link's target, as the operating system has it. */
export function absolutePath(fs: FileSystem, path: string, folder = "."): string {
  if (process.platform === "win32" || !path.includes("..")) return resolved(folder, path);
  let current = isAbsolute(path) ? sep : resolved(folder, ".");
  for (const name of path.split(sep))
    current = name === ".." ? dirname(realPath(fs, current) ?? current) : join(current, name);
  return current;
}

/** Resolves `path` against `folder`, and follows all symbolic links. Returns undefined if the path does not exist. */
export function realPathFrom(fs: FileSystem, folder: string, path: string): string | undefined {
  return realPath(fs, absolutePath(fs, path, folder));
}

/** Resolves symlinks itself, as Node's `realpathSync` corrupts names that are not UTF-8. Windows has no such names. */
function realPath(fs: FileSystem, absolute: string): string | undefined {
  if (process.platform === "win32") return ifPresent(() => fs.realpathSync(systemPath(absolute)).toString());
  const names = absolute.split(sep).reverse();
  let current: string = sep;
  for (let links = 0; names.length > 0; ) {
    const next = join(current, names.pop() as string);
    if (next === current) continue;
    const status = linkStatusOf(fs, next);
    if (!status || links > MOST_LINKS) return undefined;
    if (!status.isSymbolicLink()) {
      current = next;
      continue;
    }
    const target = readLink(fs, next);
    links++;
    if (isAbsolute(target)) current = sep;
    names.push(...target.split(sep).reverse());
  }
  return current;
}

/** Follows `path` while it is a symbolic link, to the file that a write would reach. That file need not exist. */
export function behindLinks(fs: FileSystem, path: string): string {
  let current = path;
  for (let links = 0; links < MOST_LINKS && linkStatusOf(fs, current)?.isSymbolicLink(); links++)
    current = absolutePath(fs, readLink(fs, current), dirname(current));
  return current;
}

/** Returns a path with its symlinks resolved, even if its last components do not exist yet. */
export function realPathToBe(fs: FileSystem, path: string): string {
  const full = absolutePath(fs, path);
  return (
    realPath(fs, full) ??
    (dirname(full) === full ? full : join(realPathToBe(fs, dirname(full)), basename(full)))
  );
}

/**
 * Returns `path` relative to `folder`, with forward slashes, or undefined if it is outside. Symlinks are not resolved.
 */
export function pathBelow(folder: string, path: string): string | undefined {
  const below = relative(folder, path);
  return /^\.\.([\\/]|$)/.test(below) || isAbsolute(below) ? undefined : slashed(below);
}

/** Replaces the system's path separator with forward slashes. */
export function slashed(path: string): string {
  return path.replaceAll(sep, "/");
}

/** Whether a path, which need not exist yet, is or would be at or below a folder. */
export function liesInside(fs: FileSystem, path: string, folder: string): boolean {
  return pathBelow(realPathFrom(fs, folder, ".") ?? folder, realPathToBe(fs, path)) !== undefined;
}
