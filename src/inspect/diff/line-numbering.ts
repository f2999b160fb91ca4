/** Gives each distinct line of two files a number, which is cheap to compare. A common start and end are skipped. */
import { searchSorted } from "../../base/bytes/columns.js";
import type { TextLines } from "./text-lines.js";

/** Common starts and ends are compared in pieces of this size, which is large enough to repay a call of `compare`. */
const STRIDE = 1024;
/** Seeds the hash anew in each process, so that nobody can craft lines that collide in the table. */
const SEED = (Math.random() * 2 ** 31) | 0;

export interface NumberedLines {
  /** How many lines at the start are the same in both files. These, and the common lines at the end, get no numbers. */
  skipped: number;
  /**
   * The number of each line of the old file, and in `b` of the new. Equal lines have equal numbers, all below `count`.
   */
  a: Int32Array;
  b: Int32Array;
  count: number;
}

export function numberLines(old: TextLines, next: TextLines): NumberedLines {
  const [skipped, atEnd] = sharedEnds(old, next);
  const [a, b] = [old, next].map(({ count }) => new Int32Array(count - skipped - atEnd));
  const mask = 2 ** Math.ceil(Math.log2(2 * (a.length + b.length) + 1)) - 1;
  /** A hash table with open addressing. A slot holds a line's content number plus one, or 0 if it is free. */
  const slots = new Int32Array(mask + 1);
  /** For each content number: its hash, and the first line that has it, stored as `~line` for a line of `next`. */
  const [hashes, firsts] = [new Int32Array(a.length + b.length), new Int32Array(a.length + b.length)];
  const [oldWords, nextWords] = [old, next].map(
    ({ data }) => new DataView(data.buffer, data.byteOffset, data.length),
  );
  let count = 0;
  function numberAll(lines: TextLines, words: DataView, numbers: Int32Array, isNext: boolean): void {
    const { starts } = lines;
    for (let i = 0; i < numbers.length; i++) {
      const line = skipped + i;
      const [start, length] = [starts[line], starts[line + 1] - starts[line]];
      const hash = hashOf(words, start, start + length);
      let slot = hash & mask;
      for (; slots[slot] !== 0; slot = (slot + 1) & mask) {
        if (hashes[slots[slot] - 1] !== hash) continue;
        const first = firsts[slots[slot] - 1];
        const [others, at] = first < 0 ? [next.starts, ~first] : [old.starts, first];
        if (
          others[at + 1] - others[at] === length &&
          areSame(words, start, first < 0 ? nextWords : oldWords, others[at], length)
        )
          break;
      }
      if (slots[slot] === 0) {
        hashes[count] = hash;
        firsts[count] = isNext ? ~line : line;
        slots[slot] = ++count;
      }
      numbers[i] = slots[slot] - 1;
    }
  }
  numberAll(old, oldWords, a, false);
  numberAll(next, nextWords, b, true);
  return { skipped, a, b, count };
}

function hashOf(words: DataView, start: number, end: number): number {
  let hash = SEED;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    hash = Math.imul(hash ^ words.getInt32(at, true), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  for (; at < end; at++) hash = Math.imul(hash ^ words.getUint8(at), 0x85ebca6b);
  return hash ^ (hash >>> 13);
}

function areSame(a: DataView, aAt: number, b: DataView, bAt: number, length: number): boolean {
  let i = 0;
  while (i + 4 <= length && a.getInt32(aAt + i, true) === b.getInt32(bAt + i, true)) i += 4;
  while (i < length && a.getUint8(aAt + i) === b.getUint8(bAt + i)) i++;
  return i === length;
}

/** Returns how many lines the files have in common at their start, and how many more at their end. */
function sharedEnds(old: TextLines, next: TextLines): [number, number] {
  const [a, b] = [old.data, next.data];
  const [shorter, fewer] = [Math.min(a.length, b.length), Math.min(old.count, next.count)];
  let head = 0;
  while (head + STRIDE <= shorter && a.compare(b, head, head + STRIDE, head, head + STRIDE) === 0)
    head += STRIDE;
  // The first `head` bytes are equal, so every line that ends within them is equal too. Go on line by line from there.
  let atStart = head === 0 ? 0 : lineAt(old, a.lastIndexOf(10, head - 1) + 1);
  while (atStart < fewer && old.equals(atStart, next, atStart)) atStart++;
  const room = shorter - old.starts[atStart];
  let tail = 0;
  for (; tail + STRIDE <= room; tail += STRIDE)
    if (
      a.compare(b, b.length - tail - STRIDE, b.length - tail, a.length - tail - STRIDE, a.length - tail) !== 0
    )
      break;
  const firstShared = tail === 0 ? 0 : a.indexOf(10, a.length - tail) + 1;
  let atEnd = firstShared === 0 ? 0 : old.count - lineAt(old, firstShared);
  while (atStart + atEnd < fewer && old.equals(old.count - 1 - atEnd, next, next.count - 1 - atEnd)) atEnd++;
  return [atStart, atEnd];
}

function lineAt({ starts, count }: TextLines, start: number): number {
  return searchSorted(starts, count + 1, start);
}
