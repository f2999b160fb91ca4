/** Lists a folder with the type of each entry, which saves a walk from calling `stat` to find the subfolders. */
import { systemPath } from "../core/byte-text.js";
import { type FileSystem, listFolder, nodeFs } from "./file-system.js";

const { readdirSync } = nodeFs as typeof import("node:fs");
const WITH_TYPES = { withFileTypes: true } as const;

export interface ListedName {
  name: string;
  /** Returns false also when the entry's type is not known. */
  isDirectory(): boolean;
}

/** Lists a folder's entries in no particular order. Returns none if the folder does not exist. */
export function listWithTypes(fs: FileSystem, path: string): ListedName[] {
  // Ask for types only from Node's own `fs`. The `FileSystem` interface does not include that option.
  if (fs.readdirSync === readdirSync) {
    try {
      const listed = readdirSync(systemPath(path), WITH_TYPES);
      if (!listed.some(hasReplacedBytes)) return listed;
    } catch {
      // Fall back on `listFolder` below, which throws a proper error if the folder cannot be read.
    }
  }
  return listFolder(fs, path).map((name) => ({ name, isDirectory: () => false }));
}

/** Whether Node has corrupted a name that is not UTF-8, by replacing bytes with U+FFFD. */
function hasReplacedBytes({ name }: ListedName): boolean {
  return name.includes("\ufffd");
}
