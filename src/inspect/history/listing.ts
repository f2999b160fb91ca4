import { decodeText } from "../../base/core/byte-text.js";
import { quotePath } from "../../base/core/quoted-paths.js";
import { linkedType } from "../../format/object/tree.js";
import { BLOB, COMMIT, TYPE_NAMES } from "../../format/object/types.js";
import { EXECUTABLE, FOLDER, GITLINK, SYMLINK, type TreeEntry } from "../../repository/objects/trees.js";
import { checkTreeSize } from "../../repository/objects/whole-trees.js";
import type { Line, Style } from "../read/lines.js";
import type { Reader } from "../read/reader.js";

const LONGEST_SHOWN_LINK = 4096;

export interface ListedEntry extends TreeEntry {
  /** The target of a symbolic link, if its blob is available and not too long. */
  target?: string;
}

/** Yields a folder's entries, with paths relative to that folder. If `top` is a file, yields just that file. */
export function* listTree(
  reader: Reader,
  top: TreeEntry,
  isRecursive: boolean,
  prefix = "",
  depth = 0,
): Generator<ListedEntry> {
  if (isRecursive && depth === 0 && top.mode === FOLDER) checkTreeSize(reader.store, top.id);
  for (const entry of top.mode === FOLDER ? reader.tree(top.id) : [top]) {
    const name = prefix + entry.name;
    const hasTarget =
      entry.mode === SYMLINK && reader.has(entry.id) && reader.sizeOf(entry.id) <= LONGEST_SHOWN_LINK;
    yield { ...entry, name, target: hasTarget ? decodeText(reader.read(entry.id, BLOB)) : undefined };
    if (isRecursive && entry.mode === FOLDER) yield* listTree(reader, entry, true, `${name}/`, depth + 1);
  }
}

const MARKS: Record<number, [Style, string]> = {
  [FOLDER]: ["folder", "/"],
  [EXECUTABLE]: ["program", "*"],
  [SYMLINK]: ["link", "@"],
  [GITLINK]: ["submodule", "$"],
};

export function entryLine({ name, mode, id, target }: ListedEntry, showsId: boolean): Line {
  const [style, mark] = MARKS[mode] ?? ["plain", ""];
  const link = target === undefined ? "" : ` -> ${quotePath(target, true)}`;
  return [
    ["id", showsId ? `${id} ` : ""],
    [style, quotePath(name, true)],
    ["plain", mark + link],
  ];
}

export function parentPath(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf("/")));
}

export function entryType({ mode }: TreeEntry): string {
  return TYPE_NAMES[linkedType(mode) || COMMIT];
}
