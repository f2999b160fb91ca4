/**
 * A pack's `.idx` file. Version 2 has columns of ids, CRCs, 31-bit offsets and 64-bit offsets. Version 1 has
 * rows of offset and id, and no CRCs.
 */
import { compareBytes, copyBytes, writeUint64 } from "../../base/bytes/bytes.js";
import { ascendingOrder } from "../../base/bytes/columns.js";
import { digestInto, type HashAlgorithm } from "../../base/bytes/hash.js";
import { damaged } from "../../base/core/errors.js";
import type { PagedFile } from "../../base/fs/paged-file.js";
import { FANOUT_SIZE, SortedIds } from "./sorted-ids.js";

const MAGIC = 0xff744f63;
const IDS_AT = 8 + FANOUT_SIZE;
/** An offset with this bit set is really a row number in the table of 64-bit offsets. */
const WIDE = 0x80000000;

export class PackIndex extends SortedIds {
  readonly hasCrcs: boolean;
  readonly packChecksum: Buffer;
  readonly #words: DataView;
  readonly #crcsAt: number;
  readonly #trailerAt: number;

  /** Parses an index. It does not verify the index file's own checksum, which is the caller's job. */
  constructor(bytes: Buffer, hash: HashAlgorithm, file?: PagedFile) {
    if (bytes.length < FANOUT_SIZE + 2 * hash.length) throw damaged("it is cut short");
    file?.need(0, IDS_AT);
    file?.need(bytes.length - 2 * hash.length, hash.length);
    const modern = bytes.readUInt32BE(0) === MAGIC;
    if (modern && bytes.readUInt32BE(4) !== 2)
      throw damaged(`it has the unknown version ${bytes.readUInt32BE(4)}`);
    super(
      bytes,
      modern ? 8 : 0,
      modern ? IDS_AT : FANOUT_SIZE + 4,
      hash.length + (modern ? 0 : 4),
      hash.length,
      file,
    );
    this.hasCrcs = modern;
    this.#words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#crcsAt = this.idAt(this.count);
    this.#trailerAt = bytes.length - 2 * hash.length;
    if (this.#crcsAt + (modern ? this.count * 8 : -4) > this.#trailerAt) throw damaged("it is cut short");
    this.packChecksum = bytes.subarray(this.#trailerAt, this.#trailerAt + hash.length);
  }

  crc(position: number): number {
    return this.#word(this.#crcsAt + 4 * position);
  }

  offset(position: number): number {
    if (!this.hasCrcs) return this.#word(this.idAt(position) - 4);
    const offset = this.#word(this.#crcsAt + 4 * (this.count + position));
    if (offset < WIDE) return offset;
    const at = this.#crcsAt + 8 * (this.count + offset - WIDE);
    const wide = at + 8 <= this.#trailerAt ? this.#word(at) * 2 ** 32 + this.#word(at + 4) : Infinity;
    if (wide > Number.MAX_SAFE_INTEGER) throw damaged("a pack index holds an impossible offset");
    return wide;
  }

  #word(at: number): number {
    if (this.file?.isWhole === false) this.file.need(at, 4);
    return this.#words.getUint32(at);
  }
}

/** A pack's entries in pack order. */
export interface IndexedEntries {
  count: number;
  ids: Uint8Array;
  offsets: Float64Array;
  crcs: Uint32Array;
}

/** Returns the entry numbers sorted by id. Entries that have the same id stay in pack order. */
export function orderById(ids: Uint8Array, count: number, idLength: number): Uint32Array {
  const prefixes = new Float64Array(count);
  for (let i = 0, at = 0; i < count; i++, at += idLength) {
    prefixes[i] = ((ids[at] << 24) | (ids[at + 1] << 16) | (ids[at + 2] << 8) | ids[at + 3]) >>> 0;
  }
  // Sort by the first four bytes in linear time, then compare whole ids only where those are equal.
  const order = ascendingOrder(prefixes);
  for (let start = 0, end = 1; start < count; start = end++) {
    while (end < count && prefixes[order[end]] === prefixes[order[start]]) end++;
    if (end - start === 1) continue;
    order
      .subarray(start, end)
      .sort((a, b) => compareBytes(ids, a * idLength, ids, b * idLength, idLength) || a - b);
  }
  return order;
}

/** The version 2 index, byte for byte as Git writes it. */
export function encodePackIndex(
  { count, ids, offsets, crcs }: IndexedEntries,
  order: Uint32Array,
  packChecksum: Uint8Array,
  hash: HashAlgorithm,
): Buffer {
  let wideCount = 0;
  for (let i = 0; i < count; i++) if (offsets[i] >= WIDE) wideCount++;
  const crcsAt = IDS_AT + count * hash.length;
  const wideAt = crcsAt + count * 8;
  const trailerAt = wideAt + wideCount * 8;
  const file = Buffer.alloc(trailerAt + 2 * hash.length);
  const words = new DataView(file.buffer, file.byteOffset, file.length);
  words.setUint32(0, MAGIC);
  words.setUint32(4, 2);
  const byFirstByte = new Uint32Array(256);
  for (let position = 0, wide = 0; position < count; position++) {
    const entry = order[position];
    byFirstByte[ids[entry * hash.length]]++;
    copyBytes(ids, entry * hash.length, hash.length, file, IDS_AT + position * hash.length);
    words.setUint32(crcsAt + 4 * position, crcs[entry]);
    words.setUint32(crcsAt + 4 * (count + position), offsets[entry] < WIDE ? offsets[entry] : WIDE + wide);
    if (offsets[entry] >= WIDE) writeUint64(file, wideAt + 8 * wide++, offsets[entry]);
  }
  for (let byte = 0, total = 0; byte < 256; byte++) {
    total += byFirstByte[byte];
    words.setUint32(8 + 4 * byte, total);
  }
  file.set(packChecksum, trailerAt);
  digestInto(hash, file.subarray(0, trailerAt + hash.length), file, trailerAt + hash.length);
  return file;
}
