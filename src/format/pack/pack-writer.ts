import { createHash, type Hash } from "node:crypto";
import { copyBytes } from "../../base/bytes/bytes.js";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { BLOCK_SIZE, SMALL_BLOCK_SIZE } from "../../base/core/limits.js";
import { LONGEST_ENTRY_HEADER, OFFSET_DELTA, packHeader, REF_DELTA, writeEntryHeader } from "./entry.js";

/** Writes a pack's bytes into blocks. The caller takes the finished blocks from `ready` as it goes. */
export class PackWriter {
  readonly ready: Buffer[] = [];
  readonly #hash: HashAlgorithm;
  readonly #hasher: Hash;
  readonly #spare: Buffer[];
  #block: Buffer = Buffer.allocUnsafeSlow(SMALL_BLOCK_SIZE);
  #used = 0;
  #flushed = 0;
  /** Bytes that `writeLater` has not copied yet. */
  #source: Uint8Array = this.#block;
  #sourceStart = 0;
  #sourceEnd = 0;

  /** The caller may return used blocks through `spare`. Reusing a block is faster than writing to new memory. */
  constructor(hash: HashAlgorithm, count: number, spare: Buffer[] = []) {
    this.#spare = spare;
    this.#hash = hash;
    this.#hasher = createHash(hash.name);
    const header = packHeader(count);
    this.write(header, 0, header.length);
  }

  /** Where the next entry will start. */
  get offset(): number {
    return this.#flushed + this.#used + this.#sourceEnd - this.#sourceStart;
  }

  beginWhole(type: number, size: number): void {
    this.#begin(type, size, 0);
  }

  beginOffsetDelta(size: number, baseOffset: number): void {
    this.#begin(OFFSET_DELTA, size, this.offset - baseOffset);
  }

  beginRefDelta(size: number, baseId: Uint8Array, at: number): void {
    this.#begin(REF_DELTA, size, 0);
    this.write(baseId, at, at + this.#hash.length);
  }

  write(bytes: Uint8Array, start: number, end: number): void {
    this.writeLater(bytes, start, end);
    this.settle();
  }

  /** Like `write`, but delays the copy to join adjacent ranges. The caller must not change `bytes` until `settle`. */
  writeLater(bytes: Uint8Array, start: number, end: number): void {
    if (bytes !== this.#source || start !== this.#sourceEnd) {
      this.settle();
      this.#source = bytes;
      this.#sourceStart = start;
    }
    this.#sourceEnd = end;
  }

  /** Copies the bytes that `writeLater` has put off. */
  settle(): void {
    const bytes = this.#source;
    const start = this.#sourceStart;
    const end = this.#sourceEnd;
    this.#sourceStart = end;
    for (let at = start; at < end; ) {
      const length = Math.min(end - at, this.#block.length - this.#used);
      copyBytes(bytes, at, length, this.#block, this.#used);
      at += length;
      this.#used += length;
      if (this.#used === this.#block.length) this.#flush();
    }
  }

  finish(): void {
    this.settle();
    this.#flush(true);
    this.ready.push(this.#hasher.digest());
  }

  #begin(kind: number, size: number, distance: number): void {
    this.settle();
    if (this.#used + LONGEST_ENTRY_HEADER > this.#block.length) this.#flush();
    this.#used = writeEntryHeader(this.#block, this.#used, kind, size, distance);
  }

  #flush(isLast = false): void {
    if (this.#used === 0) return;
    const block = this.#block.subarray(0, this.#used);
    this.#hasher.update(block);
    this.ready.push(block);
    this.#flushed += this.#used;
    this.#used = 0;
    if (isLast) return;
    const spare = this.#spare.pop()?.buffer;
    this.#block = spare?.byteLength === BLOCK_SIZE ? Buffer.from(spare) : Buffer.allocUnsafeSlow(BLOCK_SIZE);
  }
}
