import { basename, dirname, join } from "node:path";
import { GitbaleError } from "../base/errors.js";
import { type FileSystem, linkStatusOf, readLines, statusOf } from "../base/file-system.js";
import { environmentVariable } from "../base/invocation.js";
import { absolutePath, realPathFrom } from "../base/paths.js";

export interface RepositoryPaths {
  /** This work tree's own folder: `HEAD`, the index. */
  gitDir: string;
  /** What all work trees share: objects, refs, config. The same folder, except in a linked work tree. */
  commonDir: string;
  /** The folder in whose `.git` it was found, if any. */
  workTree?: string;
}

/** Finds the repository that `path` names. With no path: `GIT_DIR`, else at or above the current folder. */
export function findRepository(fs: FileSystem, path: string | undefined): RepositoryPaths {
  if (path === "") throw new GitbaleError("USAGE", "the repository's path is empty");
  const named = path ?? (environmentVariable("GIT_DIR") || undefined);
  const start = absolutePath(fs, named ?? ".");
  for (let folder = start; ; folder = dirname(folder)) {
    const found = repositoryAt(fs, folder);
    if (found) return found;
    if (named !== undefined) {
      throw new GitbaleError(
        "NOT_FOUND",
        `${start} ${statusOf(fs, start) ? "is not a Git repository" : "does not exist"}`,
      );
    }
    if (dirname(folder) === folder) {
      throw new GitbaleError(
        "NOT_FOUND",
        `there is no Git repository at or above ${start}; name one with -r`,
      );
    }
  }
}

/** The repository of a work tree, a `.git` file, a Got work tree or a Git folder. It does not look upwards. */
export function repositoryAt(fs: FileSystem, path: string): RepositoryPaths | undefined {
  if (statusOf(fs, path)?.isFile()) return followGitFile(fs, path);
  const dotGit = join(path, ".git");
  if (statusOf(fs, dotGit)?.isFile()) return followGitFile(fs, dotGit);
  const found = gitFolderAt(fs, dotGit) ?? gitFolderAt(fs, path);
  if (found) return basename(found.gitDir) === ".git" ? { ...found, workTree: dirname(found.gitDir) } : found;
  const gotFile = join(path, ".got", "repository");
  const [gotRepository] = readLines(fs, gotFile);
  return gotRepository === undefined ? undefined : followPointer(fs, gotFile, path, gotRepository);
}

function followGitFile(fs: FileSystem, path: string): RepositoryPaths | undefined {
  if ((statusOf(fs, path)?.size ?? 0) > 8192) return undefined;
  const [line = ""] = readLines(fs, path);
  if (!line.startsWith("gitdir: ")) return undefined;
  return { ...followPointer(fs, path, dirname(path), line.slice(8)), workTree: dirname(path) };
}

function followPointer(fs: FileSystem, file: string, folder: string, target: string): RepositoryPaths {
  const path = realPathFrom(fs, folder, target);
  const found = path && (gitFolderAt(fs, path) ?? gitFolderAt(fs, join(path, ".git")));
  if (found) return found;
  throw new GitbaleError("NOT_FOUND", `${file} points at ${target}, which is not a Git repository`);
}

/** Archivers drop empty folders, so `objects` and `refs` may be absent. */
export function gitFolderAt(fs: FileSystem, gitDir: string): RepositoryPaths | undefined {
  if (linkStatusOf(fs, join(gitDir, "HEAD"))?.isDirectory() !== false) return undefined;
  const [common] = readLines(fs, join(gitDir, "commondir"));
  const commonDir = common === undefined ? gitDir : realPathFrom(fs, gitDir, common);
  if (commonDir === undefined) return undefined;
  const isGit =
    statusOf(fs, join(commonDir, "objects"))?.isDirectory() ||
    statusOf(fs, join(commonDir, "config"))?.isFile();
  return isGit ? { gitDir, commonDir } : undefined;
}
