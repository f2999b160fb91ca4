import { join } from "node:path";
import { type FileSystem, readLines } from "../base/file-system.js";
import { realPathFrom } from "../base/paths.js";
import { unquotePath } from "../base/quoted-paths.js";

/** A repository's object folder, then every one that it borrows from, however indirectly. */
export function objectFolders(fs: FileSystem, own: string, warn: (problem: string) => void): string[] {
  const folders = [own];
  const seen = new Set([realPathFrom(fs, own, ".")]);
  for (const folder of folders) {
    const list = join(folder, "info", "alternates");
    for (const line of readLines(fs, list)) {
      if (line.startsWith("#")) continue;
      const path = realPathFrom(fs, folder, unquotePath(line));
      if (path === undefined) warn(`${list} borrows objects from ${line}, which does not exist`);
      else if (!seen.has(path)) folders.push(path);
      seen.add(path);
    }
  }
  return folders;
}
