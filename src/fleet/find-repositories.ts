import { isAbsolute } from "node:path";
import { defaultName } from "../backup/save/origin.js";
import { type ListedOnForge, nameOfRemote, originOfRemote } from "../backup/save/remote/remote-origin.js";
import { isText } from "../base/core/byte-text.js";
import { toGitbaleError } from "../base/core/errors.js";
import type { Work } from "../base/core/work.js";
import { absolutePath, pathBelow, realPathFrom } from "../base/fs/paths.js";
import { isUrl } from "../base/fs/remote-addresses.js";
import { readTypedLines } from "../base/fs/typed-text.js";
import type { Job } from "../base/jobs/job.js";
import { patternIn } from "../format/config/wildcard.js";
import { withoutSecrets } from "../network/settings/remote-url.js";
import { findRepository, type RepositoryPaths, withWorkTree } from "../repository/gitdir/discovery.js";
import { scanFolder } from "./scan.js";
import type { Failure } from "./workers/tasks.js";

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
  /** The rest is for one on a server. Those of a `family` are likely to be forks of one another. */
  listed?: ListedOnForge;
  family?: string;
  isFork?: boolean;
}

export interface FoundSources {
  sources: NamedSource[];
  failures: Failure[];
  /** For each scanned folder's full path, the names that are still there, whether or not they can be saved. */
  scans: Map<string, Set<string>>;
  excludedBelow(root: string): (name: string) => boolean;
}

interface Candidate extends NamedSource {
  paths: RepositoryPaths;
  /** For one that a scan has found: the scanned folder, and the name with its `.git`. */
  root?: string;
  longName?: string;
  /** Whether an earlier scan has saved a repository under this name. */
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
 * The repositories of a run, each once and each under a name of its own. A scan does not enter the `skipped` folders,
 * and keeps to the names that `earlier` has for its folder.
 */
export function* findSources(
  job: Job,
  { repositories = [], scan = [], list = [], exclude = [] }: SourceChoice,
  skipped: string[],
  earlier: Map<string, string[]>,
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
      if (paths) found.push({ name, repository: absolutePath(fs, path), paths });
      else remotes.push({ name, repository: path, family: name.split("/").at(-1) });
    } catch (error) {
      fail(isRemote ? withoutSecrets(path) : path, error);
    }
    yield;
  }
  const scans = new Map(scan.map((path) => [absolutePath(fs, path), new Set<string>()]));
  for (const [root, names] of scans) {
    const known = new Set(earlier.get(root));
    const nameOf = (path: string): string => (known.has(path) ? path : withoutSuffix(path));
    yield* scanFolder(job, root, skipped, {
      isExcluded: excludedBy(exclude, [root]),
      isKnown: (path) => known.has(nameOf(path)),
      found: (path, repository, paths) =>
        found.push({
          name: nameOf(path) || defaultName(paths),
          repository,
          paths,
          root,
          longName: path,
          hasSnapshots: known.has(nameOf(path)),
        }),
      failed(path, folder, error) {
        names.add(nameOf(path));
        fail(nameOf(path) || folder, error, "; --exclude leaves it out");
      },
    });
  }
  const sources = withRemotes(job, named(job, found, scans, failures), remotes, failures);
  return {
    sources,
    failures,
    scans,
    excludedBelow: (root) => namesExcludedBy(exclude, [root]),
  };
}

function named(
  { fs }: Job,
  found: Candidate[],
  scans: FoundSources["scans"],
  failures: Failure[],
): NamedSource[] {
  // A repository's backup holds its linked work trees' commits, so those come second.
  const isLinked = ({ paths }: Candidate): number => Number(paths.gitDir !== paths.commonDir);
  const homeOf = ({ paths }: Candidate): string | undefined => realPathFrom(fs, paths.commonDir, ".");
  // Got work trees come and go, so a scan names a repository after one only if it has no better name.
  const rankOf = ({ paths, hasSnapshots }: Candidate): number =>
    (hasSnapshots ? 2 : 0) + (paths.gotWorkTree ? 0 : 1);
  const bestRanks = new Map<string | undefined, number>();
  for (const each of found.some(({ paths }) => paths.gotWorkTree) ? found : [])
    bestRanks.set(homeOf(each), Math.max(rankOf(each), bestRanks.get(homeOf(each)) ?? 0));
  const isLateGotTree = (each: Candidate): number =>
    Number(
      each.paths.gotWorkTree !== undefined &&
        (withWorkTree(each.paths).workTree !== undefined ||
          (each.root !== undefined && rankOf(each) < (bestRanks.get(homeOf(each)) as number))),
    );
  const gotWorkTrees = new Map<string | undefined, string[]>();
  // Each Git folder's name, and whether it has been found with its work tree. The repo tool keeps the two apart.
  const seen = new Map<string | undefined, { name: string; hasFiles: boolean }>();
  const byName = new Map<string, Candidate>();
  for (const candidate of found.sort(
    (a, b) => isLinked(a) - isLinked(b) || isLateGotTree(a) - isLateGotTree(b),
  )) {
    const { repository, paths, root, longName } = candidate;
    const home = homeOf(candidate);
    const hasFiles = paths.workTree !== undefined && paths.gitDir === paths.commonDir;
    const earlier = seen.get(home);
    // Beside its checkout `site`, the bare `site.git` keeps its ending.
    const isTwin = root !== undefined && byName.get(candidate.name)?.root === root;
    const name = isTwin && longName ? longName : candidate.name;
    const isKnown = earlier && (earlier.hasFiles || !hasFiles);
    scans.get(root as string)?.add(isKnown ? earlier.name : name);
    if (isKnown && paths.gotWorkTree)
      gotWorkTrees.set(home, [...(gotWorkTrees.get(home) ?? []), paths.gotWorkTree]);
    if (isKnown) continue;
    seen.set(home, { name, hasFiles });
    const other = byName.get(name)?.repository;
    if (other) failures.push(sameName(name, repository, other));
    else byName.set(name, candidate);
  }
  return [...byName].map(([name, candidate]) => ({
    name,
    repository: candidate.repository,
    gotWorkTrees: gotWorkTrees.size > 0 ? gotWorkTrees.get(homeOf(candidate)) : undefined,
  }));
}

function sameName(name: string, repository: string, other: string): Failure {
  const [a, b] = [repository, other].map((each) => (isAbsolute(each) ? each : withoutSecrets(each)));
  return {
    name,
    code: "REFUSED",
    message: `${a} has the same name as ${b}; back it up by itself with --name`,
  };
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
    else failures.push(sameName(name, repository, other));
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
