import { dirname, join } from "node:path";
import { type FileSystem, listFolder, statusOf } from "../../base/fs/file-system.js";
import { absolutePath, liesInside } from "../../base/fs/paths.js";
import type { Repository } from "./repository.js";

export function lfsPath(objectsFolder: string, id: string): string {
  return join(objectsFolder, id.slice(0, 2), id.slice(2, 4), id);
}

/**
 * Lists the folders that may hold a repository's LFS files: those that `lfs.storage` names in the repository's config
 * or the user's, the default `lfs/objects`, and the LFS folders of its alternates.
 */
export function lfsFolders({ fs, commonDir, config, localConfig, objects }: Repository): string[] {
  const stores = [localConfig.get("lfs.storage"), config.get("lfs.storage"), "lfs"].map((folder) =>
    join(absolutePath(fs, folder || "lfs", commonDir), "objects"),
  );
  return [...new Set(stores), ...objects.folders.slice(1).map((folder) => join(folder, "../lfs/objects"))];
}

/**
 * Lists the LFS folders inside the repository's Git folder. LFS folders elsewhere are left out, since other
 * repositories may share them.
 */
export function ownLfsFolders(repository: Repository): string[] {
  return lfsFolders(repository).filter((folder) => liesInside(repository.fs, folder, repository.commonDir));
}

/**
 * Finds the LFS file with this id, in the repository's LFS folders or in a forge's central `forgeFolder`. A forge may
 * store the id `abcdef…` as `ab/cd/ef…`, and not as `ab/cd/abcdef…`.
 */
export function findLfsFile(repository: Repository, id: string, forgeFolder?: string): string | undefined {
  const own = lfsFolders(repository).map((folder) => lfsPath(folder, id));
  const whole = forgeFolder && lfsPath(forgeFolder, id);
  const forges = whole ? [whole, join(dirname(whole), id.slice(4))] : [];
  return [...own, ...forges].find((path) => statusOf(repository.fs, path)?.isFile());
}

export function lfsIdsIn(fs: FileSystem, folder: string): string[] {
  const below = (path: string): string[] => listFolder(fs, path).map((name) => join(path, name));
  const ids = below(folder)
    .flatMap(below)
    .flatMap((path) => listFolder(fs, path));
  return ids.filter((name) => /^[0-9a-f]{64}$/.test(name));
}
