import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { Inflater, inflateBlocks, ofSize, wrongSize } from "../../base/bytes/inflate.js";
import { damaged } from "../../base/core/errors.js";
import { BLOCK_SIZE } from "../../base/core/limits.js";
import { EntryHeader } from "./entry.js";
import type { PackFiles } from "./pack-files.js";

/**
 * The best compression ratio that deflate can reach. An entry that states a larger size than that allows is damaged.
 */
const BEST_RATIO = 1032;

/** One inflater for all readers on a thread. That is safe, because no reader yields while it is using the inflater. */
let inflater: Inflater | undefined;

/** Reads a pack's entries by their offsets. It needs no index. */
export class PackReader {
  readonly path: string;
  readonly hash: HashAlgorithm;
  readonly size: number;
  readonly #files: PackFiles;
  readonly #file: number;
  readonly #header: EntryHeader;
  #inflatedUpTo = 0;

  constructor(files: PackFiles, path: string, hash: HashAlgorithm, start = 0) {
    this.path = path;
    this.hash = hash;
    this.#files = files;
    this.#file = files.register(path, start);
    this.size = files.sizeOf(this.#file);
    this.#header = new EntryHeader(hash.length);
  }

  /** Parses the header of the entry at `offset`. The next read of any pack may overwrite the result. */
  headerAt(offset: number): EntryHeader {
    const files = this.#files;
    const header = this.#header;
    files.load(this.#file, offset);
    if (!header.parse(files.pages, files.start, files.end)) throw damaged("the entry is cut short");
    if (header.size > (this.size - offset) * BEST_RATIO) throw wrongSize();
    return header;
  }

  /** Inflates the `size` bytes whose stream starts at `position`. `out` must have one byte to spare after them. */
  inflate(position: number, size: number, out: Uint8Array, outStart: number): void {
    if (this.inflateStart(position, size + 1, out, outStart) !== size) throw wrongSize();
  }

  /** Inflates until the stream ends or `most` bytes are out, and returns their count. */
  inflateStart(position: number, most: number, out: Uint8Array, outStart: number): number {
    const files = this.#files;
    inflater ??= new Inflater();
    inflater.reset();
    let produced = 0;
    let at = position;
    for (let ended = false; !ended && produced < most; at += inflater.consumed) {
      files.load(this.#file, at);
      if (files.start >= files.end) throw damaged("the entry is cut short");
      ended = inflater.step(files.pages, files.start, files.end, out, outStart + produced, outStart + most);
      produced += inflater.produced;
    }
    this.#inflatedUpTo = at;
    return produced;
  }

  /** Returns the offset at which an entry ends, by inflating it. The entry must be small enough to fit in memory. */
  entryEnd(offset: number): number {
    const { size, length } = this.headerAt(offset);
    this.inflate(offset + length, size, Buffer.allocUnsafe(size + 1), 0);
    return this.#inflatedUpTo;
  }

  /** Like `inflate`, for data of any size. Each block is overwritten by the next. */
  inflatedBlocks(position: number, size: number): Iterable<Buffer> {
    return ofSize(inflateBlocks(this.rawBlocks(position, this.size)), size);
  }

  /** Yields the pack's bytes from `start` to `end` without inflating them. Each block is overwritten by the next. */
  *rawBlocks(start: number, end: number): Generator<Buffer> {
    const block = Buffer.allocUnsafe(Math.min(BLOCK_SIZE, end - start));
    for (let at = start; at < end; at += block.length) {
      const piece = block.subarray(0, end - at);
      this.read(piece, at);
      yield piece;
    }
  }

  read(buffer: Uint8Array, position: number): void {
    if (this.#files.read(this.#file, buffer, position) < buffer.length)
      throw damaged("the pack is cut short");
  }
}
