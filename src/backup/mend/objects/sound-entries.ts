/** Finds the entries of a damaged pack that are still whole. */
import { crc32 } from "node:zlib";
import { type HashAlgorithm, hexAt } from "../../../base/bytes/hash.js";
import { Inflater } from "../../../base/bytes/inflate.js";
import { hasCode, unlessDamaged } from "../../../base/core/errors.js";
import { BLOCK_SIZE, KiB } from "../../../base/core/limits.js";
import type { Work } from "../../../base/core/work.js";
import { type FileSystem, readAt, statusOf, withFile } from "../../../base/fs/file-system.js";
import {
  EntryHeader,
  LONGEST_ENTRY_HEADER,
  OFFSET_DELTA,
  PACK_HEADER_SIZE,
  REF_DELTA,
} from "../../../format/pack/entry.js";
import type { PackIndex } from "../../../format/pack/pack-index.js";

const SECTOR_SIZE = 4 * KiB;
/**
 * The first byte of a zlib stream as Git writes it. The first two bytes, read as one number, are a multiple of 31.
 */
const ZLIB_START = 0x78;

export interface SoundEntry {
  offset: number;
  /** The offsets in the pack at which the entry's compressed data starts and ends. */
  start: number;
  end: number;
  kind: number;
  size: number;
  baseOffset?: number;
  baseId?: string;
}

/** Reads a file on a failing disk. Sectors that cannot be read, and bytes past the end, are read as zeros. */
export class DamagedPackFile {
  readonly path: string;
  readonly size: number;
  readonly #fs: FileSystem;
  #block = Buffer.alloc(0);
  #blockAt = 0;

  constructor(fs: FileSystem, path: string) {
    this.#fs = fs;
    this.path = path;
    this.size = statusOf(fs, path)?.size ?? 0;
  }

  /** Returns bytes from `position` on: at least enough for an entry's header, but none at or after `end`. */
  from(position: number, end = Infinity): Buffer {
    const at = position - this.#blockAt;
    if (at >= 0 && at + 2 * LONGEST_ENTRY_HEADER <= this.#block.length)
      return this.#block.subarray(at, end - this.#blockAt);
    const block = Buffer.alloc(Math.min(BLOCK_SIZE, Math.max(0, this.size - position) + SECTOR_SIZE));
    withFile(this.#fs, this.path, "r", (fd) => {
      if (this.#tryToRead(fd, block, position)) return;
      for (let done = 0; done < block.length; ) {
        const length = SECTOR_SIZE - ((position + done) % SECTOR_SIZE);
        this.#tryToRead(fd, block.subarray(done, done + length), position + done);
        done += length;
      }
    });
    this.#block = block;
    this.#blockAt = position;
    return block.subarray(0, end - position);
  }

  *blocks(start: number, end: number): Generator<Buffer> {
    for (let at = start; at < end; ) {
      const block = this.from(at, end);
      at += block.length;
      yield block;
    }
  }

  crc(start: number, end: number): number {
    let crc = 0;
    for (const block of this.blocks(start, end)) crc = crc32(block, crc);
    return crc;
  }

  #tryToRead(fd: number, buffer: Buffer, position: number): boolean {
    try {
      readAt(this.#fs, fd, buffer, position);
      return true;
    } catch (error) {
      if (hasCode(error, "EIO")) return false;
      throw error;
    }
  }
}

/** Lists a pack's undamaged entries. They are checked against the CRCs in `index`, or else by zlib's own checksums. */
export function* findSoundEntries(
  file: DamagedPackFile,
  hash: HashAlgorithm,
  index: PackIndex | undefined,
): Work<SoundEntry[]> {
  const parsed = new EntryHeader(hash.length);
  const inflater = new Inflater();
  const discarded = Buffer.allocUnsafe(BLOCK_SIZE);
  const crcs = new Map<number, number>();
  for (let position = 0; index?.hasCrcs && position < index.count; position++)
    crcs.set(index.offset(position), index.crc(position));
  const offsets = Float64Array.from(crcs.keys()).sort();
  /** The position in `offsets` of the next entry to examine. */
  let next = 0;

  const entries: SoundEntry[] = [];
  for (let at = PACK_HEADER_SIZE; at < file.size; yield) {
    const entry = entryAt(at);
    if (entry) entries.push(entry);
    at = entry?.end ?? (yield* nextStartAfter(at));
  }
  return entries;

  function entryAt(offset: number): SoundEntry | undefined {
    const header = headerAt(offset);
    if (!header) return undefined;
    const { kind, size, length, distance, bytes, baseIdAt } = header;
    const baseId = kind === REF_DELTA ? hexAt(bytes, baseIdAt, hash.length) : undefined;
    const expected = crcs.get(offset);
    while (offsets[next] <= offset) next++;
    // An entry ends where the next begins. The last entry's end is not in the index, and is found by inflating.
    const end = expected === undefined ? undefined : offsets.at(next);
    const stream = end ? { size, end } : measure(offset + length);
    if (stream?.size !== size || stream.end > file.size) return undefined;
    if (expected !== undefined && file.crc(offset, stream.end) !== expected) return undefined;
    const baseOffset = kind === OFFSET_DELTA ? offset - distance : undefined;
    return { offset, start: offset + length, end: stream.end, kind, size, baseOffset, baseId };
  }

  /**
   * Finds the next entry after a damaged entry: a zlib stream that inflates, preceded by a header that states the
   * stream's size.
   */
  function* nextStartAfter(offset: number): Work<number> {
    for (let at = offset + 2; at < file.size; yield) {
      const block = file.from(at);
      const found = block.subarray(0, -1).indexOf(ZLIB_START);
      const start = at + found;
      at = found < 0 ? at + block.length - 1 : start + 1;
      const stream = found >= 0 && block.readUInt16BE(found) % 31 === 0 ? measure(start) : undefined;
      if (!stream) continue;
      const count = Math.min(LONGEST_ENTRY_HEADER, start - offset - 1);
      const fitting = Array.from({ length: count }, (_, i) => start - count + i).filter((each) => {
        const header = headerAt(each);
        return header?.size === stream.size && each + header.length === start;
      });
      if (fitting.length > 0) return fitting.find((each) => crcs.has(each)) ?? fitting[0];
    }
    return file.size;
  }

  function headerAt(offset: number): EntryHeader | undefined {
    const bytes = file.from(offset);
    return unlessDamaged(() => (parsed.parse(bytes, 0, LONGEST_ENTRY_HEADER) ? parsed : undefined));
  }

  function measure(start: number): { size: number; end: number } | undefined {
    inflater.reset();
    return unlessDamaged(() => {
      for (let end = start, size = 0; end <= file.size; ) {
        const input = file.from(end);
        const hasEnded = inflater.step(input, 0, input.length, discarded, 0, BLOCK_SIZE);
        end += inflater.consumed;
        size += inflater.produced;
        if (hasEnded) return { size, end };
      }
      return undefined;
    });
  }
}
