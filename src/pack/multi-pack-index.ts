import { readUint64 } from "../base/bytes.js";
import { damaged } from "../base/errors.js";
import { type HashAlgorithm, hasValidTrailer } from "../base/hash.js";
import type { BitmapSubject } from "./bitmap.js";
import { SortedIds } from "./sorted-ids.js";

const HEADER_SIZE = 12;

/**
 * Reads from a multi-pack index what its bitmap needs. Older Git keeps the order of the bits in a `.rev` file,
 * which `readReverseIndex` supplies.
 */
export function multiPackSubject(
  bytes: Buffer,
  hash: HashAlgorithm,
  readReverseIndex: (checksum: Buffer) => Buffer | undefined,
): BitmapSubject {
  if (bytes.length < HEADER_SIZE + hash.length || !hasValidTrailer(bytes, hash))
    throw damaged("its checksum is wrong");
  if (bytes.toString("latin1", 0, 4) !== "MIDX" || bytes[4] < 1 || bytes[4] > 2)
    throw damaged("its kind is unknown");
  const chunks = new Map<string, number>();
  for (let chunk = 0, at = HEADER_SIZE; chunk < bytes[6] && at + 12 <= bytes.length; chunk++, at += 12) {
    chunks.set(bytes.toString("latin1", at, at + 4), readUint64(bytes, at + 4));
  }
  const ids = new SortedIds(
    bytes,
    chunks.get("OIDF") ?? Infinity,
    chunks.get("OIDL") ?? Infinity,
    hash.length,
    hash.length,
  );
  const checksum = bytes.subarray(bytes.length - hash.length);
  let order = chunks.has("RIDX") ? bytes.subarray(chunks.get("RIDX")) : undefined;
  if (!order) {
    const file = readReverseIndex(checksum);
    if (file && hasValidTrailer(file, hash)) order = file.subarray(HEADER_SIZE);
  }
  if (!order || order.length < 4 * ids.count) throw damaged("it has no reverse index");
  const positions = new Uint32Array(ids.count);
  for (let bit = 0; bit < ids.count; bit++) {
    positions[bit] = order.readUInt32BE(4 * bit);
    if (positions[bit] >= ids.count) throw damaged("its reverse index is out of range");
  }
  return { ids, positions, checksum };
}
