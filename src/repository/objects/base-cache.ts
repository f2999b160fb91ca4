import { view } from "../../base/bytes/bytes.js";
import { withRoom } from "../../base/bytes/columns.js";
import { MiB } from "../../base/core/limits.js";
import type { Content } from "../../format/object/content.js";
import { HEADROOM } from "../../format/object/id.js";

const GENERATION_BYTES = 12 * MiB;
const BYTES_AN_ENTRY = 100;

/** Its objects lie back to back, as memory of its own for each would cost more than the copy. */
class Generation {
  readonly entries = new Map<number, { type: number; start: number; end: number }>();
  bytes = new Uint8Array(0);
  used = 0;
}

/** Expanded objects by a number. It has two generations, and drops the older when the younger is full. */
export class BaseCache {
  #young = new Generation();
  #old = new Generation();

  /** Says whether it has put the object into `out`. */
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
    if (this.#young.used + size + this.#young.entries.size * BYTES_AN_ENTRY > GENERATION_BYTES) {
      [this.#young, this.#old] = [this.#old, this.#young];
      this.#young.entries.clear();
      this.#young.used = 0;
    }
    const young = this.#young;
    const start = young.used;
    young.used += size;
    // A cache that has come this far will fill up, and growing in steps would leave garbage.
    young.bytes = withRoom(young.bytes, young.used > MiB ? GENERATION_BYTES : young.used);
    young.bytes.set(view(buffer, HEADROOM, HEADROOM + size), start);
    young.entries.set(key, { type, start, end: young.used });
  }
}
