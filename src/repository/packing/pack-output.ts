import { Deflater } from "../../base/bytes/deflate.js";
import type { Counter, Work } from "../../base/core/work.js";
import { PackWriter } from "../../format/pack/pack-writer.js";
import type { ObjectStore } from "../objects/object-store.js";
import { KNOWN, type ObjectSet } from "../walk/object-set.js";

import type { PackSettings } from "./pack-settings.js";

/** A pack that is being written from an `ObjectSet`. It tracks each written object's offset, base and delta depth. */
export class PackOutput extends PackWriter {
  readonly store: ObjectStore;
  readonly objects: ObjectSet;
  /** Each object's offset in the pack, by object number. It is 0 for an object that is not written yet. */
  readonly offsets: Float64Array;
  /** The length of each object's delta chain, which is 0 for an object that is written whole. */
  readonly depths: Uint32Array;
  /** Each written object's base, or NONE. */
  readonly bases: Int32Array;
  /** The objects that were newly compressed, and not copied from an existing pack. */
  readonly encoded: number[] = [];
  readonly count: number;
  readonly settings: PackSettings;
  readonly #counter: Counter;

  constructor(
    counter: Counter,
    store: ObjectStore,
    objects: ObjectSet,
    count: number,
    settings: PackSettings,
    spare: Buffer[],
  ) {
    super(store.hash, count, spare);
    this.store = store;
    this.objects = objects;
    this.offsets = new Float64Array(objects.count);
    this.depths = new Uint32Array(objects.count);
    this.bases = new Int32Array(objects.count);
    this.count = count;
    this.settings = settings;
    this.#counter = counter;
  }

  /** Whether a delta refers to this base by its offset in the pack, and not by its id. */
  usesOffsetFor(base: number): boolean {
    return this.offsets[base] > 0 && !this.settings.refDeltas;
  }

  /**
   * Whether an object can be the next entry's delta base: it is already written, or the receiving repository has it.
   */
  canBeBase(number: number): boolean {
    return this.offsets[number] > 0 || this.objects.is(number, KNOWN);
  }

  /** Records that an object's entry starts at the current offset. The caller writes both its header and its data. */
  noteEntry(number: number, base: number): void {
    this.offsets[number] = this.offset;
    this.bases[number] = base;
    if (base >= 0) this.depths[number] = this.depths[base] + 1;
    this.#counter.done++;
  }

  /** Writes an entry's header: a whole object's if `base` is negative, else a delta's. */
  beginEntry(number: number, size: number, base: number): void {
    const { objects, offsets } = this;
    this.noteEntry(number, base);
    if (base < 0) this.beginWhole(objects.types[number], size);
    else if (this.usesOffsetFor(base)) this.beginOffsetDelta(size, offsets[base]);
    else this.beginRefDelta(size, objects.bytes, base * objects.idLength);
  }

  /** Reads an object of any size from the store, checks its hash, and writes it whole, not as a delta. */
  *writeAfresh(number: number): Work<void> {
    const { store, objects } = this;
    const object = store.open(objects.id(number));
    if (!object) throw store.missing([objects.name(number)]);
    objects.expectType(number, object.type);
    this.encoded.push(number);
    this.beginEntry(number, object.size, -1);
    for (const block of new Deflater(this.settings.reproducible).deflateBlocks(object.blocks)) {
      this.write(block, 0, block.length);
      yield;
    }
  }
}
