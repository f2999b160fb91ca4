import { join } from "node:path";
import { systemPath } from "../core/byte-text.js";
import { type FileSystem, listFolder, removeTree, unlessItFails } from "../fs/file-system.js";
import { isAbandoned } from "./owner-mark.js";
import { permissionsOf } from "./ownership.js";
import { isTemporaryName } from "./temporary-names.js";

/**
 * A folder with more entries than this is searched for leftover temporary files at most once a minute. Listing it for
 * each of many repositories would take longer than the work on those repositories.
 */
const LARGE_FOLDER = 1000;
const LARGE_FOLDER_INTERVAL_MS = 60_000;
const lastCleared = new Map<string, number>();

/** Removes the temporary files and folders that killed runs have left in a folder. Failures are ignored. */
export function clearLeftovers(fs: FileSystem, folder: string): void {
  if (performance.now() - (lastCleared.get(folder) ?? -Infinity) < LARGE_FOLDER_INTERVAL_MS) return;
  const names = unlessItFails(() => listFolder(fs, folder)) ?? [];
  if (names.length > LARGE_FOLDER) lastCleared.set(folder, performance.now());
  for (const path of names
    .filter((name) => isTemporaryName(name) && isAbandoned(name))
    .map((name) => join(folder, name))) {
    unlessItFails(() => {
      // Anyone can create a file with a temporary name in a folder like /tmp. So remove only the files that belong to
      // this user or to the folder's owner.
      const uid = Number(fs.lstatSync(systemPath(path), { bigint: true }).uid);
      if (uid === (process.getuid?.() ?? uid) || uid === permissionsOf(fs, folder)?.uid) removeTree(fs, path);
    });
  }
}
