import { copyBytes } from "../../base/bytes/bytes.js";

/** The length of the shortest match that is looked for. The base is indexed in blocks of this size. */
const BLOCK = 16;
const MOST_CANDIDATES = 32;
/** `#filter` is indexed by this many more bits of a hash than `#chains` is, so it has eight bits for each chain. */
const FILTER_BITS = 3;
const LARGEST_IDLE_ROOM = 1 << 21;
const LONG_ENOUGH = 4096;
/** The longest copy that every reader of version 2 packs accepts. */
const LONGEST_COPY = 0x10000;

function hashBlock(words: DataView, at: number): number {
  const first = Math.imul(words.getInt32(at, true), 0x9e3779b1) + words.getInt32(at + 4, true);
  const second = Math.imul(words.getInt32(at + 8, true), 0x85ebca6b) + words.getInt32(at + 12, true);
  return Math.imul(Math.imul(first, 0xc2b2ae35) ^ second, 0x27d4eb2f);
}

/** An object's data, to be used as the base or the target of a delta. It is indexed when first used as a base. */
export class DeltaSubject {
  data: Uint8Array = new Uint8Array(0);
  words: DataView = new DataView(this.data.buffer);
  /**
   * A hash table of the data's blocks: first the head of each chain, then the next block after each block. The values
   * are block numbers plus one, and 0 ends a chain.
   */
  #chains = new Int32Array(0);
  /** A bit for each hash that some block has. It is smaller than `#chains`, so it rules out most misses cheaply. */
  #filter = new Uint8Array(0);
  #isIndexed = false;
  #bits = 4;

  /**
   * Prepares for a new object of `size` bytes, which the caller then copies into `data`. The buffers are reused,
   * because allocating new ones would cost more than the delta search itself.
   */
  reset(size: number): void {
    const room = this.words.byteLength;
    if (size > room || room > Math.max(8 * size, LARGEST_IDLE_ROOM)) {
      this.words = new DataView(new ArrayBuffer(roomFor(size)));
      this.#chains = new Int32Array(0);
      this.#filter = new Uint8Array(0);
    }
    this.data = new Uint8Array(this.words.buffer, 0, size);
    this.#isIndexed = false;
  }

  /** Writes to `out` a delta from this object to `target`. Returns its size, or 0 if it would exceed `limit` bytes. */
  encode(target: DeltaSubject, out: Uint8Array, limit: number): number {
    const chains = this.#isIndexed ? this.#chains : this.#buildIndex();
    const heads = 1 << this.#bits;
    const shift = 32 - this.#bits;
    const filter = this.#filter;
    const filterShift = shift - FILTER_BITS;
    const base = this.words;
    const baseSize = this.data.length;
    const { data, words } = target;
    const size = data.length;
    let used = writeSize(out, writeSize(out, 0, baseSize), size);
    // Bytes from `pending` to `at` have no match yet.
    let pending = 0;
    for (let at = 0; at + BLOCK <= size; ) {
      // Give up once the unmatched bytes exceed the limit. Allow one extra block, as a match may grow backwards.
      const last = Math.min(size - BLOCK, limit - used + pending + BLOCK);
      let hash = hashBlock(words, at);
      while (at < last && !hasBit(filter, hash >>> filterShift)) hash = hashBlock(words, ++at);
      let from = 0;
      let length = BLOCK - 1;
      let block = chains[hash >>> shift];
      for (let tries = MOST_CANDIDATES; block !== 0 && tries > 0 && length < LONG_ENOUGH; tries--) {
        const start = (block - 1) * BLOCK;
        const most = Math.min(baseSize - start, size - at);
        // To beat the best match so far, a candidate must match at the place where that match ends. Comparing those
        // four bytes first rules out most candidates.
        if (
          most > length &&
          base.getInt32(start + length - 3, true) === words.getInt32(at + length - 3, true)
        ) {
          const matched = matchLength(base, start, words, at, most);
          if (matched > length) {
            length = matched;
            from = start;
          }
        }
        block = chains[heads + block - 1];
      }
      if (length < BLOCK) {
        if (used + ++at - pending - BLOCK > limit) return 0;
        continue;
      }
      // Matches are found only at the base's block boundaries, so grow this one backwards.
      for (; at > pending && from > 0 && data[at - 1] === this.data[from - 1]; length++) {
        at--;
        from--;
      }
      used = writeCopies(out, writeInserts(out, used, data, pending, at), from, length);
      if (used > limit) return 0;
      at += length;
      pending = at;
    }
    used = writeInserts(out, used, data, pending, size);
    return used > limit ? 0 : used;
  }

