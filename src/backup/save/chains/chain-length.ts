/** A restore reads a whole chain of bundles, so these rules say when a long chain is merged or begun again. */
import { MiB } from "../../../base/core/limits.js";
import { totalSize } from "../../../store/backends/store.js";
import type { DataFile } from "../../../store/records/manifest.js";

/** The most bundles that a chain of store format 2 may have. */
export const LONGEST_CHAIN = 40;

/**
 * A chain is merged when it is this many bundles short of `LONGEST_CHAIN`, as a backup that shares history with forks
 * may add several bundles at once.
 */
const SPARE = 4;

/**
 * A chain is merged once it has this many incremental bundles. Every manifest lists all bundles of its chain, so longer
 * lists would cost more space than a merge does.
 */
const MOST_INCREMENTS = 20;

/** The most bundles that a chain's first snapshot may have. These first bundles are never merged. */
export const MOST_FIXED = 28;

/** The most bundles that a chain of store format 1 may have. */
const LONGEST_UNMERGED_CHAIN = 30;

/**
 * Whether to begin a new chain in store format 1, which cannot merge bundles: the chain is long, or its increments
 * are larger than its first bundle.
 */
export function isDueForRestart([first, ...increments]: DataFile[]): boolean {
  return increments.length + 1 >= LONGEST_UNMERGED_CHAIN || totalSize(increments) > Math.max(first.size, MiB);
}

/**
 * How many of a chain's bundles the next snapshot keeps. The later bundles are merged into the new bundle. The first
 * `fixed` bundles are always kept.
 */
export function lengthToKeep(bundles: Pick<DataFile, "size">[], fixed = bundles.length): number {
  const isDue = bundles.length >= Math.min(fixed + MOST_INCREMENTS, LONGEST_CHAIN - SPARE);
  return isDue ? mergePoint(bundles, fixed) : bundles.length;
}

/**
 * Returns the position, at `first` or later, from which the newest bundles are best merged into one. A merge costs
 * space, as older snapshots still need the original bundles. The chosen merge has the lowest ratio of its bytes to the
 * cube of its number of bundles. That favours merging many bundles at once, yet leaves a large bundle alone until the
 * bundles after it have grown. With a lower power than the cube, merges come too often.
 */
export function mergePoint(bundles: Pick<DataFile, "size">[], first: number): number {
  let best = { position: bundles.length - 1, cost: Infinity };
  let bytes = 0;
  for (let position = bundles.length - 1; position >= Math.max(1, first); position--) {
    bytes += bundles[position].size;
    const cost = bytes / (bundles.length - position) ** 3;
    if (cost <= best.cost) best = { position, cost };
  }
  return best.position;
}
