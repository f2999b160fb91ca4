import { basename, delimiter, dirname, isAbsolute, join } from "node:path";
import { systemPath } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { KiB } from "../../base/core/limits.js";
import {
  type FileSystem,
  linkStatusOf,
  readText,
  statusOf,
  unlessItFails,
} from "../../base/fs/file-system.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import { absolutePath, realPathFrom } from "../../base/fs/paths.js";
import { describeKind, kindOfBackupAt } from "../../format/bundle/diagnosis.js";
import { isSwitchedOn } from "../config/config-sources.js";
import { mendAdvice } from "./mend-advice.js";

/**
 * The size limit for a file that holds one path, such as a `.git` file. It keeps a bundle or another large file from
 * being read as if it held a path.
 */
const LARGEST_POINTER_FILE = 64 * KiB;

export interface RepositoryPaths {
  /** The top of the Got work tree through which the repository was found, if any. */
  gotWorkTree?: string | undefined;
  /** The Git folder of this work tree, which holds its `HEAD` and its index. */
  gitDir: string;
  /**
   * The folder with what all work trees share: objects, refs, config. It differs from `gitDir` only in a linked work
   * tree.
   */
  commonDir: string;
  /** The folder whose `.git` led to the repository, if any. */
  workTree?: string | undefined;
  /**
   * True for the repository that the user named, and not for a submodule or a newly made repository. Only then can
   * environment variables such as `GIT_INDEX_FILE` apply to it.
   */
  isAskedFor?: boolean;
  /** If true, the repository is opened without reading its `config.worktree`. */
  skipsOwnConfig?: boolean;
  /** A file to read in place of the repository's `config`, for use when `config` is damaged. */
  configFile?: string;
}

/** Finds the repository at `path`. Without a path, it uses `GIT_DIR`, or else searches up from the current folder. */
export function findRepository(fs: FileSystem, path: string | undefined): RepositoryPaths {
  if (path === "") throw new GitbaleError("USAGE", "the repository's path is empty");
  const gitDir = environmentVariable("GIT_DIR") || undefined;
  const named = path ?? gitDir;
  if (named === undefined && process.env.GIT_COMMON_DIR)
    throw new GitbaleError("UNSUPPORTED", "gitbale follows GIT_COMMON_DIR only together with GIT_DIR");
  if (named === undefined) return { ...searchUpwards(fs, absolutePath(fs, ".")), isAskedFor: true };
  const start = absolutePath(fs, named);
  // As in Git, `GIT_DIR` names the Git folder itself, even if that folder contains a `.git`.
  const isGitDir = gitDir !== undefined && absolutePath(fs, gitDir) === start;
  const common = environmentVariable("GIT_COMMON_DIR");
  const literal = isGitDir
    ? gitFolderAt(fs, start, common ? absolutePath(fs, common) : undefined)
    : undefined;
  const found = literal ? withWorkTree(literal) : repositoryAt(fs, start);
  if (found) return { ...found, isAskedFor: true };
  if (!statusOf(fs, start)) throw new GitbaleError("NOT_FOUND", `${start} does not exist`);
  const kind = unlessItFails(() => kindOfBackupAt(fs, start));
  throw new GitbaleError(
    "NOT_FOUND",
    `${start} is not a Git repository${kind ? `: it is ${describeKind(kind, start)}` : remainsAt(fs, start)}`,
  );
}

/** Returns a hint to append to an error message if `folder` holds a damaged repository, and otherwise "". */
function remainsAt(fs: FileSystem, folder: string): string {
  const gitDir = [join(folder, ".git"), folder].find((each) =>
    unlessItFails(() => looksLikeGitFolder(fs, each)),
  );
  return gitDir ? `\n${gitDir} looks like a damaged one; ${mendAdvice(gitDir)}` : "";
}

/**
 * Looks for a repository in `start` and the folders above it. As in Git, the search stays below
 * `GIT_CEILING_DIRECTORIES` and on one file system.
 */
export function searchUpwards(fs: FileSystem, start: string, lookAt = repositoryAt): RepositoryPaths {
  const ceilings = (environmentVariable("GIT_CEILING_DIRECTORIES") ?? "")
    .split(delimiter)
    .filter((path) => isAbsolute(path))
    .map((path) => realPathFrom(fs, path, "."));
  const diskOf = (path: string): bigint | undefined =>
    unlessItFails(() => fs.lstatSync(systemPath(path), { bigint: true }).dev);
  const passed: string[] = [];
  const remains = (): string => passed.map((folder) => remainsAt(fs, folder)).find(Boolean) ?? "";
  const none = (why = ""): Error =>
    new GitbaleError(
      "NOT_FOUND",
      `there is no Git repository at or above ${start}${why}; name one with -r${remains()}`,
    );
  for (let folder = start; ; folder = dirname(folder)) {
    const found = lookAt(fs, folder);
    if (found) return found;
    passed.push(folder);
    if (statusOf(fs, join(folder, ".git"))?.isFile())
      throw new GitbaleError(
        "NOT_FOUND",
        `${join(folder, ".git")} is a file, but does not begin with 'gitdir: '`,
      );
    if (dirname(folder) === folder) throw none();
    if (ceilings.includes(dirname(folder))) throw none(" and below GIT_CEILING_DIRECTORIES");
    if (diskOf(folder) !== diskOf(dirname(folder)) && !isSwitchedOn("GIT_DISCOVERY_ACROSS_FILESYSTEM"))
      throw none(" on its file system");
  }
}

