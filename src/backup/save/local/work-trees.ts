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

/** Where a work tree lies: below the first one, or else below a folder that a restore makes for the others. */
export interface Place {
  path: string;
  isOutside: boolean;
}

export interface FoundWorkTree {
  tree: WorkTree;
  part: SourcePart;
  /** `null` for the one in which the part was opened. */
  name: string | null;
  /** `null` if it has no files, as in a bare repository. */
  place: Place | null;
  /** The first one has the real paths of the repository's Got work trees. */
  gotWorkTrees?: string[];
}

/** The one that the repository was found by, the `named` ones, and those that a restore has put in its Git folder. */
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

/** Each Got work tree keeps a ref in its repository, which says that it is there, but not where. */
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

/** The folder of its files, with no link in the path. */
export function topOf({ repository: { fs, workTree } }: WorkTree): string | undefined {
  return workTree && realPathFrom(fs, workTree, ".");
}

/** `earlier` are the work trees that were found before, the first one first. */
export function placeOf(top: string | undefined, name: string, earlier: FoundWorkTree[]): Place | null {
  if (!top) return null;
  const first = earlier[0].place && topOf(earlier[0].tree);
  const below = first ? pathBelow(first, top) : undefined;
  if (below && isSafePath(below)) return { path: below, isOutside: false };
  const taken = earlier.map(({ place }) => (place?.isOutside ? place.path : null));
  return { path: unusedFolderName(name, taken), isOutside: true };
}

/** For a work tree that a restore puts beside others. */
export function unusedFolderName(wanted: string, taken: (string | null | undefined)[]): string {
  let name = isSafePath(wanted) ? wanted : "unnamed";
  while (taken.includes(name)) name += "_";
  return name;
}

/** A test for what may lie in a work tree and is no part of it: Git folders, Got work trees, the store, our temporary files. */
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

/** An older one is left from the time before the repository was made bare. */
function isIndexNewerThanHead({ index, indexTime, refs, objects }: WorkTree): boolean {
  const head = index && resolveRef(refs.values, "HEAD");
  if (!head) return index !== undefined;
  const history = new CommitHistory(objects);
  const commit = history.objects.meet(Buffer.from(head, "hex"), 0, COMMIT);
  return history.read(commit) && history.time(commit) <= indexTime;
}

export async function warnOfUncommitted(job: Job, found: FoundWorkTree[], storePath?: string): Promise<void> {
  const isLeftOut = notOfWorkTrees(job, found, storePath);
  for (const { tree, name, place } of found) {
    const top = place && topOf(tree);
    if (!top) {
      // A bare repository of dotfiles has an index, and only Git's caller knows where its files are.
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
