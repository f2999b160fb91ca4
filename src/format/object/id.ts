import { createHash, type Hash } from "node:crypto";
import { view } from "../../base/bytes/bytes.js";
import { digestInto, type HashAlgorithm } from "../../base/bytes/hash.js";
import { damaged } from "../../base/core/errors.js";
import { type GitObject, type ObjectStream, TYPE_NAMES } from "./types.js";

/** Bytes kept free before an object's data, so that its header and data are hashed in one call. */
export const HEADROOM = 32;

/** Hashes the object whose data starts at `HEADROOM` in `buffer`. */
export function hashInPlace(
  hash: HashAlgorithm,
  type: number,
  buffer: Uint8Array,
  size: number,
  out: Uint8Array,
  outAt: number,
): void {
  // Writes the header `<type> <size>\0` backwards, so that it ends where the data starts.
  let at = HEADROOM;
  buffer[--at] = 0;
  let rest = size;
  do {
    buffer[--at] = 48 + (rest % 10);
    rest = Math.floor(rest / 10);
  } while (rest > 0);
  buffer[--at] = 32;
  const name = TYPE_NAMES[type];
  for (let i = name.length - 1; i >= 0; i--) buffer[--at] = name.charCodeAt(i);
  digestInto(hash, view(buffer, at, HEADROOM + size), out, outAt);
}

/** Starts computing an object's id. The object's header is already hashed, and the caller adds its data. */
export function startObjectHash(hash: HashAlgorithm, type: number, size: number): Hash {
  return createHash(hash.name).update(`${TYPE_NAMES[type]} ${size}\0`);
}

export function objectId(hash: HashAlgorithm, { type, data }: GitObject): Buffer {
  return startObjectHash(hash, type, data.length).update(data).digest();
}

export function checkId(actual: Buffer, expected: Uint8Array): void {
  if (!actual.equals(expected)) throw damaged(`its content is that of ${actual.toString("hex")}`);
}

/** Passes an object's blocks on, and fails after the last unless they hash to `id`. */
export function* checkedBlocks(
  hash: HashAlgorithm,
  object: ObjectStream,
  id: Uint8Array,
): Generator<Uint8Array> {
  const hasher = startObjectHash(hash, object.type, object.size);
  for (const block of object.blocks) {
    hasher.update(block);
    yield block;
  }
  checkId(hasher.digest(), id);
}

const HEX_VALUES = new Int8Array(256).fill(-1);
for (let value = 0; value < 16; value++) {
  HEX_VALUES["0123456789abcdef".charCodeAt(value)] = value;
  HEX_VALUES["0123456789ABCDEF".charCodeAt(value)] = value;
}

/** Decodes hex digits into `length` bytes of `out`. Returns false if any character is not a hex digit. */
export function decodeHex(
  text: Uint8Array,
  at: number,
  length: number,
  out: Uint8Array,
  outAt: number,
): boolean {
  // A byte that is not a digit has the value -1, which makes `seen` negative.
  let seen = 0;
  for (let i = 0; i < length; i++) {
    const byte = (HEX_VALUES[text[at + 2 * i]] << 4) | HEX_VALUES[text[at + 2 * i + 1]];
    seen |= byte;
    out[outAt + i] = byte;
  }
  return seen >= 0;
}
