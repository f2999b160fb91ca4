/**
 * Finds the repository to mend. Git's own search could pass over a badly damaged repository and find another in a
 * folder above.
 */

import { basename, dirname, join } from "node:path";
import { GitbaleError } from "../../base/core/errors.js";
import { type FileSystem, statusOf } from "../../base/fs/file-system.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import { absolutePath } from "../../base/fs/paths.js";
import {
  findRepository,
  gitFolderAt,
  looksLikeGitFolder,
  type RepositoryPaths,
  repositoryAt,
  searchUpwards,
  withWorkTree,
} from "../../repository/gitdir/discovery.js";
import { expectedLinks, isSameLink, targetOfLink } from "../../repository/integrity/git-links.js";

/** Returns the paths of the main work tree, even if `path` is in a linked work tree. */
export function findDamaged(fs: FileSystem, path: string | undefined): RepositoryPaths {
  const named = path ?? (environmentVariable("GIT_DIR") || undefined);
  const found =
    named === undefined
      ? searchUpwards(fs, absolutePath(fs, "."), damagedAt)
      : (named && damagedAt(fs, absolutePath(fs, named))) || findRepository(fs, path);
  const { gitDir, commonDir } = found;
  return gitDir === commonDir
    ? { ...found, isAskedFor: false }
    : withWorkTree({ gitDir: commonDir, commonDir });
}

function damagedAt(fs: FileSystem, path: string): RepositoryPaths | undefined {
  const dotGit = join(path, ".git");
  if (statusOf(fs, dotGit)?.isFile()) {
    const gitDir = targetOfLink(fs, dotGit) ?? ownerOf(fs, dotGit);
    if (gitDir) return { ...pathsOf(fs, gitDir), workTree: path };
    throw new GitbaleError(
      "NOT_FOUND",
      `${dotGit} does not lead to a Git folder; name the repository that it belongs to with -r, or write "gitdir: " and the Git folder's path into it`,
    );
  }
  const gitDir = [dotGit, path].find((each) => looksLikeGitFolder(fs, each) || isLinked(fs, each));
  return gitDir ? withWorkTree(pathsOf(fs, gitDir)) : repositoryAt(fs, path);
}

/**
 * Finds the Git folder that a broken `.git` file should point to. Searches the folders above the file for a repository
 * that has the file's folder as a submodule or a linked work tree.
 */
function ownerOf(fs: FileSystem, file: string): string | undefined {
  for (let folder = dirname(file); folder !== dirname(folder); folder = dirname(folder)) {
    const dotGit = join(dirname(folder), ".git");
    const gitDir = [targetOfLink(fs, dotGit) ?? dotGit, dirname(folder)].find(
      (each) => looksLikeGitFolder(fs, each) || isLinked(fs, each),
    );
    for (const link of gitDir ? expectedLinks(fs, pathsOf(fs, gitDir).commonDir) : [])
      if (isSameLink(fs, link.file, file)) return link.gitDir;
  }
  return undefined;
}

/**
 * Whether `gitDir` is a linked work tree's folder below `worktrees`, judged without its `commondir` file, which may
 * be damaged.
 */
export function isLinked(fs: FileSystem, gitDir: string): boolean {
  return (
    basename(dirname(gitDir)) === "worktrees" &&
    statusOf(fs, join(gitDir, "gitdir")) !== undefined &&
    looksLikeGitFolder(fs, dirname(dirname(gitDir)))
  );
}

function pathsOf(fs: FileSystem, gitDir: string): RepositoryPaths {
  return isLinked(fs, gitDir)
    ? { gitDir, commonDir: dirname(dirname(gitDir)) }
    : (gitFolderAt(fs, gitDir) ?? { gitDir, commonDir: gitDir });
}
