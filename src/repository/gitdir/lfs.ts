import { join } from "node:path";
import { type FileSystem, listFolder, statusOf } from "../../base/fs/file-system.js";
import { absolutePath } from "../../base/fs/paths.js";
import type { Repository } from "./repository.js";

export function lfsPath(objectsFolder: string, id: string): string {
  return join(objectsFolder, id.slice(0, 2), id.slice(2, 4), id);
}

/**
 * Where Git LFS looks for a repository's files: its own folder, one that the user has for all repositories, then
 * those of repositories that it borrows from.
 */
export function lfsFolders({ fs, commonDir, config, localConfig, objects }: Repository): string[] {
  const stores = [localConfig, config].map((each) =>
    join(absolutePath(fs, each.get("lfs.storage") || "lfs", commonDir), "objects"),
  );
  return [...new Set(stores), ...objects.folders.slice(1).map((folder) => join(folder, "../lfs/objects"))];
}

export function findLfsFile(repository: Repository, id: string): string | undefined {
  return lfsFolders(repository)
    .map((folder) => lfsPath(folder, id))
    .find((path) => statusOf(repository.fs, path)?.isFile());
}

export function lfsIdsIn(fs: FileSystem, folder: string): string[] {
  const below = (path: string): string[] => listFolder(fs, path).map((name) => join(path, name));
  const ids = below(folder)
    .flatMap(below)
    .flatMap((path) => listFolder(fs, path));
  return ids.filter((name) => /^[0-9a-f]{64}$/.test(name));
}
