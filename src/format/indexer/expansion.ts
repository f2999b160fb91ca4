import { checkParsedSize, KiB, LARGE_OBJECT, Limit } from "../../base/core/limits.js";
import { DeltaReader } from "../delta/delta.js";
import { HEADROOM } from "../object/id.js";
import { BLOB } from "../object/types.js";
import type { EntryHeader } from "../pack/entry.js";

/**
 * Added to a pack's size when computing how much the pack expands, because a valid thin pack of a few bytes may hold a
 * delta for a large file.
 */
const ALLOWANCE = 256 * KiB;

/**
 * Adds up the expanded sizes of a pack's entries as they arrive, to refuse a decompression bomb before it is expanded.
 */
export class ExpansionGuard {
  readonly #objectSize = new Limit("GITBALE_MAX_OBJECT_SIZE");
  readonly #parsedSize = new Limit("GITBALE_MAX_METADATA_SIZE");
  readonly #expansion = new Limit("GITBALE_MAX_EXPANSION");
  readonly #delta = new DeltaReader();
  #total = 0;

  /**
   * Checks a pack entry against the size limits. `buffer` holds `length` inflated bytes of the entry, from `HEADROOM`
   * on: the whole entry or its first block. Call it only once those bytes have arrived, so that a size from a header
   * with no data behind it is never counted.
   */
  admit({ kind, size, isDelta }: EntryHeader, buffer: Uint8Array, length: number, packSize: number): void {
    const expanded = isDelta ? this.#resultSize(buffer, length, length === size) : size;
    this.#objectSize.check(expanded, "the size of an object");
    if (!isDelta && kind !== BLOB) checkParsedSize(size, this.#parsedSize);
    this.#total += expanded;
    this.#expansion.check(this.#total / (packSize + ALLOWANCE), "the ratio by which the pack expands");
  }

  #resultSize(buffer: Uint8Array, length: number, isWhole: boolean): number {
    const delta = this.#delta.open(buffer, HEADROOM + length, HEADROOM);
    // Check a large stated size first, so that a false size is reported as damage and not as exceeding a limit.
    if (isWhole && delta.resultSize > LARGE_OBJECT) delta.checkResultSize();
    return delta.resultSize;
  }
}
