/**
 * Synchronous zlib that can be fed piece by piece, and allocates nothing per call. The fast engine uses the internal
 * handle of a `node:zlib` stream. That is not public API, so no other file touches it, and pako is used instead if a
 * self-test fails or GITBALE_PORTABLE_ZLIB is set.
 */
import { createRequire } from "node:module";
import { constants, createDeflate, createInflate } from "node:zlib";
import type * as Pako from "pako";
import { damaged } from "../core/errors.js";

export type Direction = "inflate" | "deflate";

const USUAL_LEVEL = 6;

export interface ZlibEngine {
  /** Bytes of input and of output room that the last `run` did not use. */
  inputLeft: number;
  roomLeft: number;
  reset(): void;
  run(
    flush: number,
    input: Uint8Array,
    at: number,
    length: number,
    out: Uint8Array,
    outAt: number,
    room: number,
  ): void;
}

interface ZlibInternals {
  _handle: { onerror(message: string): void; reset(): void; writeSync: ZlibEngine["run"] };
  _writeState: Uint32Array;
}

class NativeEngine implements ZlibEngine {
  inputLeft = 0;
  roomLeft = 0;
  readonly #handle: ZlibInternals["_handle"];
  readonly #state: Uint32Array;
  #failure: string | undefined;

  constructor(direction: Direction, level = USUAL_LEVEL) {
    const stream = (direction === "inflate"
      ? createInflate()
      : createDeflate({ level })) as unknown as ZlibInternals;
    this.#handle = stream._handle;
    this.#state = stream._writeState;
    this.#handle.onerror = (message) => {
      this.#failure = message;
    };
  }

  reset(): void {
    this.#failure = undefined;
    this.#handle.reset();
  }

  run(
    flush: number,
    input: Uint8Array,
    at: number,
    length: number,
    out: Uint8Array,
    outAt: number,
    room: number,
  ): void {
    this.#handle.writeSync(flush, input, at, length, out, outAt, room);
    if (this.#failure !== undefined) throw damaged(`bad compressed data (${this.#failure})`);
    this.roomLeft = this.#state[0];
    this.inputLeft = this.#state[1];
  }
}

/** An engine that uses pako. It is pure JavaScript, so it deflates to the same bytes on every machine. */
export class PortableEngine implements ZlibEngine {
  inputLeft = 0;
  roomLeft = 0;
  readonly #pako: typeof Pako = createRequire(import.meta.url)("pako");
  readonly #stream = new this.#pako.ZStream();
  readonly #inflates: boolean;

  constructor(direction: Direction, level = USUAL_LEVEL) {
    this.#inflates = direction === "inflate";
    if (this.#inflates) this.#pako.zlibInflateInit(this.#stream);
    // The last argument selects the hash function of classic zlib, so that the output is the same as that library's.
    else this.#pako.zlibDeflateInit2(this.#stream, level, 8, 15, 8, this.#pako.Z_DEFAULT_STRATEGY, true);
  }

  reset(): void {
    (this.#inflates ? this.#pako.zlibInflateReset : this.#pako.zlibDeflateReset)(this.#stream);
  }

  run(
    flush: number,
    input: Uint8Array,
    at: number,
    length: number,
    out: Uint8Array,
    outAt: number,
    room: number,
  ): void {
    const pako = this.#pako;
    const stream = this.#stream;
    stream.input = input;
    stream.next_in = at;
    stream.avail_in = length;
    stream.output = out as Uint8Array<ArrayBuffer>;
    stream.next_out = outAt;
    stream.avail_out = room;
    const status = (this.#inflates ? pako.zlibInflate : pako.zlibDeflate)(stream, flush as Pako.Z_FlushMode);
    if (status !== pako.Z_OK && status !== pako.Z_STREAM_END && status !== pako.Z_BUF_ERROR) {
      throw damaged(`bad compressed data (${stream.msg || "needs a dictionary"})`);
    }
    this.inputLeft = stream.avail_in;
    this.roomLeft = stream.avail_out;
  }
}

/**
 * Tests the Node internals that `NativeEngine` needs: byte counts, stopping at a stream's end, and reset after errors.
 */
function nativeEngineWorks(): boolean {
  try {
    const text = Buffer.from("gitbale");
    const packed = Buffer.alloc(32);
    const deflater = new NativeEngine("deflate");
    deflater.run(constants.Z_FINISH, text, 0, text.length, packed, 0, packed.length);
    const inflater = new NativeEngine("inflate");
    const out = Buffer.alloc(text.length + 1);
    try {
      inflater.run(constants.Z_NO_FLUSH, text, 0, text.length, out, 0, out.length);
      return false;
    } catch {
      inflater.reset();
    }
    inflater.run(constants.Z_NO_FLUSH, packed, 0, packed.length, out, 0, out.length);
    return (
      inflater.inputLeft === deflater.roomLeft && inflater.roomLeft === 1 && text.equals(out.subarray(0, -1))
    );
  } catch {
    return false;
  }
}

let useNative: boolean | undefined;

export function fastestEngine(direction: Direction, level?: number): ZlibEngine {
  useNative ??= !process.env.GITBALE_PORTABLE_ZLIB && nativeEngineWorks();
  return useNative ? new NativeEngine(direction, level) : new PortableEngine(direction, level);
}
