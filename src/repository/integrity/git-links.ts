/** The `.git` files that lead from a linked work tree or a submodule to its Git folder. */
import { dirname, join } from "node:path";
import { unlessDamaged } from "../../base/core/errors.js";
import {
  type FileSystem,
  linkStatusOf,
  listFolder,
  statusOf,
  unlessItFails,
} from "../../base/fs/file-system.js";
import { absolutePath, realPathFrom } from "../../base/fs/paths.js";
import { readPlainConfig } from "../config/config-reader.js";
import { looksLikeGitFolder, readPointerFile } from "../gitdir/discovery.js";

export interface GitLink {
  /** The `.git` file. */
  file: string;
  /** The Git folder that the `.git` file should point at. */
  gitDir: string;
}

/**
 * Lists the Git folders of a repository's linked work trees. As in Git, a folder without a `gitdir` file is ignored.
 */
export function linkedGitDirs(fs: FileSystem, commonDir: string): string[] {
  const folder = join(commonDir, "worktrees");
  return listFolder(fs, folder)
    .map((name) => join(folder, name))
    .filter((gitDir) => statusOf(fs, join(gitDir, "gitdir")));
}

/** Returns the top folder of a linked work tree, as recorded in the `gitdir` file of its Git folder. */
export function topOfLinked(fs: FileSystem, gitDir: string): string | undefined {
  const file = readPointerFile(fs, join(gitDir, "gitdir"));
  return file && !file.includes("\0") ? dirname(absolutePath(fs, file, gitDir)) : undefined;
}

/** The `.git` files that should lead to a repository, to its linked work trees, and to its submodules at any depth. */
export function* expectedLinks(fs: FileSystem, commonDir: string): Generator<GitLink> {
  const top = unlessDamaged(() => readPlainConfig(fs, [join(commonDir, "config")]).get("core.worktree"));
  if (top) yield { file: join(absolutePath(fs, top, commonDir), ".git"), gitDir: commonDir };
  const linked = linkedGitDirs(fs, commonDir);
  for (const gitDir of linked) {
    const linkedTop = topOfLinked(fs, gitDir);
    if (linkedTop) yield { file: join(linkedTop, ".git"), gitDir };
  }
  for (const gitDir of [commonDir, ...linked]) yield* linksOfModules(fs, join(gitDir, "modules"));
}

/** Searches a `modules` folder at any depth, because a submodule's name may contain slashes. */
function* linksOfModules(fs: FileSystem, folder: string): Generator<GitLink> {
  for (const path of listFolder(fs, folder).map((name) => join(folder, name))) {
    if (!linkStatusOf(fs, path)?.isDirectory()) continue;

    yield* looksLikeGitFolder(fs, path) ? expectedLinks(fs, path) : linksOfModules(fs, path);
  }
}

/**
 * Returns the real path of the folder `path` if it holds at least one of Git's files, such as `HEAD`. It is not enough
 * that the folder exists, because a truncated path may name an unrelated folder.
 */
export function remainsOfGitFolder(fs: FileSystem, path: string): string | undefined {
  const hasSign = ["HEAD", "config", "objects", "refs", "gitdir"].some((name) =>
    linkStatusOf(fs, join(path, name)),
  );
  return hasSign ? realPathFrom(fs, path, ".") : undefined;
}

/** Returns the Git folder that a `.git` file names, if at least a part of that Git folder exists. */
export function targetOfLink(fs: FileSystem, file: string): string | undefined {
  const [, target] = /^gitdir: ([^\0]+)$/s.exec(readPointerFile(fs, file) ?? "") ?? [];
  return target && remainsOfGitFolder(fs, absolutePath(fs, target, dirname(file)));
}

/**
 * Whether a `.git` file exists but points at no Git folder, which makes Git fail. A missing `.git` file does not count
 * as broken, as Git then treats the work tree as unused. An unreadable `.git` file, such as another user's, does not
 * count either.
 */
export function isBrokenLink(fs: FileSystem, file: string): boolean {
  return unlessItFails(() => linkStatusOf(fs, file)?.isFile() && !targetOfLink(fs, file)) === true;
}

/** Whether two paths lead to the same file once symbolic links are resolved. */
export function isSameLink(fs: FileSystem, a: string, b: string): boolean {
  return realPathFrom(fs, a, ".") === realPathFrom(fs, b, ".");
}
