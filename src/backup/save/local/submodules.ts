/** Finds the repositories of a work tree's submodules. */

import { join } from "node:path";
import { decodeText } from "../../../base/core/byte-text.js";
import { hasCode } from "../../../base/core/errors.js";
import { type FileSystem, listFolder } from "../../../base/fs/file-system.js";
import { pathBelow, realPathFrom } from "../../../base/fs/paths.js";
import { isSafePath } from "../../../base/fs/safe-paths.js";
import { parseConfig } from "../../../format/config/config-syntax.js";
import { BLOB } from "../../../format/object/types.js";
import { readPlainConfig } from "../../../repository/config/config-reader.js";
import { gitFolderAt, type RepositoryPaths, repositoryAt } from "../../../repository/gitdir/discovery.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import type { ObjectStore } from "../../../repository/objects/object-store.js";
import { GITLINK, readAs, type TreeEntry } from "../../../repository/objects/trees.js";
import type { WorkTree } from "../../../repository/worktree/work-tree.js";

export interface Submodule {
  /** The path of the submodule's Git folder below `modules`. */
  name: string;
  /** The submodule's path and commit in the superproject's HEAD. */
  committed?: { path: string; id: string };
  /** The path of the submodule's checkout below the superproject's work tree, if it is checked out. */
  place?: string;
  /** The submodule's repository. Absent if the submodule has not been cloned. */
  paths: RepositoryPaths | undefined;
}

/** Finds the submodules that HEAD or the index names, and any others that have a Git folder below `modules`. */
export function findSubmodules(tree: WorkTree, hasFiles: boolean): Submodule[] {
  const { repository, objects, index } = tree;
  const { fs, gitDir, workTree } = repository;
  const stored = new Map(moduleFolders(repository, gitDir));
  const committed = hasFiles ? tree.committed.filter(({ mode }) => mode === GITLINK) : [];
  const names = committed.length > 0 ? submoduleNames(objects, tree.committed) : new Map<string, string>();
  const allNames = committed.map(({ name: path }) => names.get(path) ?? path);
  const checkedOutAt = (path: string): RepositoryPaths | undefined =>
    hasFiles && workTree && isSafePath(path)
      ? checkedOutRepository(repository, join(workTree, path))
      : undefined;
  const found: Submodule[] = [];
  for (const { name: path, id } of committed) {
    const name = folderOfModule(repository, names.get(path) ?? path, allNames);
    const isTaken = found.some((other) => other.paths && other.name === name);
    const checkedOut = isSafePath(name) && !isTaken ? checkedOutAt(path) : undefined;
    found.push({
      name,
      committed: { path, id },
      place: checkedOut && path,
      paths: checkedOut ?? stored.get(name),
    });
    stored.delete(name);
  }
  for (const [name, paths] of stored) found.push({ name, paths });
  // A submodule that was added or moved since the last commit, or is left from another branch, has no matching path
  // in HEAD. Its checkout is matched to it by the Git folder that the checkout uses.
  const leftOver = [...stored.values()].flatMap(
    (paths) => (workTree && configuredPlace(fs, paths, workTree)) || [],
  );
  const staged = index?.entries.flatMap(({ mode, path }) => (mode === GITLINK ? path : [])) ?? [];
  const homeOf = (paths: RepositoryPaths | undefined): string | undefined =>
    paths && realPathFrom(fs, paths.gitDir, ".");
  for (const path of [...staged, ...leftOver]) {
    const paths = found.some(({ place }) => place === path) ? undefined : checkedOutAt(path);
    if (!paths) continue;
    const known = found.find((other) => homeOf(other.paths) === homeOf(paths));
    const isFree = !found.some(
      ({ name }) => `${path}/`.startsWith(`${name}/`) || name.startsWith(`${path}/`),
    );
    if (known && !known.place) Object.assign(known, { place: path, paths });
    else if (!known && isFree && staged.includes(path)) found.push({ name: path, place: path, paths });
  }
  return found;
}

/** Maps each submodule's path to its name, according to the `.gitmodules` among a commit's `files`. */
export function submoduleNames(objects: ObjectStore, files: TreeEntry[]): Map<string, string> {
  const file = files.find(
    ({ name, mode, id }) =>
      name === ".gitmodules" && mode >> 12 === 8 && objects.isListed(Buffer.from(id, "hex")),
  );
  const text = file ? decodeText(readAs(objects, file.id, BLOB).data) : "";
  const names = new Map<string, string>();
  try {
    for (const { key, value } of parseConfig(text, ".gitmodules")) {
      const name = /^submodule\.(.*)\.path$/s.exec(key)?.[1];
      if (name && value) names.set(value, name);
    }
  } catch (error) {
    // If `.gitmodules` cannot be parsed, each submodule's path serves as its name.
    if (!hasCode(error, "DAMAGED")) throw error;
  }
  return names;
}

/**
 * The path of a submodule's Git folder below `modules`. The path is usually the submodule's name. Slashes are escaped
 * if the folder would otherwise lie inside another submodule's Git folder.
 */
function folderOfModule({ localConfig: config }: Repository, name: string, allNames: string[]): string {
  const configured = config.isOn("extensions.submodulepathconfig")
    ? config.get(`submodule.${name}.gitdir`)
    : undefined;
  const folder = configured?.split("modules/").at(-1);
  if (folder && folder !== configured && isSafePath(folder)) return folder;
  return allNames.some((other) => name.startsWith(`${other}/`)) ? name.replaceAll("/", "%2f") : name;
}

/** The repositories below `modules`, by name. A name may have slashes. */
function* moduleFolders(
  { fs }: Pick<Repository, "fs">,
  gitDir: string,
  prefix = "",
): Generator<[string, RepositoryPaths]> {
  for (const entry of listFolder(fs, join(gitDir, "modules", prefix)).filter(isSafePath)) {
    const paths = gitFolderAt(fs, join(gitDir, "modules", prefix, entry));
    if (paths) yield [prefix + entry, paths];
    else yield* moduleFolders({ fs }, gitDir, `${prefix}${entry}/`);
  }
}

/**
 * The path that a Git folder's `core.worktree` names, relative to `top`. Returns nothing if the path is not below
 * `top`.
 */
function configuredPlace(fs: FileSystem, { gitDir }: RepositoryPaths, top: string): string | undefined {
  const configured = readPlainConfig(fs, [join(gitDir, "config")]).get("core.worktree");
  const folder = configured && realPathFrom(fs, gitDir, configured);
  return folder && pathBelow(realPathFrom(fs, top, ".") ?? top, folder);
}

function checkedOutRepository({ fs }: Repository, folder: string): RepositoryPaths | undefined {
  try {
    return listFolder(fs, folder).includes(".git") ? repositoryAt(fs, folder) : undefined;
  } catch (error) {
    if (hasCode(error, "NOT_FOUND")) return undefined;
    throw error;
  }
}
