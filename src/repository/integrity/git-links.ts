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
  /** The Git folder that says that its work tree lies there. */
  gitDir: string;
}

/** The Git folders of a repository's linked work trees. Git takes no notice of one without a `gitdir` file. */
export function linkedGitDirs(fs: FileSystem, commonDir: string): string[] {
  const folder = join(commonDir, "worktrees");
  return listFolder(fs, folder)
    .map((name) => join(folder, name))
    .filter((gitDir) => statusOf(fs, join(gitDir, "gitdir")));
}

/** Where a linked work tree's Git folder says that its files lie. */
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

/** A submodule's name may have slashes. */
function* linksOfModules(fs: FileSystem, folder: string): Generator<GitLink> {
  for (const path of listFolder(fs, folder).map((name) => join(folder, name))) {
    if (!linkStatusOf(fs, path)?.isDirectory()) continue;

    yield* looksLikeGitFolder(fs, path) ? expectedLinks(fs, path) : linksOfModules(fs, path);
  }
}

/** The real path of a folder that has anything of a Git folder. A path that is cut short may name another folder. */
export function remainsOfGitFolder(fs: FileSystem, path: string): string | undefined {
  const hasSign = ["HEAD", "config", "objects", "refs", "gitdir"].some((name) =>
    linkStatusOf(fs, join(path, name)),
  );
  return hasSign ? realPathFrom(fs, path, ".") : undefined;
}

/** The Git folder that a `.git` file names, if anything of that is there. */
export function targetOfLink(fs: FileSystem, file: string): string | undefined {
  const [, target] = /^gitdir: ([^\0]+)$/s.exec(readPointerFile(fs, file) ?? "") ?? [];
  return target && remainsOfGitFolder(fs, absolutePath(fs, target, dirname(file)));
}

/**
 * Git stops at a `.git` file that leads nowhere. Without the file, Git takes the work tree for one that is not in use.
 * A work tree that may not be read, such as another user's, is not judged.
 */
export function isBrokenLink(fs: FileSystem, file: string): boolean {
  return unlessItFails(() => linkStatusOf(fs, file)?.isFile() && !targetOfLink(fs, file)) === true;
}

export function isSameLink(fs: FileSystem, a: string, b: string): boolean {
  return realPathFrom(fs, a, ".") === realPathFrom(fs, b, ".");
}
