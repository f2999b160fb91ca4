import { withRoom } from "../../base/bytes/columns.js";
import { hexAt } from "../../base/bytes/hash.js";

/** Seeds the table's hash anew in each process, so that nobody can craft ids that collide in the table. */
const SEED = (Math.random() * 2 ** 31) | 0;

/**
 * A set of binary ids that numbers them from 0 as they are added. Callers use the numbers to index their own arrays.
 */
export class IdTable {
  count = 0;
  readonly idLength: number;
  /** The ids, where id `n` starts at `n * idLength`. The array is replaced when the table grows. */
  bytes: Uint8Array;
  /** A view of `bytes` as 32-bit words. */
  #words: Int32Array;
  /** A hash table with open addressing, kept at most half full. A slot holds an id's number plus one, or 0 if free. */
  #slots: Int32Array;
  readonly #key: Int32Array;

  constructor(idLength: number, expected = 32) {
    this.idLength = idLength;
    this.#key = new Int32Array(idLength / 4);
    this.#words = new Int32Array(Math.max(expected, 1) * this.#key.length);
    this.bytes = new Uint8Array(this.#words.buffer);
    this.#slots = new Int32Array(slotsFor(expected));
  }

  /** Makes a table from concatenated ids. A repeated id is added only once. */
  static of(ids: Uint8Array, idLength: number): IdTable {
    const table = new IdTable(idLength, ids.length / idLength);
    for (let at = 0; at < ids.length; at += idLength) table.add(ids, at);
    return table;
  }

  /** Returns the number of the id at the offset `at` in `source`, or -1 if the table does not have it. */
  find(source: Uint8Array, at: number): number {
    return this.#slots[this.#probe(source, at)] - 1;
  }

  /** Adds the id at the offset `at` in `source` if it is new, and returns its number. */
  add(source: Uint8Array, at: number): number {
    const slot = this.#probe(source, at);
    if (this.#slots[slot] !== 0) return this.#slots[slot] - 1;
    const key = this.#key;
    const start = this.count * key.length;
    if (start === this.#words.length) this.#growIds(this.count + 1);
    for (let i = 0; i < key.length; i++) this.#words[start + i] = key[i];
    this.#slots[slot] = ++this.count;
    if (this.count * 2 > this.#slots.length) this.#rehash(this.#slots.length * 4);
    return this.count - 1;
  }

  /** Makes room for this many ids in all, which saves growing in steps. */
  reserve(count: number): void {
    this.#growIds(count);
    if (slotsFor(count) > this.#slots.length) this.#rehash(slotsFor(count));
  }

  id(number: number): Uint8Array {
    return this.bytes.subarray(number * this.idLength, (number + 1) * this.idLength);
  }

  hex(number: number): string {
    return hexAt(this.bytes, number * this.idLength, this.idLength);
  }

  /** Copies an id into `#key`, and returns the slot that holds it, or else the free slot where it belongs. */
  #probe(source: Uint8Array, at: number): number {
    const key = this.#key;
    const length = key.length;
    for (let i = 0, from = at; i < length; i++, from += 4) {
      key[i] = source[from] | (source[from + 1] << 8) | (source[from + 2] << 16) | (source[from + 3] << 24);
    }
    const words = this.#words;
    const slots = this.#slots;
    const mask = slots.length - 1;
    for (let slot = mix(key, 0, length) & mask; ; slot = (slot + 1) & mask) {
      if (slots[slot] === 0) return slot;
      const start = (slots[slot] - 1) * length;
      let i = 0;
      while (i < length && words[start + i] === key[i]) i++;
      if (i === length) return slot;
    }
  }

  #growIds(count: number): void {
    this.#words = withRoom(this.#words, count * this.#key.length);
    this.bytes = new Uint8Array(this.#words.buffer);
  }

  /** Rehashes every id into a new table of slots, whose count is a power of two. */
  #rehash(slotCount: number): void {
    const length = this.#key.length;
    const slots = new Int32Array(slotCount);
    const mask = slots.length - 1;
    for (let number = 0; number < this.count; number++) {
      let slot = mix(this.#words, number * length, length) & mask;
      while (slots[slot] !== 0) slot = (slot + 1) & mask;
      slots[slot] = number + 1;
    }
    this.#slots = slots;
  }
}

function slotsFor(count: number): number {
  return 2 ** Math.ceil(Math.log2(count * 2 + 2));
}

function mix(words: Int32Array, start: number, length: number): number {
  let hash = SEED;
  for (let i = 0; i < length; i++) {
    hash = Math.imul(hash ^ words[start + i], 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}
