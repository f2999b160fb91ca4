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
  /** Below the root of the walk, with slashes. */
  name: string;
  path: string;
  isLink: boolean;
  /** Of what it leads to. Absent for a link that leads nowhere, or round in a circle. */
  status: FileStatus | undefined;
}

/** An entry of `root` and all below it, each folder before its content. Links are followed, as Git follows them. */
export function* walkRefFolder(
  fs: FileSystem,
  root: string,
  top: string,
  isPassedOver: (fileName: string) => boolean = () => false,
): Generator<FolderEntry> {
  /** `above` are the real paths of the folders that led here. */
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
