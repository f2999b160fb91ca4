import { ascendingOrder, searchSorted } from "../../base/bytes/columns.js";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { damaged, type Location, locateDamage } from "../../base/core/errors.js";
import { type EntryHeader, OFFSET_DELTA, PACK_HEADER_SIZE, readPackHeader } from "./entry.js";
import type { PackFiles } from "./pack-files.js";
import type { PackIndex } from "./pack-index.js";
import { PackReader } from "./pack-reader.js";

/**
 * A pack's entries in file order. An entry's number in that order is its *pack position*, and its number in the index
 * is just its *position*. `positions` maps the first to the second.
 */
export interface PackOrder {
  positions: Uint32Array;
  /** Where each entry starts, by pack position. An extra last offset says where the last entry ends. */
  offsets: Float64Array;
}

/** A pack with its index. */
export class Pack extends PackReader {
  readonly index: PackIndex;
  #order: PackOrder | undefined;

  constructor(files: PackFiles, path: string, hash: HashAlgorithm, index: PackIndex, start = 0) {
    super(files, path, hash, start);
    this.index = index;
    if (this.size < PACK_HEADER_SIZE + hash.length) throw damaged("the pack is cut short");
    const header = Buffer.alloc(PACK_HEADER_SIZE);
    const trailer = Buffer.alloc(hash.length);
    this.read(header, 0);
    this.read(trailer, this.size - hash.length);
    if (readPackHeader(header, 0) !== index.count || !trailer.equals(index.packChecksum)) {
      throw damaged("the pack does not match its index");
    }
  }

  get order(): PackOrder {
    this.#order ??= this.#sortByOffset();
    return this.#order;
  }

  /** The pack position of the entry that starts at `offset`, or -1. */
  packPositionAt(offset: number): number {
    return searchSorted(this.order.offsets, this.index.count, offset);
  }

  /**
   * Returns the offset of the base of the delta at `offset`. A stored pack is never thin, so the base must be in it.
   */
  baseOffset(offset: number, delta: EntryHeader): number {
    if (delta.kind === OFFSET_DELTA) {
      if (delta.distance > 0 && offset - delta.distance >= PACK_HEADER_SIZE) return offset - delta.distance;
    } else {
      const position = this.index.find(delta.bytes, delta.baseIdAt);
      if (position >= 0) return this.index.offset(position);
    }
    throw damaged("the delta's base is not in the pack");
  }

  /** Calls `read` for the entry at `offset`. If that finds damage, the error is made to name the entry's object. */
  located<T>(offset: number, read: (offset: number) => T): T {
    try {
      return read(offset);
    } catch (error) {
      throw locateDamage(error, this.locationOf(offset));
    }
  }

  /** Names the entry at `offset` for an error message. */
  locationOf(offset: number): Location {
    const packPosition = this.packPositionAt(offset);
    const what =
      packPosition < 0
        ? "the entry"
        : `object ${this.index.id(this.order.positions[packPosition]).toString("hex")}`;
    return { place: `${what} at offset ${offset} of ${this.path}`, path: this.path, offset };
  }

  #sortByOffset(): PackOrder {
    const { count } = this.index;
    this.index.file?.needAll();
    const byPosition = new Float64Array(count);
    for (let position = 0; position < count; position++) byPosition[position] = this.index.offset(position);
    const positions = ascendingOrder(byPosition);
    const offsets = new Float64Array(count + 1);
    for (let packPosition = 0; packPosition < count; packPosition++)
      offsets[packPosition] = byPosition[positions[packPosition]];
    offsets[count] = this.size - this.hash.length;
    if (count > 0 && offsets[count - 1] >= offsets[count])
      throw damaged(`${this.path} does not match its index`, this.path);
    return { positions, offsets };
  }
}
