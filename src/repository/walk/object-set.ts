import { withRoom } from "../../base/bytes/columns.js";
import { damaged } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { IdTable } from "../../format/object/id-table.js";
import { TYPE_NAMES } from "../../format/object/types.js";
import type { Pack } from "../../format/pack/pack.js";
import { ABSENT, type ObjectStore, UNPACKED } from "../objects/object-store.js";

/** Flag: the object is reachable from the ids that the caller wants. */
export const WANTED = 1;
/** Flag: the object is reachable from the ids that the caller excludes. */
export const EXCLUDED = 2;
/** Flag: the object was looked for and not found. */
export const MISSING = 4;
/** Flag: the caller or a tag names the object directly. */
export const NAMED = 8;
/** Flag: the object is waiting in a walk's queue. */
export const QUEUED = 16;
/**
 * Flag: the object is excluded, and a boundary commit reaches it. The receiving repository therefore has the object,
 * which can be a delta base.
 */
export const KNOWN = 32;

/**
 * The objects that a walk has met. Each gets a number, which indexes the arrays that hold its type, flags and so on.
 */
export class ObjectSet extends IdTable {
  types = new Uint8Array(32);
  #flags = new Uint8Array(32);
  /** Git's hash of the path at which each object was found. Sorting by it brings the versions of a file together. */
  nameHashes = new Uint32Array(32);
  /** How far back in history each object was found. Versions of similar age tend to make the best deltas. */
  ages = new Uint32Array(32);
  /** Where each object is stored: its pack's number plus one (0 if not known), and its position in the pack's index. */
  packs = new Int32Array(32);
  positions = new Uint32Array(32);

  /** Adds an object if it is new, and returns its number. Pass a `type` of 0 if the type is not known. */
  meet(id: Uint8Array, at: number, type: number): number {
    const number = this.add(id, at);
    if (number === this.types.length) this.#growColumns(number + 1);
    if (type !== this.types[number] && type !== 0) {
      if (this.types[number] === 0) this.types[number] = type;
      else this.expectType(number, type);
    }
    return number;
  }

  override reserve(count: number): void {
    super.reserve(count);
    this.#growColumns(count);
  }

  place(number: number, pack: number, position: number): void {
    this.packs[number] = Math.max(0, pack + 1);
    this.positions[number] = position;
  }

