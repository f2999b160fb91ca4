/** Lists a folder for a walk, which need not ask for the status of what is known to be a folder. */
import { systemPath } from "../core/byte-text.js";
import { type FileSystem, listFolder, nodeFs } from "./file-system.js";

const { readdirSync } = nodeFs as typeof import("node:fs");
const WITH_TYPES = { withFileTypes: true } as const;

export interface ListedName {
  name: string;
  /** False also where the type is not known. */
  isDirectory(): boolean;
}

/** In no order; none if the folder is absent. */
export function listWithTypes(fs: FileSystem, path: string): ListedName[] {
  // A caller's own file system has promised only names as bytes.
  if (fs.readdirSync === readdirSync) {
    try {
      const listed = readdirSync(systemPath(path), WITH_TYPES);
      if (!listed.some(isSpoilt)) return listed;
    } catch {
      // The other way says what is wrong, if anything.
    }
  }
  return listFolder(fs, path).map((name) => ({ name, isDirectory: () => false }));
}

/** Node spoils a name that is not UTF-8. */
function isSpoilt({ name }: ListedName): boolean {
  return name.includes("\ufffd");
}
