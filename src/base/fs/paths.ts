import { basename, dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { systemPath } from "../core/byte-text.js";
import { type FileSystem, ifPresent, linkStatusOf, readLink } from "./file-system.js";
import { currentFolder } from "./invocation.js";

/** As many as Linux follows in one path. */
const MOST_LINKS = 40;

function resolved(folder: string, path: string): string {
  return isAbsolute(path) || isAbsolute(folder)
    ? resolve(folder, path)
    : resolve(currentFolder(), folder, path);
}

/** Node's `resolve`, but for `..`: the system steps up from where a link leads, and not from the link. */
export function absolutePath(fs: FileSystem, path: string, folder = "."): string {
  if (process.platform === "win32" || !path.includes("..")) return resolved(folder, path);
  let current = isAbsolute(path) ? sep : resolved(folder, ".");
  for (const name of path.split(sep))
    current = name === ".." ? dirname(realPath(fs, current) ?? current) : join(current, name);
  return current;
}

/** A path against a folder, with no link left in it, if it exists. */
export function realPathFrom(fs: FileSystem, folder: string, path: string): string | undefined {
  return realPath(fs, absolutePath(fs, path, folder));
}

/** Not Node's `realpathSync`, which loses the bytes of a name that is not UTF-8. Only Windows has no such names. */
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

/** The file that a write to `path` reaches. Unlike a real path, it need not exist. */
export function behindLinks(fs: FileSystem, path: string): string {
  let current = path;
  for (let links = 0; links < MOST_LINKS && linkStatusOf(fs, current)?.isSymbolicLink(); links++)
    current = absolutePath(fs, readLink(fs, current), dirname(current));
  return current;
}

/** The real path that something will have, which need not exist yet. */
export function realPathToBe(fs: FileSystem, path: string): string {
  const full = absolutePath(fs, path);
  return (
    realPath(fs, full) ??
    (dirname(full) === full ? full : join(realPathToBe(fs, dirname(full)), basename(full)))
  );
}

/** A path as it lies below a folder, with slashes, or nothing if it does not. It looks at no link. */
export function pathBelow(folder: string, path: string): string | undefined {
  const below = relative(folder, path);
  return /^\.\.([\\/]|$)/.test(below) || isAbsolute(below) ? undefined : slashed(below);
}

export function slashed(path: string): string {
  return path.replaceAll(sep, "/");
}

/** Whether a path, which need not exist yet, is or would be at or below a folder. */
export function liesInside(fs: FileSystem, path: string, folder: string): boolean {
  return pathBelow(realPathFrom(fs, folder, ".") ?? folder, realPathToBe(fs, path)) !== undefined;
}
