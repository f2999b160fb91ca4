/** Lists a folder for a walk, which need not ask for the status of what is known to be a folder. */
import { systemPath } from "../core/byte-text.js";
import { type FileSystem, listFolder, nodeFs, unlessItFails } from "./file-system.js";

const { readdirSync } = nodeFs as typeof import("node:fs");

export interface ListedName {
  name: string;
  /** False also where the type is not known. */
  isDirectory(): boolean;
}

/** In no order; none if the folder is absent. */
export function listWithTypes(fs: FileSystem, path: string): ListedName[] {
  // A caller's own file system has promised only names as bytes.
  const listed =
    fs.readdirSync === readdirSync
      ? unlessItFails(() => readdirSync(systemPath(path), { withFileTypes: true }))
      : undefined;
  // Node spoils a name that is not UTF-8.
  if (listed && !listed.some(({ name }) => name.includes("\ufffd"))) return listed;
  return listFolder(fs, path).map((name) => ({ name, isDirectory: () => false }));
}
