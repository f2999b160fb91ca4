import { join } from "node:path";
import { type FileSystem, listFolder, statusOf } from "../base/file-system.js";
import { absolutePath } from "../base/paths.js";
import type { Repository } from "./repository.js";

export function lfsPath(objectsFolder: string, id: string): string {
  return join(objectsFolder, id.slice(0, 2), id.slice(2, 4), id);
}

/** Where Git LFS looks for a repository's files: its own folder, then those of repositories that it borrows from. */
export function lfsFolders({ fs, commonDir, config, objects }: Repository): string[] {
  const borrowed = objects.folders.slice(1).map((folder) => join(folder, "../lfs/objects"));
  return [join(absolutePath(fs, config.get("lfs.storage") || "lfs", commonDir), "objects"), ...borrowed];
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
