/**
 * EWAH, Git's compression for bit sets. A stored set is its number of bits, its number of 64-bit words, those words,
 * and the position of the last marker word. A marker word holds a bit, how many words are filled with that bit (32
 * bits), and how many literal words follow (31 bits). In memory, a set is an array of 32-bit words.
 */
import { damaged } from "../../base/core/errors.js";

import { words } from "./chunk-file.js";

export function newBitSet(bits: number): Int32Array {
  return new Int32Array(2 * Math.ceil(bits / 64));
}

export function hasBit(set: Int32Array, bit: number): boolean {
  return (set[bit >>> 5] & (1 << bit)) !== 0;
}

export function setBit(set: Int32Array, bit: number): void {
  set[bit >>> 5] |= 1 << bit;
}

export function encodeEwah(set: Int32Array): Buffer {
  let end = set.length;
  while (end > 0 && set[end - 1] === 0 && set[end - 2] === 0) end -= 2;
  const isUniform = (word: number): boolean =>
    set[word] === set[word + 1] && (set[word] === 0 || set[word] === -1);
  // The output's 64-bit words, each as two 32-bit halves with the high half first.
  const halves: number[] = [];
  let marker = 0;
  for (let word = 0; word < end || halves.length === 0; ) {
    const runStart = word;
    while (word < end && isUniform(word) && set[word] === set[runStart]) word += 2;
    // A marker's low half is twice the run's length in 64-bit words, plus the repeated bit. Its high half is twice
    // the count of literal words, which the loop below adds up.
    marker = halves.push(0, word - runStart + (word > runStart ? set[runStart] & 1 : 0)) - 2;
    for (; word < end && !isUniform(word); word += 2) {
      halves.push(set[word + 1], set[word]);
      halves[marker] += 2;
    }
  }
  return Buffer.concat([words([end * 32, halves.length / 2]), words(halves), words([marker / 2])]);
}

/** Returns the offset at which the compressed set that starts at `at` ends. */
export function ewahEnd(file: DataView, at: number): number {
  const end = at + 8 <= file.byteLength ? at + 12 + 8 * file.getUint32(at + 4) : Infinity;
  if (end > file.byteLength) throw damaged("a bit set is cut short");
  return end;
}

/** XORs the compressed set at the offset `start` of `file` into `set`. */
export function xorEwah(file: DataView, start: number, set: Int32Array): void {
  const end = ewahEnd(file, start) - 4;
  let word = 0;
  for (let at = start + 8; at < end; ) {
    const high = file.getUint32(at);
    const low = file.getUint32(at + 4);
    const runEnd = word + 2 * ((low >>> 1) + (high & 1) * 2 ** 31);
    const literalsEnd = runEnd + 2 * (high >>> 1);
    at += 8;
    if (literalsEnd > set.length + 2 || at + 8 * (high >>> 1) > end) throw damaged("a bit set is too long");
    if (low & 1) for (; word < runEnd; word++) set[word] = ~set[word];
    for (word = runEnd; word < literalsEnd; word += 2, at += 8) {
      set[word] ^= file.getInt32(at + 4);
      set[word + 1] ^= file.getInt32(at);
    }
  }
}
