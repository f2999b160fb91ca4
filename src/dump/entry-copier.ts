import { crc32 } from "node:zlib";
import { view } from "../base/bytes.js";
import { damaged, locateDamage } from "../base/errors.js";
import { BLOCK_SIZE, KiB, LARGE_OBJECT } from "../base/limits.js";
import type { Work } from "../base/work.js";
import { COMMIT } from "../object/types.js";
import { NONE } from "../pack/delta-forest.js";
import { EntryHeader, OFFSET_DELTA } from "../pack/entry.js";
import type { Pack } from "../pack/pack.js";
import { forEachPack, KNOWN, MISSING, type ObjectSet, type Shares } from "../repository/object-set.js";
import type { PackOutput } from "./pack-output.js";
import { familyOf } from "./search-plan.js";

/** Reading over a gap this small is cheaper than a second read. */
const LARGEST_GAP = 32 * KiB;

/** A stored delta that can be copied once its base is written. */
interface Postponed {
  pack: Pack;
  rank: number;
  base: number;
}

/** Copies stored entries as they are, in pack order, and checks each against its index's CRC. */
export class EntryCopier {
  /** Objects that need a delta search, each with a relative that may make a good base, or NONE. */
  readonly toSearch = new Map<number, number>();
  readonly #output: PackOutput;
  readonly #postponed = new Map<number, Postponed>();
  /** The files and folders of which the reader has a version already. */
  readonly #knownFamilies = new Set<number>();
  readonly #header: EntryHeader;
  /** The bytes of the current pack from `#windowStart`. */
  readonly #window = Buffer.allocUnsafeSlow(BLOCK_SIZE);
  #windowStart = 0;

  constructor(output: PackOutput) {
    const { objects } = output;
    this.#output = output;
    this.#header = new EntryHeader(objects.idLength);
    for (let number = 0; number < objects.count; number++) {
      if (objects.flags[number] & KNOWN && objects.types[number] !== COMMIT)
        this.#knownFamilies.add(familyOf(objects, number));
    }
  }

  /** Writes what needs nothing else to be written first, and sorts out the rest. */
  *copyReady(shares: Shares): Work<void> {
    const { store, objects, offsets } = this.#output;
    const isDone = (number: number): boolean =>
      offsets[number] > 0 || this.toSearch.has(number) || this.#postponed.has(number);
    const unpacked = yield* forEachPack(
      store,
      objects,
      shares,
      (pack, share) => this.#copyShare(pack, share),
      isDone,
    );
    for (const number of unpacked) this.toSearch.set(number, NONE);
    for (const share of shares.values()) {
      const lost = share.find((number) => (objects.flags[number] & MISSING) !== 0);
      if (lost !== undefined) throw store.missing([objects.name(lost)]);
    }
  }

  /** Writes the deltas that had to wait, each after its base. */
  *copyPostponed(): Work<void> {
    const output = this.#output;
    for (const first of this.#postponed.keys()) {
      const chain: [number, Postponed][] = [];
      for (
        let number = first, next = this.#postponed.get(first);
        next;
        number = next.base, next = this.#postponed.get(number)
      ) {
        chain.push([number, next]);
        this.#postponed.delete(number);
      }
      for (const [number, { pack, rank, base }] of chain.reverse()) {
        // The base is still unwritten if the chain is a circle.
        if (output.canBeBase(base) && this.#reload(pack, rank)) yield* this.#copy(pack, rank, number, base);
        else yield* output.writeAfresh(number);
        yield;
      }
    }
  }

  *#copyShare(pack: Pack, share: Uint32Array): Work<void> {
    const numberAt = numbersByRank(pack, this.#output.objects, share);
    for (let rank = nextWanted(numberAt, 0); rank < numberAt.length; rank = nextWanted(numberAt, rank)) {
      const last = endOfWindow(pack.order.offsets, numberAt, rank);
      this.#load(pack, rank, last);
      if (this.#fitsWindow(pack, rank)) {
        this.#copyWindow(pack, numberAt, rank, last);
        rank = last + 1;
      } else {
        for (; rank <= last; rank++) {
          const base = numberAt[rank] === NONE ? undefined : this.#chooseBase(pack, rank, numberAt);
          if (base !== undefined) yield* this.#copy(pack, rank, numberAt[rank], base);
        }
      }
      yield;
    }
  }

  #copyWindow(pack: Pack, numberAt: Int32Array, first: number, last: number): void {
    for (let rank = first; rank <= last; rank++) {
      const base = numberAt[rank] === NONE ? undefined : this.#chooseBase(pack, rank, numberAt);
      if (base !== undefined) this.#copyFromWindow(pack, rank, numberAt[rank], base);
    }
    this.#output.settle();
  }

