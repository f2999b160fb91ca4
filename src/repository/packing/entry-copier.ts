import { crc32 } from "node:zlib";
import { view } from "../../base/bytes/bytes.js";
import { damaged, locateDamage } from "../../base/core/errors.js";
import { BLOCK_SIZE, KiB, LARGE_OBJECT, SMALL_BLOCK_SIZE } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import { NONE } from "../../format/delta/delta-forest.js";
import { COMMIT } from "../../format/object/types.js";
import { EntryHeader, OFFSET_DELTA } from "../../format/pack/entry.js";
import type { Pack } from "../../format/pack/pack.js";
import { forEachPack, KNOWN, type Shares } from "../walk/object-set.js";
import type { PackOutput } from "./pack-output.js";
import { familyOf } from "./search-plan.js";
import { StoredEntries } from "./stored-entries.js";

/** Wanted entries that are at most this far apart are read together, which is cheaper than two reads. */
const LARGEST_GAP = 32 * KiB;

/** A stored delta that can be copied once its base is written. */
interface Postponed {
  stored: StoredEntries;
  entry: number;
  base: number;
}

/** Copies entries from existing packs into the new pack without recompressing them, and checks each entry's CRC. */
export class EntryCopier {
  /** The objects that need a delta search. Each maps to a related object that may be a good base, or to NONE. */
  readonly toSearch = new Map<number, number>();
  readonly #output: PackOutput;
  readonly #postponed = new Map<number, Postponed>();
  /** The `familyOf` keys of the files and folders that the receiving repository already has in some version. */
  readonly #knownFamilies = new Set<number>();
  readonly #header: EntryHeader;
  /** A buffer with the current pack's bytes from the offset `#windowStart` on. */
  #window = Buffer.allocUnsafeSlow(SMALL_BLOCK_SIZE);
  #windowStart = 0;
  /**
   * Whether to search for deltas for the objects that the current source pack stores whole. It is false for the first
   * source pack, whose objects were already compared with each other when it was made.
   */
  #searchesWhole = false;

  constructor(output: PackOutput) {
    const { objects } = output;
    this.#output = output;
    this.#header = new EntryHeader(objects.idLength);
    for (let number = 0; number < objects.count; number++) {
      if (objects.is(number, KNOWN) && objects.types[number] !== COMMIT)
        this.#knownFamilies.add(familyOf(objects, number));
    }
  }

