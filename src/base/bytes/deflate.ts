import { constants } from "node:zlib";
import { BLOCK_SIZE } from "../core/limits.js";
import { evenBlocks } from "./bytes.js";
import { fastestEngine, PortableEngine, type ZlibEngine } from "./zlib-engine.js";

/** Returns an output buffer size that is enough to deflate `size` bytes, however badly they compress. */
export function deflateBound(size: number): number {
  return size + Math.ceil(size / 7) + 64;
}

/** Compresses zlib streams, one after another. With `reproducible`, it gives the same bytes on every machine. */
export class Deflater {
  readonly #engine: ZlibEngine;

  constructor(reproducible = false, level?: number) {
    this.#engine = reproducible ? new PortableEngine("deflate", level) : fastestEngine("deflate", level);
  }

  /** Deflates `data` into `out` at `at`, and returns where it ends. `out` needs room for `deflateBound` bytes there. */
  deflateInto(data: Uint8Array, out: Uint8Array, at: number): number {
    this.#engine.reset();
    this.#engine.run(constants.Z_FINISH, data, 0, data.length, out, at, out.length - at);
    return out.length - this.#engine.roomLeft;
  }

  /**
   * Deflates data of any size. The output does not depend on how the input is split. Each block overwrites the last.
   */
  *deflateBlocks(data: Iterable<Uint8Array>): Generator<Buffer> {
    const out = Buffer.allocUnsafe(BLOCK_SIZE);
    this.#engine.reset();
    for (const block of evenBlocks(data, BLOCK_SIZE)) yield* this.#drain(constants.Z_NO_FLUSH, block, out);
    yield* this.#drain(constants.Z_FINISH, Buffer.alloc(0), out);
  }

  *#drain(flush: number, input: Uint8Array, out: Buffer): Generator<Buffer> {
    const engine = this.#engine;
    let left = input.length;
    do {
      engine.run(flush, input, input.length - left, left, out, 0, out.length);
      left = engine.inputLeft;
      yield out.subarray(0, out.length - engine.roomLeft);
    } while (engine.roomLeft === 0);
  }
}
