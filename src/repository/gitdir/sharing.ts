/** Applies `core.sharedRepository`, which gives the repository's other users access to new files and folders. */
import { join } from "node:path";
import { systemPath } from "../../base/core/byte-text.js";
import { setMode } from "../../base/durable/durable.js";
import { adjustingNewFiles } from "../../base/fs/creation-hooks.js";
import { type FileSystem, linkStatusOf, listFolder } from "../../base/fs/file-system.js";
import type { Config } from "../../format/config/config.js";

interface Sharing {
  bits: number;
  exact: boolean;
}

/**
 * Returns the permission bits that `core.sharedRepository` asks for. If `exact` is set, they replace a new file's bits,
 * and otherwise they are added.
 */
function sharingOf(config: Config): Sharing | undefined {
  const key = "core.sharedrepository";
  const value = config.get(key) ?? "umask";
  const octal = /^[0-7]+$/.test(value) ? Number.parseInt(value, 8) : undefined;
  if (octal === 2 || /^(all|world|everybody)$/i.test(value)) return { bits: 0o664, exact: false };
  if (octal !== undefined && octal > 2) return { bits: (octal & 0o666) | 0o600, exact: true };
  return value.toLowerCase() !== "umask" && config.isOn(key) ? { bits: 0o660, exact: false } : undefined;
}

function shareOne(fs: FileSystem, sharing: Sharing, path: string): void {
  const status = fs.statSync(systemPath(path));
  const bits = status.mode & 0o200 ? sharing.bits : sharing.bits & ~0o222;
  let mode = (status.mode & (sharing.exact ? 0o7000 : 0o7777)) | bits;
  if (status.isDirectory()) mode |= ((mode & 0o444) >> 2) | (mode & 0o060 ? 0o2000 : 0);
  setMode(fs, path, mode);
}

/**
 * The files and folders that Git itself creates in a Git folder. A name that ends in a slash stands for the folder
 * without its content.
 */
const GITS_OWN = [
  ...["objects", "refs", "reftable", "packed-refs", "HEAD", "shallow", "index"],
  ...["logs/", "logs/HEAD", "logs/refs", "lfs/", "lfs/objects"],
];

/** Applies `core.sharedRepository` to the files and folders that Git itself would have made in a new Git folder. */
export function shareAll(fs: FileSystem, config: Config, gitDir: string): void {
  const sharing = sharingOf(config);
  if (!sharing) return;
  const share = (path: string, isDeep: boolean): void => {
    const status = linkStatusOf(fs, path);
    if (status && !status.isSymbolicLink()) shareOne(fs, sharing, path);
    if (isDeep && status?.isDirectory())
      for (const name of listFolder(fs, path)) share(join(path, name), true);
  };
  for (const name of GITS_OWN) share(join(gitDir, name.replace(/\/$/, "")), !name.endsWith("/"));
}

/** Wraps a file system so that new files and folders get the permissions that `core.sharedRepository` asks for. */
export function withSharing(fs: FileSystem, config: Config): FileSystem {
  const sharing = sharingOf(config);
  return sharing ? adjustingNewFiles(fs, (path) => shareOne(fs, sharing, path)) : fs;
}