  /** Copies the entries that can be written now. The other objects go to `toSearch`, or wait for `copyPostponed`. */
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
    const lost = objects.missing();
    if (lost.length > 0) throw store.missing(lost.map((number) => objects.name(number)));
  }

  /** Writes the deltas that had to wait, each after its base. */
  *copyPostponed(): Work<void> {
    const output = this.#output;
    for (const first of this.#postponed.keys()) {
      const chain: Postponed[] = [];
      for (let next = this.#postponed.get(first); next; next = this.#postponed.get(next.base)) {
        chain.push(next);
        this.#postponed.delete(next.stored.numbers[next.entry]);
      }
      for (const { stored, entry, base } of chain.reverse()) {
        // If the deltas form a cycle, the base is still unwritten here, and the object is written whole.
        if (this.#takesDelta(base) && this.#reload(stored, entry)) yield* this.#copy(stored, entry, base);
        else yield* output.writeAfresh(stored.numbers[entry]);
        yield;
      }
    }
  }

  *#copyShare(pack: Pack, share: Uint32Array): Work<void> {
    const stored = new StoredEntries(pack, this.#output.objects, share);
    for (let first = stored.nextWanted(0); first < stored.numbers.length; ) {
      const last = pack.index.hasCrcs ? stored.lastNear(first, BLOCK_SIZE, LARGEST_GAP) : first;
      this.#load(stored, first, last);
      if (this.#fitsWindow(stored, first)) {
        this.#copyWindow(stored, first, last);
      } else {
        const base = this.#chooseBase(stored, first);
        if (base !== undefined) yield* this.#copy(stored, first, base);
      }
      first = stored.nextWanted(last + 1);
      yield;
    }
    this.#searchesWhole = this.#output.settings.reuse === "deltas";
  }

  #copyWindow(stored: StoredEntries, first: number, last: number): void {
    for (let entry = first; entry <= last; entry++) {
      const base = stored.numbers[entry] === NONE ? undefined : this.#chooseBase(stored, entry);
      if (base !== undefined) this.#copyFromWindow(stored, entry, base);
    }
    this.#output.settle();
  }

  /**
   * Parses an entry and decides how to copy it. Returns the number of its delta base, NONE to copy it as a whole
   * object, or `undefined` if it was postponed or left for the delta search.
   */
  #chooseBase(stored: StoredEntries, entry: number): number | undefined {
    const output = this.#output;
    const number = stored.numbers[entry];
    const header = this.#parse(stored, entry);
    if (!header.isDelta) {
      const known = this.#knownFamilies;
      const mayShrink =
        this.#searchesWhole || (known.size > 0 && known.has(familyOf(output.objects, number)));
      if (!mayShrink || header.size > LARGE_OBJECT) {
        output.objects.expectType(number, header.kind);
        return NONE;
      }
      this.toSearch.set(number, NONE);
      return undefined;
    }
    const baseEntry = stored.baseOf(entry, header);
    const base = this.#numberOf(stored, baseEntry);
    if (base !== NONE && this.#takesDelta(base)) return base;
    if (base !== NONE && !output.canBeBase(base)) this.#postponed.set(number, { stored, entry, base });
    else this.toSearch.set(number, this.#nearestRelative(stored, baseEntry));
    return undefined;
  }

  #takesDelta(base: number): boolean {
    const output = this.#output;
    return output.canBeBase(base) && output.depths[base] < output.settings.copiedDepth;
  }

  /**
   * Returns the number of an entry's object, or NONE if the object is neither in the new pack nor known to be in the
   * receiving repository.
   */
  #numberOf({ pack, numbers, positions }: StoredEntries, entry: number): number {
    if (entry === NONE) return NONE;
    if (numbers[entry] !== NONE) return numbers[entry];
    const { objects } = this.#output;
    const number = objects.find(pack.index.bytes, pack.index.idAt(positions[entry]));
    return number >= 0 && (objects.isIncluded(number) || objects.is(number, KNOWN)) ? number : NONE;
  }

  /**
   * Follows a stored delta chain toward its root, and returns the first object that the receiving repository will have
   * once it has the new pack.
   */
  #nearestRelative(stored: StoredEntries, start: number): number {
    const { pack, starts } = stored;
    for (let entry = start, steps = 0; entry !== NONE && steps < 64; steps++) {
      const header = pack.located(starts[entry], (offset) => pack.headerAt(offset));
      entry = header.isDelta ? stored.baseOf(entry, header) : NONE;
      const number = this.#numberOf(stored, entry);
      if (number !== NONE) return number;
    }
    return NONE;
  }

  #load({ pack, starts, ends }: StoredEntries, first: number, last: number): void {
    this.#output.settle();
    this.#windowStart = starts[first];
    const length = Math.min(BLOCK_SIZE, ends[last] - starts[first]);
    if (length > this.#window.length) this.#window = Buffer.allocUnsafeSlow(BLOCK_SIZE);
    pack.read(this.#window.subarray(0, length), starts[first]);
  }

  /** Reads and parses a postponed entry again. Returns false if its pack has vanished. */
  #reload(stored: StoredEntries, entry: number): boolean {
    const { packList } = this.#output.store;
    try {
      if (!packList.packs.includes(stored.pack)) return false;
      this.#load(stored, entry, entry);
    } catch (error) {
      if (packList.recover(error)) return false;
      throw error;
    }
    this.#parse(stored, entry);
    return true;
  }

  #parse({ pack, starts, ends }: StoredEntries, entry: number): EntryHeader {
    const end = Math.min(ends[entry] - this.#windowStart, BLOCK_SIZE);
    try {
      if (!this.#header.parse(this.#window, starts[entry] - this.#windowStart, end))
        throw damaged("the entry is cut short");
    } catch (error) {
      throw locateDamage(error, pack.locationOf(starts[entry]));
    }
    return this.#header;
  }

  #fitsWindow({ pack, ends }: StoredEntries, entry: number): boolean {
    return pack.index.hasCrcs && ends[entry] - this.#windowStart <= BLOCK_SIZE;
  }

  #copyFromWindow(stored: StoredEntries, entry: number, base: number): void {
    const output = this.#output;
    const header = this.#header;
    const start = stored.starts[entry] - this.#windowStart;
    const end = stored.ends[entry] - this.#windowStart;
    stored.checkCrc(entry, crc32(view(this.#window, start, end)));
    const keepsHeader =
      base === NONE ||
      (header.kind === OFFSET_DELTA &&
        output.usesOffsetFor(base) &&
        output.offset - output.offsets[base] === header.distance);
    if (keepsHeader) output.noteEntry(stored.numbers[entry], base);
    else output.beginEntry(stored.numbers[entry], header.size, base);
    output.writeLater(this.#window, keepsHeader ? start : start + header.length, end);
  }

  /** Copies the entry that was parsed last, whatever its size. */
  *#copy(stored: StoredEntries, entry: number, base: number): Work<void> {
    if (this.#fitsWindow(stored, entry)) return this.#copyFromWindow(stored, entry, base);
    const output = this.#output;
    const { pack } = stored;
    const number = stored.numbers[entry];
    // A version 1 index has no CRCs, so the object is hashed instead.
    if (!pack.index.hasCrcs)
      for (const _ of output.store.open(output.objects.id(number))?.blocks ?? []) yield;
    let crc = 0;
    let skip = this.#header.length;
    for (const block of pack.rawBlocks(stored.starts[entry], stored.ends[entry])) {
      if (skip > 0) output.beginEntry(number, this.#header.size, base);
      crc = crc32(block, crc);
      output.write(block, skip, block.length);
      skip = 0;
      yield;
    }
    if (pack.index.hasCrcs) stored.checkCrc(entry, crc);
  }
}
