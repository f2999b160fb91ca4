/** An increment cannot fill a gap in earlier bundles, so a chain goes on only while its source lacks the same objects. */
import { hasCode } from "../../../base/core/errors.js";
import type { Chain } from "./chain.js";
import type { SourceObjects } from "./source-objects.js";

/** The first half of a partial clone's digest stands for its shallow boundary, and the second for its absent objects. */
const HALF = 32;
const UNKNOWN = "0".repeat(HALF);

export interface Gaps {
  /** For the coverage. */
  gaps: string | null;
  /** The earlier chain, if it can go on. */
  chain: Chain | undefined;
  /** Set if it goes on though damage hides what the source lacks. */
  damage?: string;
}

/** `wanted` are the ids to be saved. */
export async function findGaps(
  objects: SourceObjects,
  isPartial: boolean,
  wanted: string[],
  earlier: Chain | undefined,
): Promise<Gaps> {
  const boundary = objects.boundary();
  const withGaps = (gaps: string | null): Gaps => ({
    gaps,
    chain: earlier?.coverage.gaps === gaps ? earlier : undefined,
  });
  if (boundary === null || !isPartial) return withGaps(boundary);
  const start = boundary.slice(0, HALF);
  try {
    return withGaps(start + (await objects.digestOfAbsent(wanted)).slice(0, HALF));
  } catch (error) {
    if (!hasCode(error, "DAMAGED")) throw error;
    // A new chain would fail on the damage, and today's work must be saved. The first sound backup begins one.
    const gaps = start + UNKNOWN;
    if (!earlier?.coverage.gaps?.startsWith(start)) return { gaps, chain: undefined };
    return { gaps, chain: { ...earlier, coverage: { ...earlier.coverage, gaps } }, damage: error.message };
  }
}