/**
 * Finds the repository when `path` is a work tree, a `.git` file, a Got work tree or a Git folder. Folders above `path`
 * are not searched.
 */
export function repositoryAt(fs: FileSystem, path: string): RepositoryPaths | undefined {
  if (statusOf(fs, path)?.isFile()) return followGitFile(fs, path);
  const dotGit = join(path, ".git");
  if (statusOf(fs, dotGit)?.isFile()) return followGitFile(fs, dotGit);
  const found = gitFolderAt(fs, dotGit) ?? gitFolderAt(fs, path);
  if (found) return withWorkTree(found);
  const gotFile = join(path, ".got", "repository");
  const gotRepository = readPointerFile(fs, gotFile);
  return gotRepository
    ? { ...followPointer(fs, gotFile, path, gotRepository), gotWorkTree: path }
    : undefined;
}

/** Sets `workTree` to the Git folder's parent if the Git folder is named `.git`. */
export function withWorkTree(paths: RepositoryPaths): RepositoryPaths {
  return basename(paths.gitDir) === ".git" ? { ...paths, workTree: dirname(paths.gitDir) } : paths;
}

/** Reads a one-line file, such as `base-commit`, from the `.got` folder of the Got work tree at `top`. */
export function readGotFile(fs: FileSystem, top: string, name: string): string | undefined {
  return readPointerFile(fs, join(top, ".got", name));
}

/** Reads a file that holds one path. Only trailing line ends are removed, since a path may contain line ends. */
export function readPointerFile(fs: FileSystem, path: string): string | undefined {
  const status = statusOf(fs, path);
  if (!status?.isFile() || status.size > LARGEST_POINTER_FILE) return undefined;
  return readText(fs, path)?.replace(/(?<![\r\n])[\r\n]+$/, "");
}

function followGitFile(fs: FileSystem, path: string): RepositoryPaths | undefined {
  const text = readPointerFile(fs, path);
  if (!text?.startsWith("gitdir: ")) return undefined;
  return { ...followPointer(fs, path, dirname(path), text.slice(8)), workTree: dirname(path) };
}

function followPointer(fs: FileSystem, file: string, folder: string, target: string): RepositoryPaths {
  const path = realPathFrom(fs, folder, target);
  const found = path && (gitFolderAt(fs, path) ?? gitFolderAt(fs, join(path, ".git")));
  if (found) return found;
  throw new GitbaleError(
    "NOT_FOUND",
    `${file} points at ${target}, which is not a Git repository${path ? remainsAt(fs, path) : ""}`,
  );
}

/**
 * Returns the repository's paths if `gitDir` is a Git folder. This test is more lenient than Git's, because archive
 * tools drop an empty `objects` or `refs` folder, and a crash can leave the `HEAD` file empty.
 */
export function gitFolderAt(fs: FileSystem, gitDir: string, named?: string): RepositoryPaths | undefined {
  const head = linkStatusOf(fs, join(gitDir, "HEAD"));
  if (!head || head.isDirectory()) return undefined;
  const pointer = named ?? readPointerFile(fs, join(gitDir, "commondir"));
  const common = pointer ? realPathFrom(fs, gitDir, pointer) : gitDir;
  if (common === undefined) return undefined;
  const commonDir = pointer && common === realPathFrom(fs, gitDir, ".") ? gitDir : common;
  const has = (name: string): boolean => linkStatusOf(fs, join(commonDir, name)) !== undefined;
  const isHead = (): boolean =>
    head.isSymbolicLink() ||
    /^(ref:\s*refs\/|[0-9a-f]{40})/i.test(readPointerFile(fs, join(gitDir, "HEAD")) ?? "");
  const hasConfig = statusOf(fs, join(commonDir, "config"))?.isFile() === true;
  const isGit = statusOf(fs, join(commonDir, "objects"))?.isDirectory()
    ? hasConfig || has("refs") || isHead()
    : hasConfig && (basename(gitDir).endsWith(".git") || isHead());
  return isGit ? { gitDir, commonDir } : undefined;
}

/**
 * Whether `path` looks like a Git folder, even a damaged one. Several of Git's files must be there, because an ordinary
 * project may also have files named `objects` and `config`.
 */
export function looksLikeGitFolder(fs: FileSystem, path: string): boolean {
  const has = (name: string): boolean => linkStatusOf(fs, join(path, name)) !== undefined;
  const signs = [
    "HEAD",
    "config",
    "refs",
    "packed-refs",
    "objects",
    "objects/pack",
    "logs/HEAD",
    "index",
  ].filter(has);
  return statusOf(fs, path)?.isDirectory() === true && signs.length >= (path.endsWith(".git") ? 2 : 4);
}
