/** A pack is `PACK`, a version and a count; then entries, each a header and a zlib stream; then its hash. */
import { writeOffsetVarint } from "../../base/bytes/bytes.js";
import { damaged } from "../../base/core/errors.js";

export const PACK_HEADER_SIZE = 12;
export const OFFSET_DELTA = 6;
export const REF_DELTA = 7;
export const LONGEST_ENTRY_HEADER = 48;

export function packHeader(count: number): Buffer {
  const header = Buffer.from("PACK\0\0\0\x02\0\0\0\0", "latin1");
  header.writeUInt32BE(count, 8);
  return header;
}

/** Returns the number of entries that the header states. */
export function readPackHeader(bytes: Buffer, at: number): number {
  if (bytes.toString("latin1", at, at + 4) !== "PACK") throw damaged("the pack does not start with PACK");
  const version = bytes.readUInt32BE(at + 4);
  if (version !== 2 && version !== 3) throw damaged(`the pack has the unknown version ${version}`);
  return bytes.readUInt32BE(at + 8);
}

/**
 * Parses entry headers, each into the same fields. A header is:
 *
 *     Mtttssss  the kind (t) and the lowest four bits of the size (s); M says that another byte follows
 *     Msssssss  seven more bits of the size, as often as needed
 *
 * An offset delta then has the distance to its base (see `writeOffsetVarint`), and a ref delta its base's id.
 */
export class EntryHeader {
  /** An object type, `OFFSET_DELTA` or `REF_DELTA`. */
  kind = 0;
  /** The size of the entry's data once inflated. For a delta, this is the delta's size and not the object's. */
  size = 0;
  length = 0;
  /** How far before this entry the base of an offset delta lies. */
  distance = 0;
  /** The bytes that were parsed, and where in them a ref delta's base id lies. */
  bytes: Uint8Array = new Uint8Array(0);
  baseIdAt = 0;
  readonly #idLength: number;

  constructor(idLength: number) {
    this.#idLength = idLength;
  }

  get isDelta(): boolean {
    return this.kind >= OFFSET_DELTA;
  }

  /** Parses the header at `start` into this object's fields. Returns false if the header continues past `end`. */
  parse(bytes: Uint8Array, start: number, end: number): boolean {
    let at = start;
    if (at >= end) return false;
    let byte = bytes[at++];
    const kind = (byte >> 4) & 7;
    if (kind === 0 || kind === 5) throw damaged(`the entry has the unknown type ${kind}`);
    let size = byte & 15;
    for (let scale = 16; byte >= 128; scale *= 128) {
      if (at === end) return false;
      if (scale > 2 ** 46) throw damaged("the entry states an impossible size");
      byte = bytes[at++];
      size += (byte & 127) * scale;
    }
    if (kind === OFFSET_DELTA) {
      let distance = -1;
      do {
        if (at === end) return false;
        if (distance > 2 ** 45) throw damaged("the entry states an impossible base offset");
        byte = bytes[at++];
        distance = (distance + 1) * 128 + (byte & 127);
      } while (byte >= 128);
      this.distance = distance;
    } else if (kind === REF_DELTA) {
      this.bytes = bytes;
      this.baseIdAt = at;
      at += this.#idLength;
    }
    this.kind = kind;
    this.size = size;
    this.length = at - start;
    return at <= end;
  }
}

/** Writes all of a header but a ref delta's base id, and returns the position after it. */
export function writeEntryHeader(
  out: Uint8Array,
  start: number,
  kind: number,
  size: number,
  distance = 0,
): number {
  let at = start;
  let byte = (kind << 4) | (size & 15);
  for (let rest = Math.floor(size / 16); rest > 0; rest = Math.floor(rest / 128)) {
    out[at++] = byte | 128;
    byte = rest & 127;
  }
  out[at++] = byte;
  return kind === OFFSET_DELTA ? writeOffsetVarint(out, at, distance) : at;
}
