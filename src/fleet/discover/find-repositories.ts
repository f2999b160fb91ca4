import { isAbsolute } from "node:path";
import { type ListedOnForge, nameOfRemote, originOfRemote } from "../../backup/save/remote/remote-origin.js";
import { defaultName } from "../../backup/save/source/origin.js";
import { isText } from "../../base/core/byte-text.js";
import { toGitbaleError } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { absolutePath, pathBelow, realPathFrom } from "../../base/fs/paths.js";
import { isUrl } from "../../base/fs/remote-addresses.js";
import { readTypedLines } from "../../base/fs/typed-text.js";
import type { Job } from "../../base/jobs/job.js";
import { type OptionsOf, textList } from "../../base/jobs/options.js";
import { patternIn } from "../../format/config/wildcard.js";
import { withoutSecrets } from "../../network/settings/remote-url.js";
import { findRepository, withWorkTree } from "../../repository/gitdir/discovery.js";
import { type LocalRepository, sameName } from "../names/local-names.js";
import type { Failure } from "../workers/tasks.js";
import { scanFolder } from "./scan.js";

export const SOURCE_CHOICE = {
  /**
   * Paths and URLs of repositories. In the store, a local repository is named after its folder, and a remote repository
   * after its URL's path.
   */
  repositories: textList,
  /** Folders to search. Each repository that is found is named by its path below the folder. */
  scan: textList,
  /**
   * Globs of the names that `scan` and `forge` leave out, together with everything below those names. A glob with no
   * slash matches at any depth.
   */
  exclude: textList,
  /** Files that have a repository's path or URL on each line. */
  list: textList,
};

export type SourceChoice = OptionsOf<typeof SOURCE_CHOICE>;

/** A repository to back up, with the name that it gets in the store. */
export interface NamedSource {
  name: string;
  repository: string;
  /** The Got work trees of the repository that the run has found, apart from any at the path `repository`. */
  gotWorkTrees?: string[];
  /**
   * The repository's linked work trees that the run has come across. Git's own record of their paths may be out of
   * date.
   */
  linkedWorkTrees?: string[];
  /**
   * Set if the name was last saved from the folder that `--moved-from` names, so this repository may take the name
   * over.
   */
  replaces?: boolean;
  /** What a forge's listing says of the repository. */
  listed?: ListedOnForge;
  /**
   * For a repository on a server, a string that is the same for all repositories that are probably forks of each other.
   */
  family?: string;
  isFork?: boolean;
}

/** A repository on disk, with those of its work trees that were named or found separately. */
export interface FoundLocally extends LocalRepository, Pick<NamedSource, "gotWorkTrees" | "linkedWorkTrees"> {
  /** The scanned folders in which the repository or one of its work trees was found. */
  roots: Set<string>;
}

export interface FoundSources {
  local: FoundLocally[];
  remotes: NamedSource[];
  failures: Failure[];
  /**
   * The subfolders that could not be read, for each scanned folder. The inner map has each subfolder's path, under the
   * name that a repository in that subfolder would get.
   */
  unreadable: Map<string, Map<string, string>>;
  /** The globs that have matched something. */
  matchedGlobs: Set<string>;
}

interface Candidate extends LocalRepository {
  /** Whether an earlier scan has saved a repository from this folder. */
  hasSnapshots?: boolean;
}

const withoutSuffix = (path: string): string => path.replace(/(?<=.)\/?\.git$/, "");

/** Returns a test of whether `--exclude` covers a path below one of the scanned `roots`. */
function excludedBy(exclude: readonly string[], roots: string[]): (name: string) => boolean {
  const fromRoot = (glob: string): string => {
    const below = isAbsolute(glob) && roots.map((root) => pathBelow(root, glob)).find(Boolean);
    return below ? `/${below}` : glob.replace(/^\.\/|\/$/g, "");
  };
  const globs = exclude.map((glob) => patternIn("", fromRoot(glob), false));
  const matches = (path: string): boolean => globs.some((glob) => glob.test(path));
  return (name) =>
    globs.length > 0 &&
    (matches(withoutSuffix(name)) ||
      name.split("/").some((_, i, names) => matches(names.slice(0, i + 1).join("/"))));
}

