import { join } from "node:path";
import { hasCode } from "../../base/core/errors.js";
import {
  type FileStatus,
  type FileSystem,
  linkStatusOf,
  listFolder,
  statusOf,
} from "../../base/fs/file-system.js";
import { realPathFrom } from "../../base/fs/paths.js";

export interface FolderEntry {
  /** The path relative to the root of the walk, with forward slashes. */
  name: string;
  path: string;
  isLink: boolean;
  /** The status of the entry, with symlinks followed. Undefined for a dangling symlink, or one that makes a loop. */
  status: FileStatus | undefined;
}

/**
 * Yields the entry `top` of `root` and everything below it, folders before their content. Like Git, it follows
 * symlinks.
 */
export function* walkRefFolder(
  fs: FileSystem,
  root: string,
  top: string,
  isPassedOver: (fileName: string) => boolean = () => false,
): Generator<FolderEntry> {
  /** `above` holds the real paths of the folders that led here, to detect a loop of symlinks. */
  function* visit(name: string, fileName: string, above: string[]): Generator<FolderEntry> {
    const path = join(root, name);
    const own = linkStatusOf(fs, path);
    if (!own) return;
    const isLink = own.isSymbolicLink();
    const status = isLink ? statusBehindLink(fs, path) : own;
    if (!status?.isDirectory()) return yield { name, path, isLink, status };
    const parent = above.at(-1);
    const real = isLink || !parent ? (realPathFrom(fs, path, ".") ?? path) : join(parent, fileName);
    yield { name, path, isLink, status: above.includes(real) ? undefined : status };
    for (const child of above.includes(real) ? [] : listFolder(fs, path))
      if (!isPassedOver(child)) yield* visit(`${name}/${child}`, child, [...above, real]);
  }
  yield* visit(top, top, []);
}

export function statusBehindLink(fs: FileSystem, path: string): FileStatus | undefined {
  try {
    return statusOf(fs, path);
  } catch (error) {
    if (hasCode(error, "ELOOP")) return undefined;
    throw error;
  }
}
