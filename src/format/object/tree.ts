import { compareBytes, findByte } from "../../base/bytes/bytes.js";
import { withRoom } from "../../base/bytes/columns.js";
import { damaged } from "../../base/core/errors.js";
import type { CopyList } from "../delta/delta.js";
import { BLOB, TREE } from "./types.js";

/** A value in `TreeScanner.modes`, which marks a run of entries that a delta copied unchanged from its base tree. */
export const COPIED = -1;

/** The offset at which each entry of a tree starts. `starts[count]` is the size of the tree. */
export class TreeLayout {
  starts = new Int32Array(64);
  count = 0;
}

/** The type that an entry of this mode links to, or 0 for a submodule's commit, which lives elsewhere. */
export function linkedType(mode: number): number {
  const kind = mode & 0o170000;
  if (kind === 0o040000) return TREE;
  return kind === 0o100000 || kind === 0o120000 ? BLOB : 0;
}

/**
 * Finds a tree's entries, each `<octal mode> <name>\0<raw id>`. Given the copy instructions of the delta that made the
 * tree, it parses only what differs from the base tree. A copied range that starts at an entry of the base repeats the
 * base's entries, whose offsets are already known.
 */
export class TreeScanner {
  /**
   * The result of the last scan: `found` items, each an entry number in `entries` and its mode or `COPIED` in `modes`.
   */
  entries = new Int32Array(64);
  modes = new Int32Array(64);
  /** For a copied run, the number of its first entry in the base. */
  sources = new Int32Array(64);
  found = 0;
  readonly idLength: number;

  constructor(idLength: number) {
    this.idLength = idLength;
  }

  scan(
    data: Uint8Array,
    start: number,
    size: number,
    layout: TreeLayout,
    base?: TreeLayout,
    copies?: CopyList,
  ): void {
    // An entry takes at least four bytes besides its id.
    const most = Math.floor(size / (this.idLength + 4)) + 2;
    if (most > layout.starts.length) layout.starts = withRoom(layout.starts, most);
    if (most > this.entries.length) {
      this.entries = withRoom(this.entries, most);
      this.modes = withRoom(this.modes, most);
      this.sources = withRoom(this.sources, most);
    }
    layout.count = 0;
    this.found = 0;
    let copy = 0;
    let at = 0;
    while (at < size) {
      this.entries[this.found] = layout.count;
      let next = at;
      if (base && copies) {
        // Find the copy that covers `at`. If an entry of the base starts there, reuse every entry inside that copy.
        const { runs, used } = copies;
        while (copy < used && runs[copy] + runs[copy + 2] <= at) copy += 3;
        if (copy < used && runs[copy] <= at) {
          const shift = runs[copy] - runs[copy + 1];
          const first = entryAt(base, at - shift);
          this.sources[this.found] = first;
          if (first >= 0) next = repeatEntries(base, first, runs[copy + 1] + runs[copy + 2], shift, layout);
        }
      }
      if (next > at) {
        this.modes[this.found] = COPIED;
      } else {
        layout.starts[layout.count++] = at;
        next = this.#readEntry(data, start + at, start + size) - start;
      }
      this.found++;
      at = next;
    }
    layout.starts[layout.count] = size;
  }

  #readEntry(data: Uint8Array, start: number, end: number): number {
    let mode = 0;
    let at = start;
    for (; at < end && data[at] >= 48 && data[at] <= 55; at++)
      mode = ((mode << 3) | (data[at] - 48)) & 0xffffff;
    if (at === start || data[at] !== 32) throw damaged("a tree entry has no mode");
    const nameEnd = findByte(data, 0, at + 1, end);
    if (nameEnd + 1 + this.idLength > end) throw damaged("a tree entry is cut short");
    if (nameEnd === at + 1) throw damaged("a tree entry has no name");
    this.modes[this.found] = mode;
    return nameEnd + 1 + this.idLength;
  }
}

/** Finds the first entry with this name in a tree's data. The entries after it are not parsed or checked. */
export function findTreeEntry(
  data: Buffer,
  name: Uint8Array,
  idLength: number,
): { mode: number; idAt: number } | undefined {
  const size = data.length;
  for (let start = 0; start < size; ) {
    let at = start;
    while (at < size && data[at] !== 32) at++;
    const nameAt = ++at;
    while (at < size && data[at] !== 0) at++;
    const end = at + 1 + idLength;
    if (
      end > size ||
      (at - nameAt === name.length && compareBytes(data, nameAt, name, 0, name.length) === 0)
    ) {
      const mode = data.toString("latin1", start, nameAt - 1);
      if (end > size || !/^[0-7]+$/.test(mode)) throw damaged("a tree entry is cut short, or has no mode");
      return { mode: Number.parseInt(mode.slice(-8), 8), idAt: at + 1 };
    }
    start = end;
  }
  return undefined;
}

/** The entry that begins exactly at `from`, or -1. */
function entryAt({ starts, count }: TreeLayout, from: number): number {
  let entry = 0;
  for (let high = count; entry < high; ) {
    const middle = (entry + high) >>> 1;
    if (starts[middle] < from) entry = middle + 1;
    else high = middle;
  }
  return starts[entry] === from ? entry : -1;
}

/**
 * Appends the base tree's entries to `layout`, starting at the entry `first`, for as long as they end at or before the
 * offset `limit`. Returns the offset in the new tree after the last appended entry.
 */
function repeatEntries(
  base: TreeLayout,
  first: number,
  limit: number,
  shift: number,
  layout: TreeLayout,
): number {
  const source = base.starts;
  const total = base.count;
  let entry = first;
  const starts = layout.starts;
  let count = layout.count;
  while (entry < total && source[entry + 1] <= limit) starts[count++] = source[entry++] + shift;
  layout.count = count;
  return source[entry] + shift;
}
