import { MiB } from "../../base/core/limits.js";

/** How hard a pack is compressed. Plain data, as threads get it too. */
export interface PackSettings {
  /** Which stored entries are copied: all that can be, all but the whole ones of smaller packs, or none. */
  reuse: "all" | "deltas" | "none";
  /** How many objects before each are tried as its base, and the memory that they may take. */
  window: number;
  windowMemory: number;
  /** The longest chain that a search makes, and the longest that is copied. */
  depth: number;
  copiedDepth: number;
  refDeltas: boolean;
  reproducible: boolean;
}

export const DUMP_SETTINGS: PackSettings = {
  reuse: "all",
  window: 10,
  windowMemory: 64 * MiB,
  depth: 50,
  copiedDepth: Infinity,
  refDeltas: false,
  reproducible: false,
};
