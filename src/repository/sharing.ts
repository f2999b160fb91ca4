import { join } from "node:path";
import { systemPath } from "../base/byte-text.js";
import { type FileSystem, linkStatusOf, listFolder } from "../base/file-system.js";

interface Sharing {
  bits: number;
  exact: boolean;
}

import type { Config } from "./config.js";

/** The permission bits that `core.sharedRepository` adds to new files, and whether they replace the rest. */
function sharingOf(config: Config): Sharing | undefined {
  const value = config.get("core.sharedrepository")?.toLowerCase() ?? "";
  if (/^(group|true|yes|on|1)$/.test(value)) return { bits: 0o660, exact: false };
  if (/^(all|world|everybody|2)$/.test(value)) return { bits: 0o664, exact: false };
  return /^0?[67][0-7]{2}$/.test(value)
    ? { bits: Number.parseInt(value, 8) & 0o666, exact: true }
    : undefined;
}

function shareOne(fs: FileSystem, sharing: Sharing, path: string | Buffer): void {
  const status = fs.statSync(path);
  let bits = status.mode & 0o200 ? sharing.bits : sharing.bits & ~0o222;
  if (status.isDirectory()) bits |= ((bits & 0o444) >> 2) | 0o2000;
  fs.chmodSync(path, (sharing.exact ? 0 : status.mode & 0o7777) | bits);
}

/** Opens some entries of a folder, and all below them, to the repository's other users. */
export function shareAll(fs: FileSystem, config: Config, folder: string, names: string[]): void {
  const sharing = sharingOf(config);
  for (const path of sharing ? names.map((name) => join(folder, name)) : []) {
    const status = linkStatusOf(fs, path);
    if (status && !status.isSymbolicLink()) shareOne(fs, sharing as Sharing, systemPath(path));
    if (status?.isDirectory()) shareAll(fs, config, path, listFolder(fs, path));
  }
}

/** A file system whose new files and folders the repository's other users can use, as Git's can. */
export function withSharing(fs: FileSystem, config: Config): FileSystem {
  const sharing = sharingOf(config);
  if (!sharing) return fs;
  const share = (path: string | Buffer): void => shareOne(fs, sharing, path);
  const overrides: Pick<FileSystem, "openSync" | "mkdirSync"> = {
    openSync(path, flags, mode) {
      const fd = fs.openSync(path, flags, mode);
      if (flags.startsWith("w") || (flags === "a" && fs.fstatSync(fd).size === 0)) share(path);
      return fd;
    },
    mkdirSync(path, mode) {
      fs.mkdirSync(path, mode);
      share(path);
    },
  };
  return new Proxy(fs, {
    get: (target, name: keyof typeof overrides) => overrides[name] ?? target[name]?.bind(target),
  });
}
