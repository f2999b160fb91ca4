/** An increment cannot fill a gap in earlier bundles, so a chain goes on only while its source lacks the same objects. */
import { hasCode } from "../../../base/core/errors.js";
import type { SourceObjects } from "../objects/source-objects.js";
import type { Chain, SavedChain } from "./chain.js";

/** The first half of a partial clone's digest stands for its shallow boundary, and the second for its absent objects. */
const HALF = 32;
const UNKNOWN = "0".repeat(HALF);

interface GapsRequest {
  objects: SourceObjects;
  isPartial: boolean;
  /** The ids to be saved. */
  wanted: string[];
  earlier: Chain | undefined;
  /** With no chain, it begins one. */
  extend(chain: Chain | undefined, gaps: string | null): Promise<SavedChain>;
  /** Hears of damage for which the earlier chain went on, though it may lack what the source has by now. */
  onDamage(message: string, gaps: string | undefined): void;
}

export async function extendUnlessGapsDiffer(request: GapsRequest): Promise<SavedChain> {
  const { objects, earlier, extend } = request;
  const extendWith = (gaps: string | null): Promise<SavedChain> =>
    extend(earlier?.coverage.gaps === gaps ? earlier : undefined, gaps);
  const boundary = objects.boundary();
  if (boundary === null || !request.isPartial) return extendWith(boundary);
  const start = boundary.slice(0, HALF);
  let gaps: string | undefined;
  try {
    gaps = start + (await objects.digestOfAbsent(request.wanted)).slice(0, HALF);
    return await extendWith(gaps);
  } catch (error) {
    const canGoOn = earlier?.coverage.gaps?.startsWith(start) && earlier.coverage.gaps !== gaps;
    if (!hasCode(error, "DAMAGED") || !earlier || !canGoOn) throw error;
    // Damage to what the store has already must not keep today's work out. The first sound backup begins a new chain.
    const unknown = start + UNKNOWN;
    const saved = await extend({ ...earlier, coverage: { ...earlier.coverage, gaps: unknown } }, unknown);
    request.onDamage(error.message, gaps);
    return saved;
  }
}
