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

/** Far above any path, so that a bundle or another large file is not read for one. */
const LARGEST_POINTER_FILE = 64 * KiB;

export interface RepositoryPaths {
  /** The top of the Got work tree through which it was found. */
  gotWorkTree?: string | undefined;
  /** This work tree's own folder: `HEAD`, the index. */
  gitDir: string;
  /** What all work trees share: objects, refs, config. The same folder, except in a linked work tree. */
  commonDir: string;
  /** The folder in whose `.git` it was found, if any. */
  workTree?: string | undefined;
  /** Set for the one that the caller has asked for, unlike a submodule or a new one. Git's variables can speak of it. */
  isAskedFor?: boolean;
  /** Leaves its `config.worktree` unread. */
  skipsOwnConfig?: boolean;
  /** A file to read in place of its `config`, which is damaged. */
  configFile?: string;
}

/** Finds the repository that `path` names. With no path: `GIT_DIR`, else at or above the current folder. */
export function findRepository(fs: FileSystem, path: string | undefined): RepositoryPaths {
  if (path === "") throw new GitbaleError("USAGE", "the repository's path is empty");
  const gitDir = environmentVariable("GIT_DIR") || undefined;
  const named = path ?? gitDir;
  if (named === undefined && process.env.GIT_COMMON_DIR)
    throw new GitbaleError("UNSUPPORTED", "gitbale follows GIT_COMMON_DIR only together with GIT_DIR");
  if (named === undefined) return { ...searchUpwards(fs, absolutePath(fs, ".")), isAskedFor: true };
  const start = absolutePath(fs, named);
  // `GIT_DIR` is the Git folder itself, whatever lies in that.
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

/** Words for a message, if a folder has what is left of a repository. */
function remainsAt(fs: FileSystem, folder: string): string {
  const gitDir = [join(folder, ".git"), folder].find((each) =>
    unlessItFails(() => looksLikeGitFolder(fs, each)),
  );
  return gitDir ? `\n${gitDir} looks like a damaged one; ${mendAdvice(gitDir)}` : "";
}

/** As in Git, it stays below `GIT_CEILING_DIRECTORIES` and on one file system. */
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

/** The repository of a work tree, a `.git` file, a Got work tree or a Git folder. It does not look upwards. */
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

export function withWorkTree(paths: RepositoryPaths): RepositoryPaths {
  return basename(paths.gitDir) === ".git" ? { ...paths, workTree: dirname(paths.gitDir) } : paths;
}

/** One of the small files in the `.got` folder of the Got work tree at `top`. */
export function readGotFile(fs: FileSystem, top: string, name: string): string | undefined {
  return readPointerFile(fs, join(top, ".got", name));
}

/** The text of a file that holds one path, which may have line ends of its own. */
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

/** It takes more than Git does: archivers drop an empty `objects` or `refs`, and a crash can empty `HEAD`. */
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

/** Whether enough is left of a Git folder to know it for one. A work tree may well have `objects` and `config` too. */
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
