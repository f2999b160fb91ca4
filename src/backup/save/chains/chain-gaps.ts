/**
 * A shallow or partial clone lacks objects, and so do its bundles. An incremental bundle cannot add the objects that
 * earlier bundles left out. So a chain of bundles is extended only while the clone lacks the same objects as before.
 */
import { hasCode } from "../../../base/core/errors.js";
import { sha256 } from "../../../store/records/manifest.js";
import type { PartState } from "../../../store/records/state.js";
import type { SourceObjects } from "../objects/source-objects.js";
import { type ChainPlan, NEW_CHAIN, type SavedChain } from "./chain.js";

/**
 * The length of half a digest. For a partial clone, the first half of the `gaps` digest covers the shallow boundary,
 * and the second half covers the absent objects.
 */
const HALF = 32;
const UNKNOWN = "0".repeat(HALF);

interface GapsRequest {
  objects: SourceObjects;
  state: PartState;
  /** The ids to be saved. */
  wanted: string[];
  plan: ChainPlan;
  extend(plan: ChainPlan, gaps: string | null): Promise<SavedChain>;
  /**
   * Called if damage in the source has prevented a new chain. The old chain then goes on, and may lack objects that
   * the clone has fetched since.
   */
  onDamage(message: string, gaps: string | undefined): void;
}

/**
 * Computes a digest of what the source lacks, and passes it to `extend`. If the last backup recorded the same digest,
 * `extend` gets `plan` and continues the chain. Otherwise it gets `NEW_CHAIN`.
 */
export async function extendUnlessGapsDiffer(request: GapsRequest): Promise<SavedChain> {
  const { objects, state, plan, extend } = request;
  const formerGaps = plan.earlier?.coverage.gaps;
  const extendWith = (gaps: string | null): Promise<SavedChain> =>
    extend(formerGaps === gaps ? plan : NEW_CHAIN, gaps);
  const boundary = sha256(state.shallow.join("\n"));
  if (state.filter === null) return extendWith(state.shallow.length > 0 ? boundary : null);
  const start = boundary.slice(0, HALF);
  let gaps: string | undefined;
  try {
    gaps = start + (await objects.digestOfAbsent(request.wanted)).slice(0, HALF);
    return await extendWith(gaps);
  } catch (error) {
    if (!hasCode(error, "DAMAGED") || !formerGaps?.startsWith(start) || formerGaps === gaps) throw error;
    // The source is too damaged for a new chain. The old chain may still hold sound copies of the damaged objects, so
    // it is extended to save the new work. `UNKNOWN` matches no digest, so the first backup after a repair begins a new
    // chain.
    const saved = await extend(plan, start + UNKNOWN);
    request.onDamage(error.message, gaps);
    return saved;
  }
}
