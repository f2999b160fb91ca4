export const NONE = -1;

/** Pack entries as trees: each delta is a child of its base. */
export interface DeltaForest {
  offsets: Float64Array;
  firstChild: Int32Array;
  nextSibling: Int32Array;
  inflated?: InflatedDeltas;
}

/** Deltas that are already inflated in memory. A node whose range is empty must be read from the pack. */
export interface InflatedDeltas {
  bytes: Uint8Array;
  starts: Int32Array;
  ends: Int32Array;
}

/**
 * Builds the forest from each node's base, which is negative for a root. Among a node's children, the child with the
 * largest subtree comes last. A walk frees a base on entering its last child, and keeps the base only while it is in a
 * smaller subtree. So the walk holds at most log2(count) objects at once.
 */
export function linkDeltas(bases: Int32Array, count: number, offsets: Float64Array): DeltaForest {
  const weights = subtreeSizes(bases, count);
  const firstChild = new Int32Array(count).fill(NONE);
  const nextSibling = new Int32Array(count).fill(NONE);
  for (let node = 0; node < count; node++) {
    const base = bases[node];
    if (base >= 0 && (firstChild[base] === NONE || weights[node] >= weights[firstChild[base]]))
      firstChild[base] = node;
  }
  // So far, each node's list of children holds only the child with the largest subtree. Put the other children first.
  const heaviest = firstChild.slice();
  for (let node = count - 1; node >= 0; node--) {
    const base = bases[node];
    if (base < 0 || heaviest[base] === node) continue;
    nextSibling[node] = firstChild[base];
    firstChild[base] = node;
  }
  return { offsets, firstChild, nextSibling };
}

/**
 * Counts the nodes in each subtree. Delta chains can be too long for recursion, so a node adds its count to its base's
 * once all of its own children have been counted.
 */
function subtreeSizes(bases: Int32Array, count: number): Int32Array {
  const sizes = new Int32Array(count).fill(1);
  const uncounted = new Int32Array(count);
  for (let node = 0; node < count; node++) if (bases[node] >= 0) uncounted[bases[node]]++;
  for (let leaf = 0; leaf < count; leaf++) {
    for (let node = leaf; uncounted[node] === 0 && bases[node] >= 0; node = bases[node]) {
      uncounted[node] = NONE;
      sizes[bases[node]] += sizes[node];
      uncounted[bases[node]]--;
    }
  }
  return sizes;
}
