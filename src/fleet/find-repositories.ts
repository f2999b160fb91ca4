import { join, relative, sep } from "node:path";
import { defaultName } from "../backup/save/origin.js";
import { isText } from "../base/core/byte-text.js";
import { GitbaleError, toGitbaleError } from "../base/core/errors.js";
import type { Work } from "../base/core/work.js";
import { STAGED_FOLDER_PREFIX } from "../base/durable/temporary-names.js";
import { linkStatusOf, listFolder, statusOf } from "../base/fs/file-system.js";
import { absolutePath, realPathFrom } from "../base/fs/paths.js";
import { readTypedLines } from "../base/fs/typed-text.js";
import type { Job } from "../base/jobs/job.js";
import { findRepository, type RepositoryPaths, repositoryAt } from "../repository/gitdir/discovery.js";
import type { Failure } from "./workers/tasks.js";

export interface SourceChoice {
  /** Paths, named by their folders. */
  repositories?: readonly string[];
  /** Folders to search. What is found is named by its path below them. */
  scan?: readonly string[];
  /** Files of paths, one a line. */
  list?: readonly string[];
}

export interface NamedSource {
  name: string;
  repository: string;
}

/** The repositories of a run, each once and each under a name of its own. */
export function* findSources(
  job: Job,
  { repositories = [], scan = [], list = [] }: SourceChoice,
): Work<{ sources: NamedSource[]; failures: Failure[] }> {
  const { fs } = job;
  const found: (NamedSource & { paths: RepositoryPaths })[] = [];
  const failures: Failure[] = [];
  const attempt = <T>(name: string, action: () => T): T | undefined => {
    try {
      return action();
    } catch (caught) {
      const { code, message } = toGitbaleError(caught);
      const hint = isText(name)
        ? ""
        : "; this name is not UTF-8, so if it is from a list, save that as UTF-8";
      failures.push({ name, code, message: message + hint });
      return undefined;
    }
  };
  // Windows puts a copied path in quotes.
  const listed = list
    .flatMap((file) => readTypedLines(fs, file))
    .map((line) => line.replace(/^"(.*)"$/, "$1"));
  for (const path of [...repositories, ...listed]) {
    const paths = attempt(path, () => findRepository(fs, path));
    if (paths) found.push({ name: defaultName(paths), repository: absolutePath(fs, path), paths });
    yield;
  }
  for (const root of scan.map((path) => absolutePath(fs, path))) {
    if (!statusOf(fs, root)?.isDirectory()) throw new GitbaleError("NOT_FOUND", `${root} is not a folder`);
    for (const stack = [root]; stack.length > 0; yield) {
      const folder = stack.pop() as string;
      const name = relative(root, folder)
        .replaceAll(sep, "/")
        .replace(/(?<=.)\/?\.git$/, "");
      attempt(name || folder, () => {
        // What it led to may have been a repository, on a disk that is not mounted.
        if (!statusOf(fs, folder))
          throw new GitbaleError("NOT_FOUND", `${folder} is gone, or is a link that leads nowhere`);
        const paths = repositoryAt(fs, folder);
        if (paths) return found.push({ name: name || defaultName(paths), repository: folder, paths });
        // It would be passed over in silence, just when it most needs attention.
        if (/\.git$/.test(folder) && statusOf(fs, join(folder, "objects")))
          throw new GitbaleError("DAMAGED", `${folder} has objects, but no HEAD`);
        if (folder !== root && linkStatusOf(fs, folder)?.isSymbolicLink())
          return job.warn(`${folder} is a link, and was not searched; give it a --scan of its own`);
        const children = listFolder(fs, folder)
          .filter((child) => !child.startsWith(STAGED_FOLDER_PREFIX))
          .map((child) => join(folder, child));
        const mayHoldOne = (child: string): boolean =>
          statusOf(fs, child)?.isDirectory() ?? linkStatusOf(fs, child) !== undefined;
        for (const child of children.reverse())
          if (attempt(child, () => mayHoldOne(child))) stack.push(child);
        return undefined;
      });
    }
  }
  // A repository's backup holds its linked work trees' commits, so those come second.
  const isLinked = ({ paths }: (typeof found)[number]): number => Number(paths.gitDir !== paths.commonDir);
  // Whether each Git folder has been found with its work tree. The repo tool keeps the two apart.
  const seen = new Map<string | undefined, boolean>();
  const byName = new Map<string, NamedSource>();
  for (const { name, repository, paths } of found.sort((a, b) => isLinked(a) - isLinked(b))) {
    const home = realPathFrom(fs, paths.commonDir, ".");
    const hasFiles = paths.workTree !== undefined && paths.gitDir === paths.commonDir;
    if (seen.has(home) && (seen.get(home) || !hasFiles)) continue;
    seen.set(home, hasFiles);
    const other = byName.get(name)?.repository;
    if (other)
      failures.push({
        name,
        code: "REFUSED",
        message: `${repository} has the same name as ${other}; back it up by itself with --name`,
      });
    else byName.set(name, { name, repository });
  }
  return { sources: [...byName.values()], failures };
}
