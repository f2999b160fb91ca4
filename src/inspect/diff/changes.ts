import { compareText } from "../../base/core/byte-text.js";
import { FOLDER } from "../../repository/objects/trees.js";
import { checkDepth, withinTreeSize } from "../../repository/objects/whole-trees.js";
import type { Commit } from "../read/commits.js";
import type { Slow } from "../read/lines.js";
import type { Reader } from "../read/reader.js";

export interface Version {
  mode: number;
  id: string;
}

export interface FileChange {
  path: string;
  /** The old file's path, if it differs because two separately named files are being compared. */
  oldPath?: string;
  old: Version | undefined;
  new: Version | undefined;
}

/**
 * Yields the files that differ between two versions of a path, in Git's order. A change of kind, as from a file to a
 * symlink, is a deletion and an addition.
 */
export function* changesBetween(
  reader: Reader,
  path: string,
  old: Version | undefined,
  next: Version | undefined,
  depth = 0,
): Slow<FileChange> {
  if (isSameVersion(old, next)) return;
  checkDepth(depth);
  // The bits above the lowest 12 of a mode are its kind: file, symlink, folder or submodule.
  if (old && next && old.mode >> 12 !== next.mode >> 12) {
    const halves = [
      [old, undefined],
      [undefined, next],
    ];
    for (const [from, to] of old.mode === FOLDER ? halves.reverse() : halves)
      yield* changesBetween(reader, path, from, to, depth);
  } else if ((old ?? next)?.mode !== FOLDER) {
    yield { path, old, new: next };
  } else {
    // Append a slash to each folder's name, so that sorting the keys gives Git's order.
    const [before, after] = [old, next].map(
      (folder) =>
        new Map(
          (folder ? reader.tree(folder.id) : []).map((entry) => [
            entry.mode === FOLDER ? `${entry.name}/` : entry.name,
            entry,
          ]),
        ),
    );
    const keys = [...new Set([...before.keys(), ...after.keys()])].filter(
      (key) => !isSameVersion(before.get(key), after.get(key)),
    );
    for (const key of keys.sort(compareText))
      yield* changesBetween(
        reader,
        (path && `${path}/`) + key.replace(/\/$/, ""),
        before.get(key),
        after.get(key),
        depth + 1,
      );
    yield undefined;
  }
}

/** Yields the files that differ between two trees, at or below the given paths. */
export function* treeChanges(
  reader: Reader,
  old: string | undefined,
  next: string,
  paths = [""],
): Slow<FileChange> {
  const outermost = [...new Set(paths)].filter(
    (path) => !paths.some((other) => other !== path && (other === "" || path.startsWith(`${other}/`))),
  );
  for (const path of outermost.sort(compareText))
    yield* withinTreeSize(
      reader.store,
      old === undefined ? [next] : [old, next],
      changesBetween(
        reader,
        path,
        old === undefined ? undefined : reader.find(old, path),
        reader.find(next, path),
      ),
    );
}

/** Yields the files that a commit changes, compared with its first parent. */
export function commitChanges(
  reader: Reader,
  { tree, parents: [parent] }: Commit,
  path = "",
): Slow<FileChange> {
  return treeChanges(reader, parent && reader.commit(parent).tree, tree, [path]);
}

export function isSameVersion(a: Version | undefined, b: Version | undefined): boolean {
  return a?.id === b?.id && a?.mode === b?.mode;
}

export function modeText(mode: number): string {
  return mode.toString(8).padStart(6, "0");
}
