import { MiB } from "../../base/core/limits.js";

/** Settings for how well a pack is compressed. They must be plain data, because they are sent to worker threads. */
export interface PackSettings {
  /**
   * Which entries of existing packs are copied without a new delta search. "all" copies every entry that it can.
   * "deltas" copies the first pack's entries, but only the deltas of later packs. "none" copies nothing.
   */
  reuse: "all" | "deltas" | "none";
  /** How many preceding objects are tried as an object's delta base. `windowMemory` limits their total size. */
  window: number;
  windowMemory: number;
  /** The longest delta chain that a search may make. `copiedDepth` is the longest that is copied from a stored pack. */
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
