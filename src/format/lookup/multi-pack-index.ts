import { copyBytes, writeUint64 } from "../../base/bytes/bytes.js";
import { type HashAlgorithm, hasValidTrailer } from "../../base/bytes/hash.js";
import { compareText, decodeText, encodeText } from "../../base/core/byte-text.js";
import { damaged } from "../../base/core/errors.js";
import { IdTable } from "../object/id-table.js";
import type { Pack } from "../pack/pack.js";
import { orderById } from "../pack/pack-index.js";
import { SortedIds } from "../pack/sorted-ids.js";
import type { BitmapSubject } from "./bitmap.js";
import { encodeChunkFile, fanoutOf, hashNumber, readChunks, words } from "./chunk-file.js";

/**
 * The header is "MIDX", one byte each for version, hash, number of chunks and of base files, and four for the number of
 * packs.
 */
const HEADER_SIZE = 12;
/** If the file has a LOFF chunk, an offset with this bit set is really a row number in that table of 64-bit offsets. */
const WIDE = 2 ** 31;

function chunksOf(bytes: Buffer, hash: HashAlgorithm): ReturnType<typeof readChunks> {
  if (bytes.length < HEADER_SIZE + hash.length || !hasValidTrailer(bytes, hash))
    throw damaged("its checksum is wrong");
  if (bytes.toString("latin1", 0, 4) !== "MIDX" || bytes[4] < 1 || bytes[4] > 2)
    throw damaged("its kind is unknown");
  return readChunks(bytes, HEADER_SIZE);
}

/** Returns the file names of the pack indexes that a multi-pack index covers. */
export function coveredIndexes(bytes: Buffer, hash: HashAlgorithm): string[] {
  return decodeText(chunksOf(bytes, hash).get("PNAM")?.bytes ?? Buffer.alloc(0))
    .split("\0")
    .filter(Boolean);
}

/**
 * Reads from a multi-pack index what its bitmap needs. Older Git keeps the order of the bits in a `.rev` file,
 * which `readReverseIndex` supplies.
 */
export function multiPackSubject(
  bytes: Buffer,
  hash: HashAlgorithm,
  readReverseIndex: () => Buffer | undefined,
): BitmapSubject {
  const chunks = chunksOf(bytes, hash);
  const [fanoutAt, idsAt] = ["OIDF", "OIDL"].map((name) => chunks.get(name)?.start ?? Infinity);
  const ids = new SortedIds(bytes, fanoutAt, idsAt, hash.length, hash.length);
  let order = chunks.get("RIDX")?.bytes;
  if (!order) {
    const file = readReverseIndex();
    if (file && hasValidTrailer(file, hash)) order = file.subarray(HEADER_SIZE);
  }
  if (!order || order.length < 4 * ids.count) throw damaged("it has no reverse index");
  const positions = new Uint32Array(ids.count);
  for (let bit = 0; bit < ids.count; bit++) {
    positions[bit] = order.readUInt32BE(4 * bit);
    if (positions[bit] >= ids.count) throw damaged("its reverse index is out of range");
  }
  return { ids, positions, checksum: bytes.subarray(bytes.length - hash.length) };
}

/**
 * Encodes a multi-pack index. The keys of `packs` are the file names of their indexes. The first pack is the preferred
 * pack: an object that is in several packs is taken from it.
 */
export function encodeMultiPackIndex(packs: Map<string, Pack>, hash: HashAlgorithm): Buffer {
  const names = [...packs.keys()].sort(compareText);
  const [preferred] = packs.keys();
  const total = [...packs.values()].reduce((sum, { index }) => sum + index.count, 0);
  // Number the objects in bitmap order: first the preferred pack's in pack order, then each other pack's.
  const objects = new IdTable(hash.length, total);
  const packOf = new Uint32Array(total);
  const offsetOf = new Float64Array(total);
  for (const name of new Set([preferred, ...names])) {
    const { index, order } = packs.get(name) as Pack;
    const packNumber = names.indexOf(name);
    for (let packPosition = 0; packPosition < index.count; packPosition++) {
      const next = objects.count;
      if (objects.add(index.bytes, index.idAt(order.positions[packPosition])) !== next) continue;
      packOf[next] = packNumber;
      offsetOf[next] = order.offsets[packPosition];
    }
  }
  const { count } = objects;
  const byId = orderById(objects.bytes, count, hash.length);
  const needsWide = offsetOf.some((offset) => offset >= 2 ** 32);
  const ids = new Uint8Array(count * hash.length);
  const places = new Uint32Array(2 * count);
  const positions = new Uint32Array(count);
  const wide: number[] = [];
  for (let position = 0; position < count; position++) {
    const bit = byId[position];
    copyBytes(objects.bytes, bit * hash.length, hash.length, ids, position * hash.length);
    places[2 * position] = packOf[bit];
    places[2 * position + 1] =
      needsWide && offsetOf[bit] >= WIDE ? WIDE + wide.push(offsetOf[bit]) - 1 : offsetOf[bit];
    positions[bit] = position;
  }
  const nameBytes = encodeText(names.map((name) => `${name}\0`).join(""));
  const wideBytes = Buffer.alloc(8 * wide.length);
  for (const [row, offset] of wide.entries()) writeUint64(wideBytes, 8 * row, offset);
  // The chunks are the pack names, the fan-out table, the sorted ids, and each id's pack and offset. RIDX maps bitmap
  // bits to positions.
  const chunks = new Map<string, Uint8Array>([
    ["PNAM", Buffer.concat([nameBytes], Math.ceil(nameBytes.length / 4) * 4)],
    ["OIDF", fanoutOf(ids, hash.length)],
    ["OIDL", ids],
    ["OOFF", words(places)],
  ]);
  if (needsWide) chunks.set("LOFF", wideBytes);
  chunks.set("RIDX", words(positions));
  const header = Buffer.concat([
    Buffer.from("MIDX"),
    Buffer.of(1, hashNumber(hash), chunks.size, 0),
    words([names.length]),
  ]);
  return encodeChunkFile(header, chunks, hash);
}
