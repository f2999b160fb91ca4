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
import { patternIn } from "../../format/config/wildcard.js";
import { withoutSecrets } from "../../network/settings/remote-url.js";
import { findRepository, withWorkTree } from "../../repository/gitdir/discovery.js";
import { type LocalRepository, sameName } from "../names/local-names.js";
import type { Failure } from "../workers/tasks.js";
import { scanFolder } from "./scan.js";

export interface SourceChoice {
  /** Paths, named by their folders, and URLs, named by their paths. */
  repositories?: readonly string[];
  /** Folders to search. What is found is named by its path below them. */
  scan?: readonly string[];
  /** Globs of names that a scan or a forge leaves out, with all below them. One with no slash matches at any depth. */
  exclude?: readonly string[];
  /** Files of paths and URLs, one a line. */
  list?: readonly string[];
}

export interface NamedSource {
  name: string;
  repository: string;
  /** Other Got work trees of it that were named or found. */
  gotWorkTrees?: string[];
  /** Its linked work trees that were named or found. Git may not know where they lie. */
  linkedWorkTrees?: string[];
  /** Set if `--moved-from` has said where it was. */
  replaces?: boolean;
  /** The rest is for one on a server. Those of a `family` are likely to be forks of one another. */
  listed?: ListedOnForge;
  family?: string;
  isFork?: boolean;
}

/** A repository on disk, with the work trees of it that were named or found apart from it. */
export interface FoundLocally extends LocalRepository, Pick<NamedSource, "gotWorkTrees" | "linkedWorkTrees"> {
  /** The scanned folders in which it or a work tree of it was found. */
  roots: Set<string>;
}

export interface FoundSources {
  local: FoundLocally[];
  remotes: NamedSource[];
  failures: Failure[];
  /** For each scanned folder, the folders in it that could not be read, by the names that they would have. */
  unreadable: Map<string, Map<string, string>>;
  /** The globs that have matched something. */
  matchedGlobs: Set<string>;
}

interface Candidate extends LocalRepository {
  /** Whether an earlier scan has saved a repository from this folder. */
  hasSnapshots?: boolean;
}

const withoutSuffix = (path: string): string => path.replace(/(?<=.)\/?\.git$/, "");

/** A test for a path below one of the scanned `roots`. */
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

/** A test for a repository's name, whose folder may have ended in `.git`. */
export function namesExcludedBy(exclude: readonly string[], roots: string[]): (name: string) => boolean {
  const isExcluded = excludedBy(exclude, roots);
  return (name) => isExcluded(name) || isExcluded(`${name}.git`);
}

/** A test for a path on a forge. A glob may count from its owner, and a wiki goes with its repository. */
export function excludedOnForge(exclude: readonly string[], owner: string): (path: string) => boolean {
  const isExcluded = excludedBy(exclude, []);
  const below = (path: string): string => path.split("/").slice(owner.split("/").length).join("/") || path;
  // The owner's own name is no part of what a glob with no slash is to match.
  const whole = excludedBy(
    exclude.filter((glob) => /.\/./.test(glob)),
    [],
  );
  return (path) => [path, path.replace(/\.wiki$/, "")].some((each) => whole(each) || isExcluded(below(each)));
}

/**
 * The repositories of a run, each once. A scan does not enter the `skipped` folders. `earlier` has the names that were
 * saved from each scanned folder before.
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
  // Windows puts a copied path in quotes.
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

/** Several folders may lead to one repository. */
function mergeDuplicates({ fs }: Job, found: Candidate[]): FoundLocally[] {
  // A repository's backup holds its linked work trees' commits, so those come second.
  const isLinked = ({ paths }: Candidate): number => Number(paths.gitDir !== paths.commonDir);
  const commonDirOf = ({ paths }: Candidate): string | undefined => realPathFrom(fs, paths.commonDir, ".");
  // Got work trees come and go, so a scan names a repository after one only if it has no better name.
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
    // The repo tool keeps a Git folder and its work tree apart, and each of the two is saved.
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

/** Adds repositories on servers, each once and each under a name of its own. */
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

/** The paths of the repositories below some folders, each once. They need no names, so none can clash. */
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