/**
 * Returns a test of whether `--exclude` covers a name in the store. `NAME.git` is tested too, since the name has lost
 * any `.git` ending of the repository's folder.
 */
export function namesExcludedBy(exclude: readonly string[], roots: string[]): (name: string) => boolean {
  const isExcluded = excludedBy(exclude, roots);
  return (name) => isExcluded(name) || isExcluded(`${name}.git`);
}

/**
 * Returns a test of whether `--exclude` covers a path on a forge. A glob may be written with or without the owner, and
 * excluding a repository excludes its wiki.
 */
export function excludedOnForge(exclude: readonly string[], owner: string): (path: string) => boolean {
  const isExcluded = excludedBy(exclude, []);
  const below = (path: string): string =>
    path
      .split("/")
      .slice(owner ? owner.split("/").length : 0)
      .join("/") || path;
  // Only globs with a slash are matched against the path with its owner. Otherwise the glob `team` would exclude every
  // repository of the owner `team`.
  const whole = excludedBy(
    exclude.filter((glob) => /.\/./.test(glob)),
    [],
  );
  return (path) => [path, path.replace(/\.wiki$/, "")].some((each) => whole(each) || isExcluded(below(each)));
}

/**
 * Finds the repositories that the arguments, `--list` and `--scan` select, and the default name of each. A scan does
 * not enter the `skipped` folders. `earlier` holds, for each scanned folder, the names that earlier runs saved from it.
 */
export function* findSources(
  job: Job,
  { repositories = [], scan = [], list = [], exclude = [] }: SourceChoice,
  skipped: string[],
  earlier: Map<string, Set<string>>,
): Work<FoundSources> {
  const { fs } = job;
  const remotes: NamedSource[] = [];
  const found: Candidate[] = [];
  const failures: Failure[] = [];
  const fail = (name: string, error: unknown, advice = ""): void => {
    const { code, message } = toGitbaleError(error);
    const hint = isText(name) ? "" : "; this name is not UTF-8, so if it is from a list, save that as UTF-8";
    failures.push({ name, code, message: message + hint + advice });
  };
  // Windows's "Copy as path" puts a path in quotes.
  const listed = list
    .flatMap((file) => readTypedLines(fs, file))
    .map((line) => line.replace(/^"(.*)"$/, "$1"));
  for (const path of [...repositories, ...listed]) {
    const isRemote = isUrl(fs, path) as boolean;
    try {
      const paths = isRemote ? undefined : findRepository(fs, path);
      const name = paths ? defaultName(paths) : nameOfRemote(job, path);
      if (paths) found.push({ wanted: name, repository: absolutePath(fs, path), paths });
      else remotes.push({ name, repository: path, family: name.split("/").at(-1) });
    } catch (error) {
      fail(isRemote ? withoutSecrets(path) : path, error);
    }
    yield;
  }
  const unreadable = new Map(scan.map((path) => [absolutePath(fs, path), new Map<string, string>()]));
  const matchedGlobs = new Set<string>();
  for (const [root, folders] of unreadable) {
    const known = earlier.get(root) ?? new Set();
    const nameOf = (path: string): string => (known.has(path) ? path : withoutSuffix(path));
    const tests = exclude.map((glob) => ({ glob, test: excludedBy([glob], [root]) }));
    yield* scanFolder(job, root, skipped, {
      isExcluded(path) {
        const matching = tests.filter(({ test }) => test(path));
        for (const { glob } of matching) matchedGlobs.add(glob);
        return matching.length > 0;
      },
      isKnown: (path) => known.has(nameOf(path)),
      found: (path, repository, paths) =>
        found.push({
          wanted: withoutSuffix(path) || defaultName(paths),
          repository,
          paths,
          root,
          longName: path,
          hasSnapshots: known.has(nameOf(path)),
        }),
      failed(path, folder, error) {
        folders.set(nameOf(path), folder);
        fail(nameOf(path) || folder, error, "; --exclude leaves it out");
      },
    });
  }
  return { local: mergeDuplicates(job, found), remotes, failures, unreadable, matchedGlobs };
}

