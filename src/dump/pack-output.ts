import { Deflater } from "../base/deflate.js";
import type { Counter, Work } from "../base/work.js";
import { PackWriter } from "../pack/pack-writer.js";
import { KNOWN, type ObjectSet } from "../repository/object-set.js";
import type { ObjectStore } from "../repository/object-store.js";

/** A pack that is being written from an `ObjectSet`: which objects are in it yet, where, and how deep. */
export class PackOutput extends PackWriter {
  readonly store: ObjectStore;
  readonly objects: ObjectSet;
  /** 0 for an object that is not written yet. */
  readonly offsets: Float64Array;
  /** How many deltas lie between an object and a whole one. */
  readonly depths: Uint32Array;
  readonly reproducible: boolean;
  readonly #counter: Counter;

  constructor(
    store: ObjectStore,
    objects: ObjectSet,
    count: number,
    counter: Counter,
    reproducible: boolean,
  ) {
    super(store.hash, count);
    this.store = store;
    this.objects = objects;
    this.offsets = new Float64Array(objects.count);
    this.depths = new Uint32Array(objects.count);
    this.reproducible = reproducible;
    this.#counter = counter;
  }

  /** Whether a reader will have this object by the time it needs it for the next entry. */
  canBeBase(number: number): boolean {
    return this.offsets[number] > 0 || (this.objects.flags[number] & KNOWN) !== 0;
  }

  /** Writes an entry's header: a whole object's if `base` is negative, else a delta's. */
  beginEntry(number: number, size: number, base: number): void {
    const { objects, offsets } = this;
    offsets[number] = this.offset;
    this.#counter.done++;
    if (base < 0) {
      this.beginWhole(objects.types[number], size);
      return;
    }
    this.depths[number] = this.depths[base] + 1;
    if (offsets[base] > 0) this.beginOffsetDelta(size, offsets[base]);
    else this.beginRefDelta(size, objects.bytes, base * objects.idLength);
  }

  /** Writes an object of any size whole, from wherever it is now, with its hash checked. */
  *writeAfresh(number: number): Work<void> {
    const { store, objects } = this;
    const object = store.open(objects.id(number));
    if (!object) throw store.missing([objects.name(number)]);
    objects.expectType(number, object.type);
    this.beginEntry(number, object.size, -1);
    for (const block of new Deflater(this.reproducible).deflateBlocks(object.blocks)) {
      this.write(block, 0, block.length);
      yield;
    }
  }
}
