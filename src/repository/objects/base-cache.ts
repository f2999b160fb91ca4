import { view } from "../../base/bytes/bytes.js";
import { withRoom } from "../../base/bytes/columns.js";
import { MiB } from "../../base/core/limits.js";
import type { Content } from "../../format/object/content.js";
import { HEADROOM } from "../../format/object/id.js";

const GENERATION_BYTES = 12 * MiB;
const BYTES_PER_ENTRY = 100;

/**
 * One half of `BaseCache`. Its objects share one buffer, because allocating a buffer for an object costs more than
 * copying the object.
 */
class Generation {
  readonly entries = new Map<number, { type: number; start: number; end: number }>();
  bytes = new Uint8Array(0);
  used = 0;
}

/**
 * A cache of expanded delta bases, by a numeric key. New objects go into the young generation. When that is full, the
 * old generation is dropped and the young generation becomes the old.
 */
export class BaseCache {
  #young = new Generation();
  #old = new Generation();

  /** Copies the cached object into `out`. Returns false if the cache does not have it. */
  recall(key: number, out: Content): boolean {
    const young = this.#young.entries.get(key);
    const entry = young ?? this.#old.entries.get(key);
    if (!entry) return false;
    out.assign(entry.type, view((young ? this.#young : this.#old).bytes, entry.start, entry.end));
    if (!young) this.remember(key, out);
    return true;
  }

  remember(key: number, { type, size, buffer }: Content): void {
    if (size > GENERATION_BYTES) return;
    if (this.#young.used + size + this.#young.entries.size * BYTES_PER_ENTRY > GENERATION_BYTES) {
      [this.#young, this.#old] = [this.#old, this.#young];
      this.#young.entries.clear();
      this.#young.used = 0;
    }
    const young = this.#young;
    const start = young.used;
    young.used += size;
    // Past 1 MiB the cache is likely to fill, so allocate the full size at once: growing in steps leaves garbage.
    young.bytes = withRoom(young.bytes, young.used > MiB ? GENERATION_BYTES : young.used);
    young.bytes.set(view(buffer, HEADROOM, HEADROOM + size), start);
    young.entries.set(key, { type, start, end: young.used });
  }
}
