/** When a chain of store format 2 is merged, and from where. */
import type { DataFile } from "../../../store/records/manifest.js";
import { type Chain, startOf } from "./chain.js";

export const LONGEST_CHAIN = 40;

/** What a night may need that borrows bundles and cuts its own. */
const SPARE = 4;

/** Every manifest lists its chain, so a longer one costs more each night than merging it saves. */
const MOST_INCREMENTS = 20;

/** A first snapshot is cut into no more bundles, which leaves room for increments. */
export const MOST_FIXED = 28;

/** How many bundles of a chain stay when it grows next. The others are merged into the new one. */
export function lengthToKeep(bundles: Pick<DataFile, "size">[], fixed = bundles.length): number {
  const isDue = bundles.length >= Math.min(fixed + MOST_INCREMENTS, LONGEST_CHAIN - SPARE);
  return isDue ? mergePoint(bundles, fixed) : bundles.length;
}

/** The start of a chain that the next bundle builds on. */
export function keptPartOf(chain: Chain): Chain | undefined {
  return startOf(chain, lengthToKeep(chain.bundles, chain.coverage.fixed));
}

/**
 * Where the newest bundles begin that are best replaced by one, at `first` or later. Older snapshots keep them, so
 * their bytes are stored twice. Dividing by the cube of their number favours a merge that frees many places, yet
 * leaves a large bundle alone until those after it have grown. Lower powers merge too often.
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
