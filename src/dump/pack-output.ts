import { Deflater } from "../base/deflate.js";
import type { Counter, Work } from "../base/work.js";
import { PackWriter } from "../pack/pack-writer.js";
import { KNOWN, type ObjectSet } from "../repository/object-set.js";
import type { ObjectStore } from "../repository/object-store.js";

import type { DumpJob } from "./job.js";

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

  constructor(job: DumpJob, objects: ObjectSet, count: number) {
    super(job.repository.hash, count, job.spareBlocks);
    this.store = job.repository.objects;
    this.objects = objects;
    this.offsets = new Float64Array(objects.count);
    this.depths = new Uint32Array(objects.count);
    this.reproducible = job.options.reproducible === true;
    this.#counter = job;
  }

  /** Whether a reader will have this object by the time it needs it for the next entry. */
  canBeBase(number: number): boolean {
    return this.offsets[number] > 0 || (this.objects.flags[number] & KNOWN) !== 0;
  }

  /** Records that an object's entry starts here. The caller writes all of it. */
  noteEntry(number: number, base: number): void {
    this.offsets[number] = this.offset;
    if (base >= 0) this.depths[number] = this.depths[base] + 1;
    this.#counter.done++;
  }

  /** Writes an entry's header: a whole object's if `base` is negative, else a delta's. */
  beginEntry(number: number, size: number, base: number): void {
    const { objects, offsets } = this;
    this.noteEntry(number, base);
    if (base < 0) this.beginWhole(objects.types[number], size);
    else if (offsets[base] > 0) this.beginOffsetDelta(size, offsets[base]);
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