  /** Parses the entry. Returns its base, NONE if it is whole, or `undefined` if it cannot be copied now. */
  #chooseBase(pack: Pack, rank: number, numberAt: Int32Array): number | undefined {
    const number = numberAt[rank];
    const output = this.#output;
    const { objects } = output;
    const header = this.#parse(pack, rank);
    if (!header.isDelta) {
      const mayShrink =
        this.#knownFamilies.size > 0 &&
        header.size <= LARGE_OBJECT &&
        this.#knownFamilies.has(familyOf(objects, number));
      if (!mayShrink) return NONE;
      this.toSearch.set(number, NONE);
      return undefined;
    }
    const baseRank = baseRankOf(pack, rank, header);
    const inShare = numberAt[baseRank];
    const base = inShare === NONE ? this.#numberOf(pack, baseRank) : inShare;
    if (base !== NONE && output.canBeBase(base)) return base;
    if (base !== NONE) this.#postponed.set(number, { pack, rank, base });
    else this.toSearch.set(number, this.#nearestRelative(pack, baseRank));
    return undefined;
  }

  /** The number of a stored entry's object, if the reader will have that object. */
  #numberOf(pack: Pack, rank: number): number {
    const { objects } = this.#output;
    const number = objects.find(pack.index.bytes, pack.index.idAt(pack.order.positions[rank]));
    return number >= 0 && (objects.isIncluded(number) || objects.flags[number] & KNOWN) ? number : NONE;
  }

  /** The first object up a delta chain that the reader will have. */
  #nearestRelative(pack: Pack, start: number): number {
    for (let rank = start, steps = 0; steps < 64; steps++) {
      const header = pack.headerAt(pack.order.offsets[rank]);
      if (!header.isDelta) break;
      rank = baseRankOf(pack, rank, header);
      const number = this.#numberOf(pack, rank);
      if (number !== NONE) return number;
    }
    return NONE;
  }

  #load(pack: Pack, first: number, last: number): void {
    this.#output.settle();
    const { offsets } = pack.order;
    this.#windowStart = offsets[first];
    pack.read(
      this.#window.subarray(0, Math.min(BLOCK_SIZE, offsets[last + 1] - offsets[first])),
      offsets[first],
    );
  }

  /** Returns false if the pack has vanished. */
  #reload(pack: Pack, rank: number): boolean {
    const { packList } = this.#output.store;
    try {
      if (!packList.packs.includes(pack)) return false;
      this.#load(pack, rank, rank);
    } catch (error) {
      if (packList.recover(error)) return false;
      throw error;
    }
    this.#parse(pack, rank);
    return true;
  }

  #parse(pack: Pack, rank: number): EntryHeader {
    const { offsets } = pack.order;
    const end = Math.min(offsets[rank + 1] - this.#windowStart, BLOCK_SIZE);
    try {
      if (!this.#header.parse(this.#window, offsets[rank] - this.#windowStart, end))
        throw damaged("the entry is cut short");
    } catch (error) {
      throw locateDamage(error, pack.describe(offsets[rank]));
    }
    return this.#header;
  }

  #fitsWindow(pack: Pack, rank: number): boolean {
    return pack.index.hasCrcs && pack.order.offsets[rank + 1] - this.#windowStart <= BLOCK_SIZE;
  }

  #copyFromWindow(pack: Pack, rank: number, number: number, base: number): void {
    const start = pack.order.offsets[rank] - this.#windowStart;
    const end = pack.order.offsets[rank + 1] - this.#windowStart;
    checkCrc(pack, rank, crc32(view(this.#window, start, end)));
    const output = this.#output;
    const header = this.#header;
    const isUnchanged =
      base === NONE ||
      (header.kind === OFFSET_DELTA &&
        output.offsets[base] > 0 &&
        output.offset - output.offsets[base] === header.distance);
    if (base === NONE) output.objects.expectType(number, header.kind);
    if (isUnchanged) output.noteEntry(number, base);
    else output.beginEntry(number, header.size, base);
    output.writeLater(this.#window, isUnchanged ? start : start + header.length, end);
  }

  /** Copies the entry that was parsed last, whatever its size. */
  *#copy(pack: Pack, rank: number, number: number, base: number): Work<void> {
    if (this.#fitsWindow(pack, rank)) return this.#copyFromWindow(pack, rank, number, base);
    const output = this.#output;
    // A version 1 index has no CRCs, so the object is hashed instead.
    if (!pack.index.hasCrcs)
      for (const _ of output.store.open(output.objects.id(number))?.blocks ?? []) yield;
    if (base === NONE) output.objects.expectType(number, this.#header.kind);
    let crc = 0;
    let skip = this.#header.length;
    for (const block of pack.rawBlocks(pack.order.offsets[rank], pack.order.offsets[rank + 1])) {
      if (skip > 0) output.beginEntry(number, this.#header.size, base);
      crc = crc32(block, crc);
      output.write(block, skip, block.length);
      skip = 0;
      yield;
    }
    if (pack.index.hasCrcs) checkCrc(pack, rank, crc);
  }
}

/** For each of a pack's entries, the number of its object if that is in the share, or NONE. */
function numbersByRank(pack: Pack, objects: ObjectSet, share: Uint32Array): Int32Array {
  const { positions } = pack.order;
  const byPosition = new Int32Array(positions.length).fill(NONE);
  for (let i = 0; i < share.length; i++) byPosition[objects.positions[share[i]]] = share[i];
  const byRank = new Int32Array(positions.length);
  for (let rank = 0; rank < positions.length; rank++) byRank[rank] = byPosition[positions[rank]];
  return byRank;
}

function nextWanted(numberAt: Int32Array, from: number): number {
  let rank = from;
  while (rank < numberAt.length && numberAt[rank] === NONE) rank++;
  return rank;
}

/** The last wanted entry that is worth reading together with `first`. */
function endOfWindow(offsets: Float64Array, numberAt: Int32Array, first: number): number {
  let last = first;
  for (
    let next = first + 1;
    next < numberAt.length && offsets[next + 1] - offsets[first] <= BLOCK_SIZE;
    next++
  ) {
    if (offsets[next] - offsets[last + 1] > LARGEST_GAP) break;
    if (numberAt[next] !== NONE) last = next;
  }
  return last;
}

function baseRankOf(pack: Pack, rank: number, delta: EntryHeader): number {
  const offset = pack.order.offsets[rank];
  try {
    const baseRank = pack.rankAt(pack.baseOffset(offset, delta), rank);
    if (baseRank < 0) throw damaged("its base offset is not that of an entry");
    return baseRank;
  } catch (error) {
    throw locateDamage(error, pack.describe(offset));
  }
}

function checkCrc(pack: Pack, rank: number, crc: number): void {
  if (crc === pack.index.crc(pack.order.positions[rank])) return;
  throw damaged(`${pack.describe(pack.order.offsets[rank])}: its CRC is not the one in the index`);
}
