import { compareBytes, findByte } from "../../base/bytes/bytes.js";
import { Flaw } from "../object/flaws.js";
import { COPIED, type TreeLayout, type TreeScanner } from "../object/tree.js";

const SLASH = 47;
const SOUND_MODES = [0o100644, 0o040000, 0o100755, 0o120000, 0o160000, 0o100664];

/**
 * Finds a tree's flaws in the entries that a `TreeScanner` has just read. Entries that a delta copied from its base are
 * not checked again, so the base must have no flaws.
 */
export class TreeJudge {
  readonly #scanner: TreeScanner;
  #data: Uint8Array = new Uint8Array(0);
  #start = 0;
  #starts: Int32Array = new Int32Array(0);

  constructor(scanner: TreeScanner) {
    this.#scanner = scanner;
  }

  flaws(data: Uint8Array, start: number, layout: TreeLayout): number {
    this.#data = data;
    this.#start = start;
    this.#starts = layout.starts;
    const { entries, modes, found } = this.#scanner;
    let flaws = 0;
    for (let i = 0; i < found; i++) {
      const entry = entries[i];
      if (entry > 0) flaws |= this.#orderFlaws(entry - 1, entry);
      if (modes[i] !== COPIED)
        flaws |= this.#entryFlaws(entry, modes[i]) | this.#twinFlaws(entry, layout.count);
    }
    return flaws;
  }

  #entryFlaws(entry: number, mode: number): number {
    const data = this.#data;
    const name = this.#nameStart(entry);
    const end = this.#nameEnd(entry);
    let flaws = SOUND_MODES.includes(mode) ? 0 : Flaw.badMode;
    if (data[this.#start + this.#starts[entry]] === 48) flaws |= Flaw.paddedMode;
    const dotted = data[name] === 46 && end - name <= 4;
    const reserved = dotted && /^\.(\.|git)?$/i.test(String.fromCharCode(...data.subarray(name, end)));
    if (reserved || findByte(data, SLASH, name, end) < end) flaws |= Flaw.unsafeName;
    let zeros = 0;
    while (zeros < this.#scanner.idLength && data[end + 1 + zeros] === 0) zeros++;
    return zeros === this.#scanner.idLength ? flaws | Flaw.nullId : flaws;
  }

  /** Checks the order of two entries. Git sorts names by their bytes, and a folder's name as if it ended in a slash. */
  #orderFlaws(first: number, second: number): number {
    const data = this.#data;
    let a = this.#nameStart(first);
    let b = this.#nameStart(second);
    while (data[a] === data[b] && data[a] !== 0) {
      a++;
      b++;
    }
    if (data[a] === data[b]) return Flaw.duplicateName;
    const left = data[a] || (this.#isFolder(first) ? SLASH : 0);
    const right = data[b] || (this.#isFolder(second) ? SLASH : 0);
    return left < right ? 0 : Flaw.unsorted;
  }

  /** Looks for a file and a folder of the same name. They need not be neighbours: `a.c` sorts between `a` and `a/`. */
  #twinFlaws(entry: number, count: number): number {
    const name = this.#nameStart(entry);
    const length = this.#nameEnd(entry) - name;
    const step = this.#isFolder(entry) ? -1 : 1;
    for (let other = entry + step; other >= 0 && other < count; other += step) {
      const otherName = this.#nameStart(other);
      if (compareBytes(this.#data, name, this.#data, otherName, length) !== 0) break;
      if (this.#data[otherName + length] === 0) return Flaw.duplicateName;
      if (this.#data[otherName + length] > SLASH) break;
    }
    return 0;
  }

  #isFolder(entry: number): boolean {
    // Of the valid modes, only 40000 has a 4 as its fifth digit from the end.
    return this.#data[this.#nameStart(entry) - 6] === 52;
  }

  #nameStart(entry: number): number {
    return findByte(this.#data, 32, this.#start + this.#starts[entry], this.#data.length) + 1;
  }

  #nameEnd(entry: number): number {
    return this.#start + this.#starts[entry + 1] - this.#scanner.idLength - 1;
  }
}
