/**
 * Git's deltas: the sizes of the base and of the result, then instructions that either copy a range of the
 * base or insert up to 127 bytes.
 */
import { copyBytes } from "../../base/bytes/bytes.js";
import { withRoom } from "../../base/bytes/columns.js";
import { Copier } from "../../base/bytes/copier.js";
import { damaged } from "../../base/core/errors.js";
import { BLOCK_SIZE } from "../../base/core/limits.js";

/** The copy instructions of a delta that was applied. Each is three numbers: result offset, base offset and length. */
export class CopyList {
  runs = new Int32Array(96);
  used = 0;
}

const LONGEST_INSTRUCTION = 128;

/**
 * Reads a delta's instructions one by one. After `next`, the current instruction takes `length` bytes at the offset
 * `from`: from the base if `copies` is true, and otherwise from the delta itself.
 */
export class DeltaReader {
  baseSize = 0;
  resultSize = 0;
  copies = false;
  from = 0;
  length = 0;
  data: Uint8Array = new Uint8Array(0);
  at = 0;
  end = 0;
  #inserts: Copier | undefined;

  open(data: Uint8Array, end: number, start = 0): this {
    this.data = data;
    this.at = start;
    this.end = end;
    this.baseSize = this.#readSize();
    this.resultSize = this.#readSize();
    return this;
  }

  /**
   * Reads one instruction. Its first byte is one of:
   *
   *     0nnnnnnn  insert the n bytes that follow
   *     1sssoooo  copy from the base; each set bit says that one byte of the offset (o) or size (s) follows
   *
   * Both numbers come lowest byte first, a byte that is left out is 0, and a size of 0 means 65,536.
   */
  next(): void {
    const data = this.data;
    let at = this.at;
    const code = data[at++];
    this.copies = code >= 128;
    if (this.copies) {
      let from = code & 1 ? data[at++] : 0;
      if (code & 2) from |= data[at++] << 8;
      if (code & 4) from |= data[at++] << 16;
      if (code & 8) from += data[at++] * 0x1000000;
      let length = code & 16 ? data[at++] : 0;
      if (code & 32) length |= data[at++] << 8;
      if (code & 64) length |= data[at++] << 16;
      this.from = from;
      this.length = length || 0x10000;
      if (at <= this.end && from + this.length > this.baseSize)
        throw damaged("the delta reads past its base");
    } else {
      if (code === 0) throw damaged("the delta has an unknown instruction");
      this.from = at;
      this.length = code;
      at += code;
    }
    if (at > this.end) throw damaged("the delta is cut short");
    this.at = at;
  }

  expectBase(size: number): void {
    if (size !== this.baseSize) throw damaged("the delta is for a base of another size");
  }

  /** Checks that the instructions add up to `resultSize`, so that a false size cannot cause a huge allocation. */
  checkResultSize(): void {
    const start = this.at;
    let total = 0;
    while (this.at < this.end) {
      this.next();
      total += this.length;
    }
    if (total !== this.resultSize) throw wrongResultSize();
    this.at = start;
  }

  /** Writes the result to `out`, which has room for `resultSize` bytes from `outStart`. */
  apply(base: Copier, baseStart: number, out: Copier, outStart: number, copies?: CopyList): void {
    if (this.#inserts?.bytes !== this.data) this.#inserts = new Copier(this.data);
    const inserts = this.#inserts;
    let written = 0;
    if (copies) copies.used = 0;
    while (this.at < this.end) {
      this.next();
      const { from, length } = this;
      if (written + length > this.resultSize) throw wrongResultSize();
      if (this.copies) base.copy(baseStart + from, length, out, outStart + written);
      else inserts.copy(from, length, out, outStart + written);
      if (this.copies && copies) {
        if (copies.used + 3 > copies.runs.length) copies.runs = withRoom(copies.runs, copies.used + 3);
        copies.runs[copies.used++] = written;
        copies.runs[copies.used++] = from;
        copies.runs[copies.used++] = length;
      }
      written += length;
    }
    if (written !== this.resultSize) throw wrongResultSize();
  }

  /** Reads a size that is stored as seven bits in each byte, lowest first. A set top bit means that more follows. */
  #readSize(): number {
    let size = 0;
    for (let scale = 1; this.at < this.end && scale < 2 ** 53; scale *= 128) {
      const byte = this.data[this.at++];
      size += (byte & 127) * scale;
      if (byte < 128) return size;
    }
    throw damaged("the delta has a bad header");
  }
}

function wrongResultSize(): Error {
  return damaged("the delta's result is not the size that it states");
}

/** Bytes that can be read at any position, such as a scratch file. */
export interface RandomAccess {
  readonly size: number;
  read(buffer: Uint8Array, position: number): unknown;
}

/** Applies a delta of any size to a base of any size, and yields the result in blocks that share one buffer. */
export function* applyDeltaInBlocks(base: RandomAccess, delta: Iterable<Uint8Array>): Generator<Uint8Array> {
  const out = Buffer.allocUnsafe(BLOCK_SIZE);
  let used = 0;
  let total = 0;
  for (const reader of instructionsOf(delta)) {
    reader.expectBase(base.size);
    total += reader.length;
    if (total > reader.resultSize) throw wrongResultSize();
    for (let done = 0; done < reader.length; ) {
      const length = Math.min(reader.length - done, out.length - used);
      if (reader.copies) base.read(out.subarray(used, used + length), reader.from + done);
      else copyBytes(reader.data, reader.from + done, length, out, used);
      done += length;
      used += length;
      if (used < out.length) continue;
      yield out;
      used = 0;
    }
  }
  yield out.subarray(0, used);
}

/**
 * Yields one reused reader, positioned at each instruction in turn. Throws at the end if the result's size is wrong.
 */
export function* instructionsOf(delta: Iterable<Uint8Array>): Generator<DeltaReader> {
  const reader = new DeltaReader();
  const blocks = delta[Symbol.iterator]();
  let opened = false;
  let total = 0;
  for (let last = false; !last; ) {
    const block = blocks.next();
    last = block.done === true;
    reader.data = Buffer.concat([reader.data.subarray(reader.at), last ? Buffer.alloc(0) : block.value]);
    reader.at = 0;
    reader.end = reader.data.length;
    // Unless this is the last block, stop short of its end, where an instruction may continue in the next block.
    const safeEnd = last ? reader.end : reader.end - LONGEST_INSTRUCTION;
    if (!opened && (last || safeEnd > 0)) {
      reader.open(reader.data, reader.end);
      opened = true;
    }
    while (reader.at < safeEnd) {
      reader.next();
      total += reader.length;
      yield reader;
    }
  }
  if (total !== reader.resultSize) throw wrongResultSize();
}
