import { withRoom } from "../base/columns.js";
import { damaged } from "../base/errors.js";
import type { Work } from "../base/work.js";
import { IdTable } from "../object/id-table.js";
import { TYPE_NAMES } from "../object/types.js";
import type { Pack } from "../pack/pack.js";
import { ABSENT, type ObjectStore, UNPACKED } from "./object-store.js";

/** Reached from what the caller wants. */
export const WANTED = 1;
/** Reached from what the caller has already. */
export const EXCLUDED = 2;
export const MISSING = 4;
/** Named by the caller or by a tag, not found in a tree. */
export const NAMED = 8;
/** For a walk's own use. */
export const QUEUED = 16;
/** Excluded, and reached from the boundary. A reader who has only the boundary's history has this too. */
export const KNOWN = 32;

/** The objects that a walk has met, in columns under their numbers. */
export class ObjectSet extends IdTable {
  types = new Uint8Array(32);
  flags = new Uint8Array(32);
  /** Git's hash of the path where an object was found, which brings versions of a file together. */
  nameHashes = new Uint32Array(32);

  /** Returns the object's number. A `type` of 0 says nothing. */
  meet(id: Uint8Array, at: number, type: number): number {
    const number = this.add(id, at);
    if (number === this.types.length) {
      this.types = withRoom(this.types, number + 1);
      this.flags = withRoom(this.flags, number + 1);
      this.nameHashes = withRoom(this.nameHashes, number + 1);
    }
    if (type !== this.types[number] && type !== 0) {
      if (this.types[number] === 0) this.types[number] = type;
      else this.expectType(number, type);
    }
    return number;
  }

  expectType(number: number, type: number): void {
    if (type !== this.types[number])
      throw damaged(`a link to ${this.name(number)} leads to a ${TYPE_NAMES[type]}`);
  }

  isIncluded(number: number): boolean {
    return (this.flags[number] & (WANTED | EXCLUDED)) === WANTED;
  }

  /** The numbers of the objects that are wanted and not excluded. */
  included(): number[] {
    const numbers: number[] = [];
    for (let number = 0; number < this.count; number++) if (this.isIncluded(number)) numbers.push(number);
    return numbers;
  }

  name(number: number): string {
    return `${TYPE_NAMES[this.types[number]]} ${this.hex(number)}`;
  }
}

/** Some objects of a set, with their positions in one pack's index. */
export interface PackShare {
  numbers: number[];
  positions: number[];
}

/** Sorts objects by where they are stored, and flags those that are nowhere. */
export function locateAll(store: ObjectStore, objects: ObjectSet, numbers: number[]): Map<number, PackShare> {
  const shares = new Map<number, PackShare>();
  let unfound = numbers;
  for (let looks = 0; unfound.length > 0; looks++) {
    if (looks > 0 && !store.refresh() && looks > 1) break;
    const sought = unfound;
    unfound = [];
    for (const number of sought) {
      const place = store.locate(objects.bytes, number * objects.idLength);
      if (place === ABSENT) {
        unfound.push(number);
        continue;
      }
      let share = shares.get(place);
      if (!share) {
        share = { numbers: [], positions: [] };
        shares.set(place, share);
      }
      share.numbers.push(number);
      share.positions.push(store.position);
    }
  }
  for (const number of unfound) objects.flags[number] |= MISSING;
  return shares;
}

/**
 * Hands each pack its share of the objects, and returns those that are in no pack. If a pack vanishes
 * meanwhile, the objects that are not `isDone` are sought again.
 */
export function* forEachPack(
  store: ObjectStore,
  objects: ObjectSet,
  located: Map<number, PackShare>,
  handle: (pack: Pack, share: PackShare) => Work<void>,
  isDone: (number: number) => boolean,
): Work<number[]> {
  let unpacked: number[] = [];
  for (let shares = located; shares.size > 0; ) {
    let displaced: number[] = [];
    for (const [place, share] of [...shares].sort(([a], [b]) => a - b)) {
      const pack = store.packList.packs[place];
      if (place === UNPACKED) {
        unpacked = unpacked.concat(share.numbers);
        continue;
      }
      try {
        if (pack) yield* handle(pack, share);
        if (pack) continue;
      } catch (error) {
        if (!store.packList.recover(error)) throw error;
      }
      displaced = displaced.concat(share.numbers.filter((number) => !isDone(number)));
    }
    shares = locateAll(store, objects, displaced);
  }
  return unpacked;
}
