import { type FileChange, isSameVersion, type Version } from "../../inspect/diff/changes.js";
import { FOLDER, GITLINK } from "../../repository/objects/trees.js";
import { checkDepth, withinTreeSize } from "../../repository/objects/whole-trees.js";
import type { GotRepository } from "./got-repository.js";
import { joinPaths } from "./paths.js";

/**
 * Returns the files and submodules that differ between two versions of the path `top`. They are in the order that Got
 * prints them, which alternates between the entries of the old folder and of the new.
 */
export function changesIn(
  repository: GotRepository,
  top: string,
  from?: Version,
  to?: Version,
): FileChange[] {
  function* compare(
    path: string,
    old: Version | undefined,
    next: Version | undefined,
    depth: number,
  ): Generator<FileChange> {
    if (isSameVersion(old, next)) return;
    checkDepth(depth);
    if (
      old &&
      next &&
      old.mode !== next.mode &&
      [old, next].some(({ mode }) => mode === FOLDER || mode === GITLINK)
    ) {
      yield* compare(path, old, undefined, depth);
      yield* compare(path, undefined, next, depth);
    } else if ((old ?? next)?.mode !== FOLDER) {
      yield { path, old, new: next };
    } else {
      const [before, after] = [old, next].map((folder) => repository.entriesOf(folder?.id));
      const oldNames = new Set(before.map(({ name }) => name));
      const byName = new Map(after.map((entry) => [entry.name, entry]));
      for (let i = 0; i < before.length || i < after.length; i++) {
        if (before[i])
          yield* compare(joinPaths(path, before[i].name), before[i], byName.get(before[i].name), depth + 1);
        if (after[i] && !oldNames.has(after[i].name))
          yield* compare(joinPaths(path, after[i].name), undefined, after[i], depth + 1);
      }
    }
  }
  const trees = [from, to].flatMap((entry) => (entry?.mode === FOLDER ? [entry.id] : []));
  return [...withinTreeSize(repository.reader.store, trees, compare(top, from, to, 0))];
}

/** Returns the changes below `folder` between two commits, with paths relative to that folder. */
export function changesBetweenCommits(
  repository: GotRepository,
  from: string | undefined,
  to: string,
  folder = "",
): FileChange[] {
  const [old, next] = [from, to]
    .map((commit) => repository.entryAt(commit, folder))
    .map((entry) => (entry?.mode === FOLDER ? entry : undefined));
  return changesIn(repository, "", old, next);
}

export function changesOfCommit(repository: GotRepository, id: string, folder = ""): FileChange[] {
  return changesBetweenCommits(repository, repository.commit(id).parents[0], id, folder);
}

/** Whether a change is to a file and not a submodule. Got's work trees and diffs ignore submodules. */
export function isFileChange(change: FileChange): boolean {
  return (change.old ?? change.new)?.mode !== GITLINK;
}

/** Returns Got's status code for a change: `A` added, `D` deleted, `M` modified, or `m` if only the mode changed. */
export function codeOf({ old, new: next }: FileChange): string {
  return !old ? "A" : !next ? "D" : old.id === next.id ? "m" : "M";
}
