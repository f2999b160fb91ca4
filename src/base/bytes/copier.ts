/** Runs longer than this are copied with `set` on a view, which then takes less time than a loop. */
const LONGEST_LOOP = 192;

/** Copies many short runs out of one buffer. A `DataView` is slow to create, so this class keeps one for the buffer. */
export class Copier {
  readonly bytes: Uint8Array;
  readonly #memory: ArrayBufferLike;
  readonly #offset: number;
  readonly #words: DataView;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
    this.#memory = bytes.buffer;
    this.#offset = bytes.byteOffset;
    this.#words = new DataView(this.#memory, this.#offset, bytes.length);
  }

  copy(start: number, length: number, target: Copier, at: number): void {
    if (length > LONGEST_LOOP) {
      target.bytes.set(new Uint8Array(this.#memory, this.#offset + start, length), at);
    } else if (length < 4) {
      for (let i = 0; i < length; i++) target.bytes[at + i] = this.bytes[start + i];
    } else {
      const from = this.#words;
      const to = target.#words;
      // Copy four bytes at a time. The last four may overlap the previous four, which handles any length.
      const last = length - 4;
      for (let i = 0; i < last; i += 4) to.setInt32(at + i, from.getInt32(start + i, true), true);
      to.setInt32(at + last, from.getInt32(start + last, true), true);
    }
  }
}
