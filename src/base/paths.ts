import { dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { type FileSystem, ifPresent } from "./file-system.js";

/** Node's `resolve`, but for `..`: the system steps up from where a link leads, and not from the link. */
export function absolutePath(fs: FileSystem, path: string, folder = "."): string {
  if (process.platform === "win32" || !path.includes("..")) return resolve(folder, path);
  let current = isAbsolute(path) ? sep : resolve(folder);
  for (const name of path.split(sep))
    current =
      name === ".."
        ? dirname(ifPresent(() => fs.realpathSync(current).toString()) ?? current)
        : join(current, name);
  return current;
}

/** A path against a folder, with no link left in it, if it exists. */
export function realPathFrom(fs: FileSystem, folder: string, path: string): string | undefined {
  return ifPresent(() => fs.realpathSync(absolutePath(fs, path, folder)).toString());
}

/** Whether a path, which need not exist yet, is or would be at or below a folder. */
export function liesInside(fs: FileSystem, path: string, folder: string): boolean {
  let existing = absolutePath(fs, path);
  while (!realPathFrom(fs, existing, ".") && dirname(existing) !== existing) existing = dirname(existing);
  const below = relative(
    realPathFrom(fs, folder, ".") ?? folder,
    realPathFrom(fs, existing, ".") ?? existing,
  );
  return !/^\.\.([\\/]|$)/.test(below) && !isAbsolute(below);
}
