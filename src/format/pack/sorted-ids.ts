import { compareBytes } from "../../base/bytes/bytes.js";
import { damaged } from "../../base/core/errors.js";

import type { PagedFile } from "../../base/fs/paged-file.js";

export const FANOUT_SIZE = 256 * 4;

/** The sorted ids of a pack index, multi-pack index or commit-graph, with the fan-out table that speeds up a search. */
export class SortedIds {
  readonly count: number;
  readonly bytes: Buffer;
  /** Set if `bytes` is read from disk on demand. Code that reads `bytes` directly must call `file.need` first. */
  readonly file: PagedFile | undefined;
  /** The ids that start with the byte `b` are at the positions from `#fanout[b]` to just before `#fanout[b + 1]`. */
  readonly #fanout = new Uint32Array(257);
  readonly #start: number;
  readonly #stride: number;
  readonly #idLength: number;

  constructor(
    bytes: Buffer,
    fanoutAt: number,
    start: number,
    stride: number,
    idLength: number,
    file?: PagedFile,
  ) {
    this.file = file;
    if (fanoutAt + FANOUT_SIZE > bytes.length) throw damaged("it is cut short");
    for (let byte = 0; byte < 256; byte++) {
      this.#fanout[byte + 1] = bytes.readUInt32BE(fanoutAt + 4 * byte);
      if (this.#fanout[byte + 1] < this.#fanout[byte]) throw damaged("its counts are out of order");
    }
    this.count = this.#fanout[256];
    this.bytes = bytes;
    this.#start = start;
    this.#stride = stride;
    this.#idLength = idLength;
    if (this.count > 0 && this.idAt(this.count - 1) + idLength > bytes.length)
      throw damaged("it is cut short");
  }

  /** Where in `bytes` the id of this position lies. */
  idAt(position: number): number {
    return this.#start + position * this.#stride;
  }

  id(position: number): Buffer {
    this.file?.need(this.idAt(position), this.#idLength);
    return this.bytes.subarray(this.idAt(position), this.idAt(position) + this.#idLength);
  }

  /** Returns the position of the id at the offset `at` in `id`, or -1 if it is not listed. */
  find(id: Uint8Array, at: number): number {
    const position = this.firstFrom(id, at);
    if (position === this.count) return -1;
    return this.#compare(position, id, at) === 0 ? position : -1;
  }

  /** Returns the position of the first id that is equal to or greater than the given id. */
  firstFrom(id: Uint8Array, at: number): number {
    let low = this.#fanout[id[at]];
    let high = this.#fanout[id[at] + 1];
    // Ids are spread evenly, so guess the position from the next two bytes. Then take growing steps, and bisect.
    let guess = low + Math.floor(((high - low) * ((id[at + 1] << 8) | id[at + 2])) / 65536);
    for (let step = 4; low < high; step *= 2) {
      const order = this.#compare(guess, id, at);
      if (order < 0) low = guess + 1;
      else high = guess;
      guess += order < 0 ? step : -step;
      if (guess < low || guess >= high) guess = (low + high) >>> 1;
    }
    return low;
  }

  #compare(position: number, id: Uint8Array, at: number): number {
    if (this.file?.isWhole === false) this.file.need(this.idAt(position), this.#idLength);
    return compareBytes(this.bytes, this.idAt(position), id, at, this.#idLength);
  }
}
