import { copyBytes } from "../../base/bytes/bytes.js";
import { shared } from "../../base/bytes/columns.js";
import { MiB } from "../../base/core/limits.js";
import type { InflatedDeltas } from "../delta/delta-forest.js";

const SIZE = 8 * MiB;

/**
 * Keeps the deltas that the first pass has inflated for one wave (a batch of deltas, see `waves.ts`), so that the
 * second pass need not inflate them again.
 */
export class DeltaBuffer {
  readonly #bytes = shared(Uint8Array, SIZE);
  #firstPosition = 0;
  /**
   * The delta at pack position `#firstPosition + i` spans `#bounds[i]` to `#bounds[i + 1]`, empty if it was not kept.
   */
  #bounds = [0];

  get isNearlyFull(): boolean {
    return this.#used > SIZE * 0.75;
  }

  get #used(): number {
    return this.#bounds[this.#bounds.length - 1];
  }

  clear(): this {
    this.#bounds = [0];
    return this;
  }

  /** Keeps a delta if there is room for it. */
  add(packPosition: number, source: Uint8Array, start: number, length: number): void {
    const used = this.#used;
    if (used + length > SIZE) return;
    if (this.#bounds.length === 1) this.#firstPosition = packPosition;
    while (this.#bounds.length <= packPosition - this.#firstPosition) this.#bounds.push(used);
    copyBytes(source, start, length, this.#bytes, used);
    this.#bounds.push(used + length);
  }

  /** Returns where this buffer holds the delta of each of the given pack entries. */
  locate(packPositions: Int32Array): InflatedDeltas {
    const starts = shared(Int32Array, packPositions.length);
    const ends = shared(Int32Array, packPositions.length);
    for (let node = 0; node < packPositions.length; node++) {
      const i = packPositions[node] - this.#firstPosition;
      if (i < 0 || i + 1 >= this.#bounds.length) continue;
      starts[node] = this.#bounds[i];
      ends[node] = this.#bounds[i + 1];
    }
    return { bytes: this.#bytes, starts, ends };
  }
}