/** Merges the entries that belong to the same repository, such as its main folder and its linked work trees. */
function mergeDuplicates({ fs }: Job, found: Candidate[]): FoundLocally[] {
  // A repository is named after its main folder rather than a linked work tree, so linked work trees are sorted last.
  const isLinked = ({ paths }: Candidate): number => Number(paths.gitDir !== paths.commonDir);
  const commonDirOf = ({ paths }: Candidate): string | undefined => realPathFrom(fs, paths.commonDir, ".");
  // Got work trees are often short-lived, so a scan prefers to name a repository after its own folder, unless only the
  // Got work tree's name has snapshots in the store.
  const rankOf = ({ paths, hasSnapshots }: Candidate): number =>
    (hasSnapshots ? 2 : 0) + (paths.gotWorkTree ? 0 : 1);
  const bestRanks = new Map<string | undefined, number>();
  for (const each of found.some(({ paths }) => paths.gotWorkTree) ? found : [])
    bestRanks.set(commonDirOf(each), Math.max(rankOf(each), bestRanks.get(commonDirOf(each)) ?? 0));
  const isLateGotTree = (each: Candidate): number =>
    Number(
      each.paths.gotWorkTree !== undefined &&
        (withWorkTree(each.paths).workTree !== undefined ||
          (each.root !== undefined && rankOf(each) < (bestRanks.get(commonDirOf(each)) as number))),
    );
  const hasFiles = ({ paths }: Candidate): boolean =>
    paths.workTree !== undefined && paths.gitDir === paths.commonDir;
  const byCommonDir = new Map<string | undefined, FoundLocally>();
  const repositories: FoundLocally[] = [];
  for (const candidate of found.sort(
    (a, b) => isLinked(a) - isLinked(b) || isLateGotTree(a) - isLateGotTree(b),
  )) {
    const { paths, root } = candidate;
    const earlier = byCommonDir.get(commonDirOf(candidate));
    // Android's `repo` tool keeps a Git folder apart from its work tree. Both folders are saved, each under its own
    // name.
    const isNew = !earlier || (hasFiles(candidate) && !hasFiles(earlier));
    const repository = isNew ? { ...candidate, roots: new Set<string>() } : earlier;
    if (root !== undefined) repository.roots.add(root);
    if (isNew) {
      byCommonDir.set(commonDirOf(candidate), repository);
      repositories.push(repository);
    } else if (paths.gotWorkTree)
      repository.gotWorkTrees = [...(repository.gotWorkTrees ?? []), paths.gotWorkTree];
    else if (isLinked(candidate) && paths.workTree)
      repository.linkedWorkTrees = [...(repository.linkedWorkTrees ?? []), paths.workTree];
  }
  return repositories;
}

/**
 * Adds `remotes` to `sources`. A URL that is given twice is saved once. If a URL's name is taken by another repository
 * of the run, the URL goes into `failures` instead.
 */
export function withRemotes(
  job: Job,
  sources: NamedSource[],
  remotes: NamedSource[],
  failures: Failure[],
): NamedSource[] {
  const byName = new Map(sources.map((source) => [source.name, source]));
  for (const remote of remotes) {
    const { name, repository } = remote;
    const other = byName.get(name)?.repository;
    const isSame =
      other !== undefined &&
      !isAbsolute(other) &&
      originOfRemote(job, other) === originOfRemote(job, repository);
    if (other === undefined || isSame) byName.set(name, remote);
    else
      failures.push(
        sameName(name, withoutSecrets(repository), isAbsolute(other) ? other : withoutSecrets(other)),
      );
  }
  return [...byName.values()];
}

/** Finds the repositories below some folders, each once, without naming them. `optimize --scan` uses this. */
export function* findRepositoriesBelow(
  job: Job,
  roots: string[],
): Work<{ repositories: string[]; failures: Failure[] }> {
  const byGitDir = new Map<string | undefined, string>();
  const failures: Failure[] = [];
  for (const root of roots)
    yield* scanFolder(job, absolutePath(job.fs, root), [], {
      isExcluded: () => false,
      found(_, folder, { gitDir, commonDir }) {
        const home = realPathFrom(job.fs, commonDir, ".");
        if (gitDir === commonDir || !byGitDir.has(home)) byGitDir.set(home, folder);
      },
      failed(_, name, error) {
        const { code, message } = toGitbaleError(error);
        failures.push({ name, code, message });
      },
    });
  return { repositories: [...byGitDir.values()], failures };
}
