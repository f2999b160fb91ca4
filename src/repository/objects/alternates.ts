import { join } from "node:path";
import { unquotePath } from "../../base/core/quoted-paths.js";
import { type FileSystem, readLines } from "../../base/fs/file-system.js";
import { realPathFrom } from "../../base/fs/paths.js";

/**
 * Returns a repository's own object folder, followed by its alternates, and their alternates in turn. `more` holds the
 * alternates that the environment names.
 */
export function objectFolders(
  fs: FileSystem,
  own: string,
  more: string[],
  warn: (problem: string) => void,
): string[] {
  const folders = [own];
  const seen = new Set([realPathFrom(fs, own, ".")]);
  const add = (lines: string[], folder: string, source: string): void => {
    for (const line of lines) {
      if (line.startsWith("#")) continue;
      const path = line.includes("\0") ? undefined : realPathFrom(fs, folder, unquotePath(line));
      if (path === undefined) warn(`${source} borrows objects from ${line}, which does not exist`);
      else if (!seen.has(path)) folders.push(path);
      seen.add(path);
    }
  };
  add(more, ".", "GIT_ALTERNATE_OBJECT_DIRECTORIES");
  for (const folder of folders) {
    const list = join(folder, "info", "alternates");
    add(readLines(fs, list), folder, list);
  }
  return folders;
}
