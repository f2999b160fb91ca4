/** The work trees of a repository and its submodules, as a backup has found them. */

import { basename, join } from "node:path";
import { counted } from "../../../base/core/format.js";
import { isTemporaryName } from "../../../base/durable/temporary-names.js";
import { type Finding, makeFinding } from "../../../base/findings/findings.js";
import { type FileSystem, listFolder, unlessItFails } from "../../../base/fs/file-system.js";
import { pathBelow, realPathFrom } from "../../../base/fs/paths.js";
import { isSafePath } from "../../../base/fs/safe-paths.js";
import type { Job } from "../../../base/jobs/job.js";
import { COMMIT } from "../../../format/object/types.js";
import { resolveRef } from "../../../format/refs/ref-store.js";
import { type RepositoryPaths, readGotFile, repositoryAt } from "../../../repository/gitdir/discovery.js";
import { CommitHistory } from "../../../repository/walk/commit-history.js";
import { stagedChanges } from "../../../repository/worktree/compare.js";
import { findUncommitted } from "../../../repository/worktree/uncommitted.js";
import type { WorkTree } from "../../../repository/worktree/work-tree.js";
import { LINKED_WORK_TREES } from "../../../store/records/state.js";
import type { SourcePart } from "../source/source.js";

const GOT_BASE_REF = "refs/got/worktree/base-";

/**
 * Where a restore puts a work tree. `path` is relative to the main work tree or, if `isOutside`, to a folder that the
 * restore makes for the other work trees.
 */
export interface Place {
  path: string;
  isOutside: boolean;
}

export interface FoundWorkTree {
  tree: WorkTree;
  part: SourcePart;
  /** The work tree's name. `null` for the work tree in which the backup opened the repository or submodule. */
  name: string | null;
  /** Where a restore puts the work tree. `null` if there are no files, as in a bare repository. */
  place: Place | null;
  /** The real paths of the repository's Got work trees. Only the first `FoundWorkTree` of a backup has this list. */
  gotWorkTrees?: string[];
  /** Set if `--omit` matches a ref: the commits that the work tree's saved reflogs and state files must not name. */
  omittedIds?: ReadonlySet<string>;
}

/**
 * Returns the real paths of a repository's Got work trees: the work tree in which the backup was started, the `named`
 * work trees, and any that a restore has put in the Git folder.
 */
export function findGotWorkTrees(
  fs: FileSystem,
  { commonDir, gotWorkTree }: RepositoryPaths,
  named: string[] = [],
): string[] {
  const real = (path: string): string => realPathFrom(fs, path, ".") ?? path;
  const folder = join(commonDir, LINKED_WORK_TREES);
  const restored = (unlessItFails(() => listFolder(fs, folder)) ?? [])
    .map((name) => join(folder, name))
    .filter((top) => {
      const paths = unlessItFails(() => repositoryAt(fs, top));
      return paths?.gotWorkTree && real(paths.commonDir) === real(commonDir);
    });
  return [...new Set([gotWorkTree ?? [], named, restored].flat().map(real))];
}

/**
 * Reports the Got work trees that the backup has not found. Each Got work tree keeps a ref in its repository, which
 * shows that the work tree exists but not where.
 */
export function unsavedGotWorkTrees(fs: FileSystem, { tree, gotWorkTrees = [] }: FoundWorkTree): Finding[] {
  const saved = gotWorkTrees.map((top) => readGotFile(fs, top, "uuid"));
  const [ref, ...others] = [...tree.refs.values.keys()].filter(
    (name) => name.startsWith(GOT_BASE_REF) && !saved.includes(name.slice(GOT_BASE_REF.length)),
  );
  if (!ref) return [];
  const message =
    `${counted(1 + others.length, "Got work tree")} of ${tree.repository.commonDir} went unsaved; name them all in one backup. ` +
    `If one is gone, delete the refs that end in its id, such as ${ref}`;
  return [makeFinding("left-out", ref, message)];
}

/** A work tree's top folder, with symbolic links resolved. */
export function topOf({ repository: { fs, workTree } }: WorkTree): string | undefined {
  return workTree && realPathFrom(fs, workTree, ".");
}

/**
 * Chooses where a restore puts the work tree at `top`. `earlier` lists the work trees found so far, beginning with
 * the main work tree.
 */
export function placeOf(top: string | undefined, name: string, earlier: FoundWorkTree[]): Place | null {
  if (!top) return null;
  const first = earlier[0].place && topOf(earlier[0].tree);
  const below = first ? pathBelow(first, top) : undefined;
  if (below && isSafePath(below)) return { path: below, isOutside: false };
  const taken = earlier.map(({ place }) => (place?.isOutside ? place.path : null));
  return { path: unusedFolderName(name, taken), isOutside: true };
}

/** Chooses a folder name for a restored work tree, adding `_` until the name is not `taken`. */
export function unusedFolderName(wanted: string, taken: (string | null | undefined)[]): string {
  let name = isSafePath(wanted) ? wanted : "unnamed";
  while (taken.includes(name)) name += "_";
  return name;
}

/**
 * Returns a function that says whether a path must be left out of a work tree's saved files. It is true for Git
 * folders, Got work trees, the store, and gitbale's temporary files.
 */
export function notOfWorkTrees(
  job: Job,
  found: FoundWorkTree[],
  storePath?: string,
): (fullPath: string) => boolean {
  const paths = [
    storePath,
    ...(found[0].gotWorkTrees ?? []),
    ...found.map(({ tree }) => tree.repository.commonDir),
  ];
  const real = new Set(paths.map((path) => path && unlessItFails(() => realPathFrom(job.fs, path, "."))));
  return (fullPath) => real.has(fullPath) || isTemporaryName(basename(fullPath));
}

/**
 * Whether the index was written no earlier than HEAD's commit. In a bare repository, an older index is a leftover
 * from before the repository was made bare.
 */
function isIndexNewerThanHead({ index, indexTime, refs, objects }: WorkTree): boolean {
  const head = index && resolveRef(refs.values, "HEAD");
  if (!head) return index !== undefined;
  const history = new CommitHistory(objects);
  const commit = history.objects.meet(Buffer.from(head, "hex"), 0, COMMIT);
  return history.read(commit) && history.time(commit) <= indexTime;
}

/** Warns of each work tree with uncommitted changes, for a backup without `--uncommitted`. */
export async function warnOfUncommitted(job: Job, found: FoundWorkTree[], storePath?: string): Promise<void> {
  const isLeftOut = notOfWorkTrees(job, found, storePath);
  for (const { tree, name, place } of found) {
    const top = place && topOf(tree);
    if (!top) {
      // A bare repository for dotfiles has an index, but its work tree is named only on Git's command line. So only
      // its staged changes can be checked.
      const { added, removed } =
        name === null && !found[0].place && isIndexNewerThanHead(tree)
          ? stagedChanges(tree)
          : { added: [], removed: [] };
      const staged = added[0]?.path ?? removed[0];
      if (staged)
        job.findings.add(
          "uncommitted-work",
          tree.repository.gitDir,
          `${tree.repository.gitDir} has staged files that differ from HEAD, such as ${staged}; only --uncommitted saves them`,
        );
      continue;
    }
    const example = tree.problem ? undefined : await job.run(findUncommitted(tree, top, isLeftOut));
    if (tree.problem)
      job.findings.add(
        "uncommitted-work",
        top,
        `${top} may have uncommitted changes, which are not saved: ${tree.problem}`,
      );
    if (example)
      job.findings.add(
        "uncommitted-work",
        top,
        `${top} has uncommitted changes, such as ${example}; only --uncommitted saves them`,
      );
  }
}
