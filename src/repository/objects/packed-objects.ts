import { damaged, locateDamage } from "../../base/core/errors.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import { DeltaReader } from "../../format/delta/delta.js";
import { Content } from "../../format/object/content.js";
import type { ObjectStream } from "../../format/object/types.js";
import type { Expander } from "../../format/pack/expander.js";
import type { Pack } from "../../format/pack/pack.js";
import { BaseCache } from "./base-cache.js";

const SMALL_OBJECT = 2048;

/** Reads packed objects in any order, remembering the bases of recent deltas. */
export class PackedObjects {
  readonly #expander: Expander;
  #object = new Content();
  #spare = new Content();
  readonly #deltaStart = Buffer.alloc(20);
  readonly #delta = new DeltaReader();
  /** Each pack's start if all packs were joined end to end. An entry's cache key is that start plus its offset. */
  readonly #packStarts = new Map<Pack, number>();
  #packsEnd = 0;
  readonly #cache = new BaseCache();

  constructor(expander: Expander) {
    this.#expander = expander;
  }

  /** Expands the object at `offset` in a pack. The next call overwrites the result. */
  load(pack: Pack, offset: number): Content {
    const packStart = this.#startOf(pack);
    const deltas: number[] = [];
    let at = offset;
    this.close();
    try {
      for (;;) {
        const header = pack.headerAt(at);
        if ((header.isDelta || deltas.length > 0) && this.#cache.recall(packStart + at, this.#object)) break;
        if (!header.isDelta) {
          this.#expander.expandWhole(pack, at, this.#object);
          if (deltas.length > 0) this.#cache.remember(packStart + at, this.#object);
          break;
        }
        if (deltas.push(at) > pack.index.count) throw circularDelta();
        at = pack.baseOffset(at, header);
      }
      while (deltas.length > 0) {
        at = deltas.pop() as number;
        this.#expander.expandDelta(pack, at, this.#object, this.#spare);
        this.#object.dropFile();
        [this.#object, this.#spare] = [this.#spare, this.#object];
        // Caching a large object costs more than applying a delta. So for large objects, only every 16th step of a
        // delta chain is cached.
        if (this.#object.size < SMALL_OBJECT || deltas.length % 16 === 0)
          this.#cache.remember(packStart + at, this.#object);
      }
    } catch (error) {
      throw locateDamage(error, pack.locationOf(at));
    }
    return this.#object;
  }

  /** Opens an object of any size as a stream. Unlike the result of `load`, the stream stays valid after later calls. */
  stream(pack: Pack, offset: number): ObjectStream {
    const { kind, size, length, isDelta } = pack.headerAt(offset);
    if (!isDelta && size > LARGE_OBJECT)
      return { type: kind, size, blocks: pack.inflatedBlocks(offset + length, size) };
    const object = this.load(pack, offset);
    if (!object.file) return { type: object.type, size: object.size, blocks: [Buffer.from(object.data())] };
    this.#object = new Content();
    return { type: object.type, size: object.size, blocks: blocksOnce(object) };
  }

  typeOf(pack: Pack, offset: number): number {
    for (let at = offset, steps = 0; steps <= pack.index.count; steps++) {
      const header = pack.headerAt(at);
      if (!header.isDelta) return header.kind;
      at = pack.baseOffset(at, header);
    }
    throw circularDelta();
  }

  sizeOf(pack: Pack, offset: number): number {
    const { size, length, isDelta } = pack.headerAt(offset);
    if (!isDelta) return size;
    const start = this.#deltaStart;
    return this.#delta.open(start, pack.inflateStart(offset + length, start.length, start, 0)).resultSize;
  }

  close(): void {
    this.#object.dropFile();
    this.#spare.dropFile();
  }

  #startOf(pack: Pack): number {
    if (!this.#packStarts.has(pack)) {
      this.#packStarts.set(pack, this.#packsEnd);
      this.#packsEnd += pack.size;
    }
    return this.#packStarts.get(pack) as number;
  }
}

export function circularDelta(): Error {
  return damaged("it is a delta on itself");
}

function* blocksOnce(object: Content): Generator<Uint8Array> {
  try {
    yield* object.blocks();
  } finally {
    object.dropFile();
  }
}
