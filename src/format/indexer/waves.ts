/** Deltas are resolved in waves, so that threads can start on a pack whose end has not arrived. */
import { copyBytes } from "../../base/bytes/bytes.js";
import { shared } from "../../base/bytes/columns.js";
import { linkDeltas, NONE } from "../delta/delta-forest.js";
import type { EntryTable } from "./entry-table.js";
import type { ResolveTask } from "./resolver.js";

/**
 * Makes a task of some unresolved deltas, the chains that lead to them, and `anchors`: resolved entries that
 * ref deltas among them may name. Its nodes are numbered afresh, and `ranks` gives each one's entry.
 */
export function planWave(
  entries: EntryTable,
  path: string,
  deltas: number[],
  anchors: number[] = [],
): ResolveTask {
  const { hash, baseIds, baseIdNumbers } = entries;
  const nodeOf = new Int32Array(entries.count).fill(NONE);
  for (const first of [...deltas, ...anchors]) {
    for (let rank = first; rank !== NONE && nodeOf[rank] === NONE; rank = entries.bases[rank])
      nodeOf[rank] = 0;
  }
  let count = 0;
  for (let rank = 0; rank < entries.count; rank++) if (nodeOf[rank] !== NONE) nodeOf[rank] = count++;
  const ranks = new Int32Array(count);
  const bases = new Int32Array(count);
  const offsets = shared(Float64Array, count);
  const types = shared(Uint8Array, count);
  const ids = shared(Uint8Array, count * hash.length);
  for (let rank = 0; rank < entries.count; rank++) {
    const node = nodeOf[rank];
    if (node === NONE) continue;
    ranks[node] = rank;
    bases[node] = entries.bases[rank] === NONE ? NONE : nodeOf[entries.bases[rank]];
    offsets[node] = entries.offsets[rank];
  }
  const isNew = shared(Uint8Array, count);
  for (const rank of deltas) isNew[nodeOf[rank]] = 1;
  for (const rank of anchors)
    copyBytes(entries.ids, rank * hash.length, hash.length, ids, nodeOf[rank] * hash.length);

  const { firstChild, nextSibling } = linkDeltas(bases, count, offsets);
  const waiting = new Int32Array(baseIds.count).fill(NONE);
  const roots: number[] = [];
  let hasRefDeltas = false;
  for (let node = 0; node < count; node++) {
    const baseId = baseIdNumbers[ranks[node]];
    if (baseId !== NONE) {
      nextSibling[node] = waiting[baseId];
      waiting[baseId] = node;
      hasRefDeltas = true;
    } else if (bases[node] === NONE) {
      roots.push(node);
    }
  }
  return {
    hash,
    path,
    inspects: entries.inspects,
    offsets,
    types,
    ids,
    isNew,
    flaws: shared(Uint16Array, count),
    ranks: shared(Int32Array, ranks),
    firstChild: shared(Int32Array, firstChild),
    nextSibling: shared(Int32Array, nextSibling),
    baseIds: shared(Uint8Array, baseIds.bytes.subarray(0, hasRefDeltas ? baseIds.count * hash.length : 0)),
    waiting: shared(Int32Array, hasRefDeltas ? waiting : 0),
    roots: shared(Int32Array, roots),
    counters: shared(Int32Array, 2),
  };
}

/** Copies what a finished wave has found into the table. */
export function recordWave(
  entries: EntryTable,
  { hash, ranks, isNew, ids, types, flaws }: ResolveTask,
): void {
  for (let node = 0; node < ranks.length; node++) {
    if (!isNew[node]) continue;
    const rank = ranks[node];
    copyBytes(ids, node * hash.length, hash.length, entries.ids, rank * hash.length);
    entries.types[rank] = types[node];
    entries.flaws[rank] = flaws[node];
  }
}
