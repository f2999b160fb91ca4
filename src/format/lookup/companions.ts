/**
 * A pack's `.rev` and `.mtimes` files. Each is a header, a number for each object, the pack's checksum, and a checksum.
 */

import { type HashAlgorithm, hasValidTrailer } from "../../base/bytes/hash.js";
import { damaged } from "../../base/core/errors.js";
import type { PackIndex } from "../pack/pack-index.js";
import { hashNumber, withChecksum, words } from "./chunk-file.js";

const HEADER_SIZE = 12;

function encode(magic: string, values: ArrayLike<number>, index: PackIndex, hash: HashAlgorithm): Buffer {
  return withChecksum(
    [Buffer.from(magic), words([1, hashNumber(hash)]), words(values), index.packChecksum],
    hash,
  );
}

/** Encodes a `.rev` file. `positions` has each object's position in the index, in pack order. */
export function encodeReverseIndex(positions: Uint32Array, index: PackIndex, hash: HashAlgorithm): Buffer {
  return encode("RIDX", positions, index, hash);
}

/** Encodes a cruft pack's `.mtimes` file. `seconds` has each object's modification time, in the order of the index. */
export function encodeTimes(seconds: Uint32Array, index: PackIndex, hash: HashAlgorithm): Buffer {
  return encode("MTME", seconds, index, hash);
}

export function parseTimes(file: Buffer, index: PackIndex, hash: HashAlgorithm): Uint32Array {
  const isWhole =
    file.length === HEADER_SIZE + 4 * index.count + 2 * hash.length && hasValidTrailer(file, hash);
  if (!isWhole || file.toString("latin1", 0, 4) !== "MTME") throw damaged("its times are damaged");
  return Uint32Array.from({ length: index.count }, (_, position) =>
    file.readUInt32BE(HEADER_SIZE + 4 * position),
  );
}