  #growColumns(length: number): void {
    this.types = withRoom(this.types, length);
    this.#flags = withRoom(this.#flags, length);
    this.nameHashes = withRoom(this.nameHashes, length);
    this.ages = withRoom(this.ages, length);
    this.packs = withRoom(this.packs, length);
    this.positions = withRoom(this.positions, length);
  }

  expectType(number: number, type: number): void {
    if (type !== this.types[number])
      throw damaged(`a link to ${this.name(number)} leads to a ${TYPE_NAMES[type]}`);
  }

  isIncluded(number: number): boolean {
    return (this.#flags[number] & (WANTED | EXCLUDED)) === WANTED;
  }

  /** The numbers of the objects that are wanted and not excluded. */
  included(): Uint32Array {
    const numbers = new Uint32Array(this.count);
    let count = 0;
    for (let number = 0; number < this.count; number++)
      if (this.isIncluded(number)) numbers[count++] = number;
    return numbers.subarray(0, count);
  }

  /** Whether an object has any of these flags. */
  is(number: number, flags: number): boolean {
    return (this.#flags[number] & flags) !== 0;
  }

  /** Sets flags on an object. Only the walks should call this; other code uses the methods below. */
  mark(number: number, flags: number): void {
    this.#flags[number] |= flags;
  }

  dequeue(number: number): void {
    this.#flags[number] &= ~QUEUED;
  }

  /** Clears the flags of an object that was missing and has since appeared, so that a walk can continue from it. */
  unmark(number: number): void {
    this.#flags[number] = 0;
  }

  /** Marks a blob as wanted. A blob links to nothing, so no walk is needed. */
  wantBlob(number: number): void {
    this.#flags[number] |= WANTED;
  }

  /** Keeps a wanted object out of the pack, as a filter does. */
  leaveOut(number: number): void {
    this.#flags[number] &= ~WANTED;
  }

  /** Keeps an object from being used as a delta base, because the receiving repository may not have it after all. */
  forbidAsBase(number: number): void {
    this.#flags[number] &= ~KNOWN;
  }

  /** Includes only these objects, and allows no others as delta bases. Returns a function that undoes this. */
  includeOnly(numbers: ArrayLike<number>): () => void {
    const before = this.#flags.slice();
    for (let number = 0; number < this.count; number++)
      this.#flags[number] = (before[number] | EXCLUDED) & ~KNOWN;
    for (let i = 0; i < numbers.length; i++) this.#flags[numbers[i]] = WANTED;
    return () => this.#flags.set(before);
  }

  /** Returns a function that tells whether an object was wanted at the time of this call, whatever later walks mark. */
  wantedSoFar(): (number: number) => boolean {
    const now = this.#flags.slice();
    return (number) => (now[number] & WANTED) !== 0;
  }

  /** The included objects that were looked for and not found. */
  missing(): number[] {
    const numbers: number[] = [];
    for (let number = 0; number < this.count; number++)
      if (this.is(number, MISSING) && this.isIncluded(number)) numbers.push(number);
    return numbers;
  }

  name(number: number): string {
    return `${TYPE_NAMES[this.types[number]]} ${this.hex(number)}`;
  }
}

/**
 * Object numbers, grouped by the number of the pack that holds the objects, or under UNPACKED. A group is a "share".
 */
export type Shares = Map<number, Uint32Array>;

/** Groups objects by where they are stored. Objects that are not found are flagged MISSING and left out. */
export function locateAll(store: ObjectStore, objects: ObjectSet, numbers: ArrayLike<number>): Shares {
  const places = new Int32Array(numbers.length).fill(ABSENT);
  for (let looks = 0; !locateAbsent(store, objects, numbers, places); looks++) {
    if (!store.refresh() && looks > 0) break;
  }
  // Group the objects by pack with a counting sort. The missing objects (ABSENT) come first.
  const starts = new Uint32Array(store.packList.packs.length - ABSENT + 1);
  for (let i = 0; i < places.length; i++) starts[places[i] - ABSENT + 1]++;
  const sorted = new Uint32Array(numbers.length);
  const shares: Shares = new Map();
  for (let slot = 1; slot < starts.length; slot++) {
    starts[slot] += starts[slot - 1];
    if (starts[slot] > starts[slot - 1])
      shares.set(slot - 1 + ABSENT, sorted.subarray(starts[slot - 1], starts[slot]));
  }
  for (let i = 0; i < places.length; i++) sorted[starts[places[i] - ABSENT]++] = numbers[i];
  for (const number of shares.get(ABSENT) ?? []) objects.mark(number, MISSING);
  shares.delete(ABSENT);
  return shares;
}

/** Looks up each object whose entry in `places` is still ABSENT, and returns whether all of them were found. */
function locateAbsent(
  store: ObjectStore,
  objects: ObjectSet,
  numbers: ArrayLike<number>,
  places: Int32Array,
): boolean {
  const { packs } = store.packList;
  let foundAll = true;
  for (let i = 0; i < places.length; i++) {
    if (places[i] !== ABSENT) continue;
    const number = numbers[i];
    const known = objects.packs[number] - 1;
    if (known >= 0 && packs[known]) {
      places[i] = known;
      continue;
    }
    places[i] = store.locate(objects.bytes, number * objects.idLength);
    objects.place(number, places[i], store.position);
    foundAll &&= places[i] !== ABSENT;
  }
  return foundAll;
}

/**
 * Calls `handle` for each pack with the objects that it holds, and returns the objects that are in no pack. If a pack
 * vanishes meanwhile, those of its objects for which `isDone` is false are located again.
 */
export function* forEachPack(
  store: ObjectStore,
  objects: ObjectSet,
  located: Shares,
  handle: (pack: Pack, share: Uint32Array) => Work<void>,
  isDone: (number: number) => boolean,
): Work<number[]> {
  let unpacked: number[] = [];
  for (let shares = located; shares.size > 0; ) {
    let displaced: number[] = [];
    for (const [place, share] of shares) {
      const pack = store.packList.packs[place];
      if (place === UNPACKED) {
        unpacked = [...unpacked, ...share];
        continue;
      }
      try {
        if (pack) yield* handle(pack, share);
        if (pack) continue;
      } catch (error) {
        if (!store.packList.recover(error)) throw error;
      }
      displaced = [...displaced, ...share.filter((number) => !isDone(number))];
    }
    shares = locateAll(store, objects, displaced);
  }
  return unpacked;
}
