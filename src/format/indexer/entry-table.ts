import { withRoom } from "../../base/bytes/columns.js";
import { type HashAlgorithm, hexAt } from "../../base/bytes/hash.js";
import type { Location } from "../../base/core/errors.js";
import { NONE } from "../delta/delta-forest.js";
import { IdTable } from "../object/id-table.js";
import { TYPE_NAMES } from "../object/types.js";

/** What is known about each entry of a pack that is being indexed. The arrays are indexed by position in the pack. */
export class EntryTable {
  count = 0;
  readonly hash: HashAlgorithm;
  /** Where each entry starts. `offsets[count]` is where the last entry ends. */
  offsets: Float64Array = new Float64Array(65);
  crcs: Uint32Array = new Uint32Array(64);
  ids: Uint8Array;
  /** Each object's type, or 0 for a delta that is not resolved yet. */
  types: Uint8Array = new Uint8Array(64);
  flaws: Uint16Array = new Uint16Array(64);
  /** For an offset delta, the pack position of its base. */
  bases: Int32Array = new Int32Array(64);
  /** For a ref delta, its base's number in `baseIds`. */
  baseIdNumbers: Int32Array = new Int32Array(64);
  readonly baseIds: IdTable;

  /** Whether indexing also records the objects' links and flaws, and not only their ids. */
  readonly inspects: boolean;

  constructor(hash: HashAlgorithm, inspects: boolean) {
    this.inspects = inspects;
    this.hash = hash;
    this.ids = new Uint8Array(64 * hash.length);
    this.baseIds = new IdTable(hash.length);
  }

  /** Adds an entry. The arrays grow as entries arrive, so a false count in the pack's header allocates nothing. */
  append(offset: number): number {
    const packPosition = this.count++;
    if (packPosition >= this.types.length) {
      this.types = withRoom(this.types, this.count);
      const room = this.types.length;
      this.offsets = withRoom(this.offsets, room + 1);
      this.crcs = withRoom(this.crcs, room);
      this.ids = withRoom(this.ids, room * this.hash.length);
      this.flaws = withRoom(this.flaws, room);
      this.bases = withRoom(this.bases, room);
      this.baseIdNumbers = withRoom(this.baseIdNumbers, room);
    }
    this.offsets[packPosition] = offset;
    this.bases[packPosition] = NONE;
    this.baseIdNumbers[packPosition] = NONE;
    return packPosition;
  }

  /** Names an entry's object for a message, as in `tree 4b825d…`. */
  name(packPosition: number): string {
    return `${TYPE_NAMES[this.types[packPosition]]} ${hexAt(this.ids, packPosition * this.hash.length, this.hash.length)}`;
  }
}

export function entryLocation(offset: number): Location {
  return { place: `the entry at offset ${offset} of the pack`, offset };
}
