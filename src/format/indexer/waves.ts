/** Deltas are resolved in batches, called waves, so that threads can start before the whole pack has arrived. */
import { copyBytes } from "../../base/bytes/bytes.js";
import { shared } from "../../base/bytes/columns.js";
import { linkDeltas, NONE } from "../delta/delta-forest.js";
import type { EntryTable } from "./entry-table.js";
import type { ResolveTask } from "./resolver.js";

/**
 * Builds the task for one wave. Its nodes are the unresolved `deltas`, the entries in their delta chains, and
 * `anchors`, which are resolved entries that ref deltas may have as bases. The nodes are numbered from 0, and
 * `packPositions` maps each to its entry.
 */
export function planWave(
  entries: EntryTable,
  path: string,
  deltas: number[],
  anchors: number[] = [],
): ResolveTask {
  const { hash, baseIds, baseIdNumbers } = entries;
  // Maps a pack position to its node's number plus one. Using 0 for "none" avoids filling this large array.
  const nodeOf = new Int32Array(entries.count);
  let lowest = entries.count;
  for (const first of deltas.concat(anchors)) {
    for (let at = first; at !== NONE && nodeOf[at] === 0; at = entries.bases[at]) {
      nodeOf[at] = 1;
      if (at < lowest) lowest = at;
    }
  }
  let count = 0;
  for (let packPosition = lowest; packPosition < entries.count; packPosition++)
    if (nodeOf[packPosition] !== 0) nodeOf[packPosition] = ++count;
  const packPositions = new Int32Array(count);
  const bases = new Int32Array(count);
  const offsets = shared(Float64Array, count);
  const types = shared(Uint8Array, count);
  const ids = shared(Uint8Array, count * hash.length);
  for (let packPosition = lowest; packPosition < entries.count; packPosition++) {
    const node = nodeOf[packPosition] - 1;
    if (node === NONE) continue;
    packPositions[node] = packPosition;
    bases[node] = entries.bases[packPosition] === NONE ? NONE : nodeOf[entries.bases[packPosition]] - 1;
    offsets[node] = entries.offsets[packPosition];
  }
  const isNew = shared(Uint8Array, count);
  for (const packPosition of deltas) isNew[nodeOf[packPosition] - 1] = 1;
  for (const packPosition of anchors)
    copyBytes(
      entries.ids,
      packPosition * hash.length,
      hash.length,
      ids,
      (nodeOf[packPosition] - 1) * hash.length,
    );

  const { firstChild, nextSibling } = linkDeltas(bases, count, offsets);
  const waiting = new Int32Array(baseIds.count).fill(NONE);
  const roots: number[] = [];
  let hasRefDeltas = false;
  for (let node = 0; node < count; node++) {
    const baseId = baseIdNumbers[packPositions[node]];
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
    packPositions: shared(Int32Array, packPositions),
    firstChild: shared(Int32Array, firstChild),
    nextSibling: shared(Int32Array, nextSibling),
    baseIds: shared(Uint8Array, baseIds.bytes.subarray(0, hasRefDeltas ? baseIds.count * hash.length : 0)),
    waiting: shared(Int32Array, hasRefDeltas ? waiting : 0),
    roots: shared(Int32Array, roots),
    counters: shared(Int32Array, 2),
  };
}

/** Copies the ids, types and flaws that a finished wave has computed into `entries`. */
export function recordWave(
  entries: EntryTable,
  { hash, packPositions, isNew, ids, types, flaws }: ResolveTask,
): void {
  for (let node = 0; node < packPositions.length; node++) {
    if (!isNew[node]) continue;
    const packPosition = packPositions[node];
    copyBytes(ids, node * hash.length, hash.length, entries.ids, packPosition * hash.length);
    entries.types[packPosition] = types[node];
    entries.flaws[packPosition] = flaws[node];
  }
}