  #buildIndex(): Int32Array {
    const blocks = Math.floor(this.data.length / BLOCK);
    this.#bits = 4;
    while (1 << this.#bits < blocks * 2) this.#bits++;
    const heads = 1 << this.#bits;
    const shift = 32 - this.#bits;
    if (heads + blocks > this.#chains.length) this.#chains = new Int32Array(heads + heads / 2);
    const chains = this.#chains.fill(0, 0, heads);
    if (heads > this.#filter.length) this.#filter = new Uint8Array(heads);
    const filter = this.#filter.fill(0, 0, heads);
    const { words } = this;
    // Insert blocks backwards, so that each chain starts with its earliest block, which allows the longest match.
    for (let block = blocks - 1; block >= 0; block--) {
      const hash = hashBlock(words, block * BLOCK);
      const head = hash >>> shift;
      filter[head] |= 1 << ((hash >>> (shift - FILTER_BITS)) & 7);
      chains[heads + block] = chains[head];
      chains[head] = block + 1;
    }
    this.#isIndexed = true;
    return chains;
  }
}

/** Returns the size of the output buffer that `encode` needs for a target of this size, whatever its limit is. */
export function deltaRoom(size: number): number {
  return size + Math.ceil(size / 64) + 64;
}

/** Rounds a buffer size up generously. Unwritten memory costs nothing, while each reallocation leaves garbage. */
function roomFor(size: number): number {
  return 2 ** Math.ceil(Math.log2(Math.max(size, 1) * 1.5));
}

function hasBit(bits: Uint8Array, bit: number): boolean {
  return (bits[bit >>> 3] & (1 << (bit & 7))) !== 0;
}

function matchLength(a: DataView, from: number, b: DataView, at: number, most: number): number {
  let length = 0;
  for (; length + 8 <= most; length += 8) {
    const low = a.getInt32(from + length, true) ^ b.getInt32(at + length, true);
    const high = a.getInt32(from + length + 4, true) ^ b.getInt32(at + length + 4, true);
    // The words are little-endian, so the lowest differing bit is in the first differing byte.
    if (low !== 0) return length + ((31 - Math.clz32(low & -low)) >> 3);
    if (high !== 0) return length + 4 + ((31 - Math.clz32(high & -high)) >> 3);
  }
  while (length < most && a.getUint8(from + length) === b.getUint8(at + length)) length++;
  return length;
}

function writeSize(out: Uint8Array, start: number, size: number): number {
  let at = start;
  let rest = size;
  for (; rest >= 128; rest >>>= 7) out[at++] = 128 | (rest & 127);
  out[at] = rest;
  return at + 1;
}

function writeInserts(out: Uint8Array, start: number, data: Uint8Array, from: number, end: number): number {
  let at = start;
  for (let next = from; next < end; next += 127) {
    const length = Math.min(127, end - next);
    out[at] = length;
    copyBytes(data, next, length, out, at + 1);
    at += length + 1;
  }
  return at;
}

function writeCopies(out: Uint8Array, start: number, from: number, length: number): number {
  let at = start;
  for (let done = 0; done < length; done += LONGEST_COPY) {
    const codeAt = at++;
    const size = Math.min(LONGEST_COPY, length - done);
    let code = 128;
    // A copy instruction has four bytes of offset and two of size. A byte that is zero is left out.
    for (let field = 0; field < 6; field++) {
      const byte = (field < 4 ? (from + done) >>> (8 * field) : size >>> (8 * (field - 4))) & 255;
      if (byte === 0) continue;
      out[at++] = byte;
      code |= 1 << field;
    }
    out[codeAt] = code;
  }
  return at;
}
