import { ascendingOrder, searchSorted } from "../../base/bytes/columns.js";
import { damaged, locateDamage } from "../../base/core/errors.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import { NONE } from "../../format/delta/delta-forest.js";
import type { EntryHeader } from "../../format/pack/entry.js";
import type { Pack } from "../../format/pack/pack.js";
import type { ObjectSet } from "../walk/object-set.js";

/**
 * Estimates the cost of inflating, compared with sorting an index: inflating 32 bytes takes as long as sorting one
 * index entry, and each call to inflate takes as long as sorting 64.
 */
const BYTES_PER_ENTRY = 32;
const ENTRIES_PER_CALL = 64;

/**
 * Finds where the wanted entries of a pack start and end, in pack order. `share` holds the numbers of the wanted
 * objects. A pack's index gives only the starts. Normally all the offsets are sorted, and each entry ends where the
 * next starts. If few objects are wanted, each end is found by inflating the entry instead, which is cheaper than
 * sorting a large index.
 */
export class StoredEntries {
  readonly pack: Pack;
  /** Whether every entry of the pack is listed, wanted or not. */
  readonly isComplete: boolean;
  readonly positions: Uint32Array;
  readonly starts: Float64Array;
  readonly ends: Float64Array;
  /** For each entry, the number of its object, or NONE if the object is not wanted. */
  readonly numbers: Int32Array;

  constructor(pack: Pack, objects: ObjectSet, share: Uint32Array) {
    this.pack = pack;
    const offsetOf = (number: number): number => pack.index.offset(objects.positions[number]);
    let cost = share.length * ENTRIES_PER_CALL;
    for (let i = 0; i < share.length && cost < pack.index.count; i++) {
      const size = pack.located(offsetOf(share[i]), (offset) => pack.headerAt(offset).size);
      cost += size > LARGE_OBJECT ? Infinity : size / BYTES_PER_ENTRY;
    }
    this.isComplete = cost >= pack.index.count;
    if (this.isComplete) {
      this.positions = pack.order.positions;
      this.starts = pack.order.offsets;
      this.ends = pack.order.offsets.subarray(1);
      this.numbers = numbersByPackPosition(this.positions, objects, share);
    } else {
      this.numbers = Int32Array.from(ascendingOrder(Float64Array.from(share, offsetOf)), (i) => share[i]);
      this.positions = Uint32Array.from(this.numbers, (number) => objects.positions[number]);
      this.starts = Float64Array.from(this.numbers, offsetOf);
      this.ends = this.starts.map((start) => pack.located(start, (offset) => pack.entryEnd(offset)));
    }
  }

  /** The entry that is a delta's base, or NONE if it is not listed. */
  baseOf(entry: number, delta: EntryHeader): number {
    const offset = this.starts[entry];
    try {
      const base = searchSorted(this.starts, this.numbers.length, this.pack.baseOffset(offset, delta), entry);
      if (base < 0 && this.isComplete) throw damaged("its base offset is not that of an entry");
      return base;
    } catch (error) {
      throw locateDamage(error, this.pack.locationOf(offset));
    }
  }

  checkCrc(entry: number, crc: number): void {
    if (crc === this.pack.index.crc(this.positions[entry])) return;
    throw locateDamage(
      damaged("its CRC is not the one in the index"),
      this.pack.locationOf(this.starts[entry]),
    );
  }

  nextWanted(from: number): number {
    let entry = from;
    while (entry < this.numbers.length && this.numbers[entry] === NONE) entry++;
    return entry;
  }

  /** Returns the last wanted entry that can be read together with `first`, in one read of at most `size` bytes. */
  lastNear(first: number, size: number, largestGap: number): number {
    const { starts, ends, numbers } = this;
    let last = first;
    for (let next = first + 1; next < numbers.length && ends[next] - starts[first] <= size; next++) {
      if (starts[next] - ends[last] > largestGap) break;
      if (numbers[next] !== NONE) last = next;
    }
    return last;
  }
}

function numbersByPackPosition(positions: Uint32Array, objects: ObjectSet, share: Uint32Array): Int32Array {
  const byPosition = new Int32Array(positions.length).fill(NONE);
  for (let i = 0; i < share.length; i++) byPosition[objects.positions[share[i]]] = share[i];
  const byPackPosition = new Int32Array(positions.length);
  for (let packPosition = 0; packPosition < positions.length; packPosition++)
    byPackPosition[packPosition] = byPosition[positions[packPosition]];
  return byPackPosition;
}
