import { checkParsedSize, KiB, LARGE_OBJECT, Limit } from "../../base/core/limits.js";
import { DeltaReader } from "../delta/delta.js";
import { HEADROOM } from "../object/id.js";
import { BLOB } from "../object/types.js";
import type { EntryHeader } from "../pack/entry.js";

/** A thin pack of a few bytes may change a large file, so every pack counts as this much larger. */
const ALLOWANCE = 256 * KiB;

/** Adds up what a pack's entries expand to as they arrive, so that a bomb is refused before any delta is applied. */
export class ExpansionGuard {
  readonly #objectSize = new Limit("GITBALE_MAX_OBJECT_SIZE");
  readonly #parsedSize = new Limit("GITBALE_MAX_METADATA_SIZE");
  readonly #expansion = new Limit("GITBALE_MAX_EXPANSION");
  readonly #delta = new DeltaReader();
  #total = 0;

  /** `buffer` has the inflated entry after `HEADROOM`, or its first block: a size counts only once bytes have come to back it. */
  admit({ kind, size, isDelta }: EntryHeader, buffer: Uint8Array, length: number, packSize: number): void {
    const expanded = isDelta ? this.#resultSize(buffer, length, length === size) : size;
    this.#objectSize.check(expanded, "the size of an object");
    if (!isDelta && kind !== BLOB) checkParsedSize(size, this.#parsedSize);
    this.#total += expanded;
    this.#expansion.check(this.#total / (packSize + ALLOWANCE), "the ratio by which the pack expands");
  }

  #resultSize(buffer: Uint8Array, length: number, isWhole: boolean): number {
    const delta = this.#delta.open(buffer, HEADROOM + length, HEADROOM);
    // One that lies is damaged, and not too large.
    if (isWhole && delta.resultSize > LARGE_OBJECT) delta.checkResultSize();
    return delta.resultSize;
  }
}
