import { constants } from "node:zlib";
import { damaged } from "../core/errors.js";
import { BLOCK_SIZE } from "../core/limits.js";
import { fastestEngine } from "./zlib-engine.js";

/** Inflates one zlib stream after another, each from any number of pieces. */
export class Inflater {
  /** How many bytes the last `step` read (`consumed`) and wrote (`produced`). */
  consumed = 0;
  produced = 0;
  readonly #engine = fastestEngine("inflate");

  reset(): void {
    this.#engine.reset();
  }

  /**
   * Inflates the next piece of input. Returns true once the stream has ended and its checksum is right. The end can be
   * detected only by zlib stopping with both input and output room left over, so the caller must offer at least one
   * byte more of each than the stream needs.
   */
  step(
    input: Uint8Array,
    start: number,
    end: number,
    out: Uint8Array,
    outStart: number,
    outEnd: number,
  ): boolean {
    const engine = this.#engine;
    engine.run(constants.Z_NO_FLUSH, input, start, end - start, out, outStart, outEnd - outStart);
    this.consumed = end - start - engine.inputLeft;
    this.produced = outEnd - outStart - engine.roomLeft;
    return engine.inputLeft > 0 && engine.roomLeft > 0;
  }
}

/** Inflates a stream of any size. Each block overwrites the last. `input` must have a byte after the stream's end. */
export function* inflateBlocks(input: Iterable<Uint8Array>): Generator<Buffer> {
  const inflater = new Inflater();
  const out = Buffer.allocUnsafe(BLOCK_SIZE);
  for (const piece of input) {
    for (let at = 0; at < piece.length; at += inflater.consumed) {
      const ended = inflater.step(piece, at, piece.length, out, 0, out.length);
      if (inflater.produced > 0) yield out.subarray(0, inflater.produced);
      if (ended) return;
    }
  }
  throw damaged("the compressed data is cut short");
}

export function wrongSize(): Error {
  return damaged("its size is not what its header says");
}

/** Yields the blocks unchanged, and throws as soon as it is clear that their total length is not `size`. */
export function* ofSize<T extends Uint8Array>(blocks: Iterable<T>, size: number): Generator<T> {
  let seen = 0;
  for (const block of blocks) {
    seen += block.length;
    if (seen > size) break;
    yield block;
  }
  if (seen !== size) throw wrongSize();
}
