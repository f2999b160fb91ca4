/** Works out the path, name and owner of a repository on disk, as a snapshot records them. */
import { basename, dirname, isAbsolute } from "node:path";
import { encodeText } from "../../../base/core/byte-text.js";
import { permissionsOf } from "../../../base/durable/ownership.js";
import { nameOfAccount } from "../../../base/fs/accounts.js";
import { type FileSystem, unlessItFails } from "../../../base/fs/file-system.js";
import { pathBelow, realPathFrom } from "../../../base/fs/paths.js";
import { expandPath, withoutOptionalMark } from "../../../repository/config/config-sources.js";
import type { RepositoryPaths } from "../../../repository/gitdir/discovery.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import { sha256 } from "../../../store/records/manifest.js";
import type { Owner, SourcePaths } from "../../../store/records/state.js";

/** The digest that a manifest stores as `source`, given the real path of a Git folder. */
export function digestOfPath(path: string): string {
  return sha256(encodeText(path));
}

export function originOf(fs: FileSystem, { commonDir }: RepositoryPaths): string {
  return digestOfPath(realPathFrom(fs, commonDir, ".") ?? commonDir);
}

export function folderNameOf({ commonDir, gitDir, workTree }: RepositoryPaths): string {
  return basename(workTree ?? (basename(gitDir) === ".git" ? dirname(gitDir) : commonDir));
}

export function defaultName(paths: RepositoryPaths): string {
  return folderNameOf(paths).replace(/(?<=.)\.git$/, "");
}

export function ownerOf(fs: FileSystem, { commonDir }: RepositoryPaths): Owner | undefined {
  const found = process.geteuid && permissionsOf(fs, commonDir);
  if (!found) return undefined;
  const { uid, gid } = found;
  return { uid, gid, user: nameOfAccount(fs, "passwd", uid), group: nameOfAccount(fs, "group", gid) };
}

/**
 * Returns a repository's real paths, and the config values that lead into those paths through a symlink or `~`. For a
 * submodule, `outer` has the main repository's paths, which the submodule's config may point into too.
 */
export function sourcePathsOf(
  { fs, commonDir, workTree, localConfig }: Repository,
  outer?: SourcePaths,
): SourcePaths {
  const gitDir = realPathFrom(fs, commonDir, ".") ?? commonDir;
  const top = (workTree && realPathFrom(fs, workTree, ".")) || null;
  const folders = [gitDir, top, outer?.gitDir, outer?.workTree];
  const isInside = (path: string): boolean =>
    folders.some((folder) => folder && pathBelow(folder, path) !== undefined);
  const aliases = [
    ...new Set(localConfig.entries.map(({ value }) => withoutOptionalMark(value ?? ""))),
  ].flatMap((value) => {
    const full = expandPath(fs, value);
    if (!full || !isAbsolute(full) || (full === value && isInside(full))) return [];
    const path = unlessItFails(() => realPathFrom(fs, ".", full));
    return path && isInside(path) ? [{ value, path }] : [];
  });
  return { gitDir, workTree: top, aliases };
}
