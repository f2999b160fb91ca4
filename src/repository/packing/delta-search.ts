import { withRoom } from "../../base/bytes/columns.js";
import { Deflater, deflateBound } from "../../base/bytes/deflate.js";
import { hasCode } from "../../base/core/errors.js";
import { LARGE_OBJECT, MiB } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import { DeltaSubject, deltaRoom } from "../../format/delta/delta-encoder.js";
import { NONE } from "../../format/delta/delta-forest.js";
import type { Content } from "../../format/object/content.js";
import type { ObjectStore } from "../objects/object-store.js";

import type { PackSettings } from "./pack-settings.js";

const SMALLEST_WORTH_A_DELTA = 50;
/** A search stops early once it has produced this many bytes, because results wait in memory until they are written. */
const LARGEST_RESULT = 16 * MiB;

/**
 * A run of objects to search for deltas. Some may be helpers: objects that the receiving repository will already have,
 * which can be delta bases but are not written. An object's "place" is its index in the task.
 */
export interface SearchTask {
  ids: Uint8Array;
  /** By place: the length of a helper's delta chain, or NONE for an object that is to be written. */
  helperDepths: Int32Array;
}

/** The pack entries for a task's objects, other than helpers. `ends`, `sizes`, `bases` and `types` are by place. */
export interface SearchResult {
  /** How many of the task's objects were searched. If the search stopped early, the others need a new task. */
  count: number;
  /** The deflated data of all the entries, one after another. `ends` says where each entry's data ends. */
  bytes: Uint8Array;
  ends: Uint32Array;
  /** Each entry's size before deflating. */
  sizes: Uint32Array;
  /** For each entry, the place of its delta base, or NONE if the entry is a whole object. */
  bases: Int32Array;
  /** Each object's type, or 0 if the object is missing. */
  types: Uint8Array;
}

interface Candidate {
  place: number;
  type: number;
  depth: number;
  subject: DeltaSubject;
}

/** Tries each object as a delta against the few objects before it, and deflates the best delta or the whole object. */
export class DeltaSearch {
  readonly #store: ObjectStore;
  readonly #deflater: Deflater;
  #best = new Uint8Array(0);
  #bestSize = 0;
  /** `DeltaSubject`s that have left the window, kept so that their buffers can be reused. */
  readonly #spare: DeltaSubject[] = [];
  #trial = new Uint8Array(0);
  #deflated = new Uint8Array(0);

  readonly #settings: PackSettings;

  constructor(store: ObjectStore, settings: PackSettings) {
    this.#store = store;
    this.#settings = settings;
    this.#deflater = new Deflater(settings.reproducible);
  }

  *search({ ids, helperDepths }: SearchTask): Work<SearchResult> {
    const count = helperDepths.length;
    const idLength = this.#store.hash.length;
    const ends = new Uint32Array(count);
    const sizes = new Uint32Array(count);
    const bases = new Int32Array(count).fill(NONE);
    const types = new Uint8Array(count);
    let used = 0;
    // The window holds the candidate bases. They are tried from its end, and dropped from its start.
    const window: Candidate[] = [];
    let place = 0;
    for (; place < count && used < LARGEST_RESULT; ends[place++] = used) {
      const id = ids.subarray(place * idLength, (place + 1) * idLength);
      const isHelper = helperDepths[place] !== NONE;
      const object = isHelper ? this.#readHelper(id) : this.#store.loadChecked(id);
      if (!object) continue;
      const subject = this.#spare.pop() ?? new DeltaSubject();
      subject.reset(object.size);
      object.read(subject.data, 0);
      const target = { place, type: object.type, depth: helperDepths[place], subject };
      const base = isHelper ? undefined : this.#findBase(target, window);
      if (!isHelper) {
        const payload = base ? this.#best.subarray(0, this.#bestSize) : subject.data;
        this.#deflated = withRoom(this.#deflated, used + deflateBound(payload.length));
        used = this.#deflater.deflateInto(payload, this.#deflated, used);
        target.depth = base ? base.depth + 1 : 0;
        sizes[place] = payload.length;
        bases[place] = base?.place ?? NONE;
        types[place] = object.type;
      }
      const { depth, window: length, windowMemory } = this.#settings;
      if (target.depth < depth) window.push(target);
      else this.#spare.push(subject);
      // Move a base that was just used to the end of the window, so that it is dropped last.
      if (base) window.push(...window.splice(window.indexOf(base), 1));
      while (window.length > length || (window.length > 1 && bytesIn(window) > windowMemory))
        this.#spare.push((window.shift() as Candidate).subject);
      yield;
    }
    this.#spare.push(...window.map(({ subject }) => subject));
    return { count: place, bytes: this.#deflated.slice(0, used), ends, sizes, bases, types };
  }

  /** Reads a helper object. Helpers only make the pack smaller, so a large, missing or damaged helper is skipped. */
  #readHelper(id: Uint8Array): Content | undefined {
    const store = this.#store;
    try {
      return store.isListed(id) && (store.sizeOf(id) ?? Infinity) <= LARGE_OBJECT
        ? store.loadChecked(id)
        : undefined;
    } catch (error) {
      if (hasCode(error, "DAMAGED")) return undefined;
      throw error;
    }
  }

  /**
   * Returns the best delta base among the candidates in `window`, and leaves the delta in `#best`. A candidate at the
   * end of a long delta chain is chosen only if it gives a correspondingly smaller delta.
   */
  #findBase({ type, subject }: Candidate, window: Candidate[]): Candidate | undefined {
    const size = subject.data.length;
    const { depth } = this.#settings;
    if (size < SMALLEST_WORTH_A_DELTA) return undefined;
    let best: Candidate | undefined;
    for (let i = window.length - 1; i >= 0 && window[i].type === type; i--) {
      const candidate = window[i];
      const baseSize = candidate.subject.data.length;
      // The first delta found must be smaller than half the object, less the size of its base's id.
      const toBeat = best ? this.#bestSize : size / 2 - this.#store.hash.length;
      const limit = Math.min(
        size,
        Math.floor((toBeat * (depth - candidate.depth)) / (depth - (best?.depth ?? 0))),
      );
      // Skip a base that is too small to give a delta within the limit, or far larger than the object.
      if (size - baseSize >= limit || limit <= 0 || size < baseSize / 32) continue;
      this.#trial = withRoom(this.#trial, deltaRoom(size));
      const deltaSize = candidate.subject.encode(subject, this.#trial, limit);
      if (deltaSize === 0 || (best && deltaSize === this.#bestSize && candidate.depth >= best.depth))
        continue;
      [this.#best, this.#trial] = [this.#trial, this.#best];
      this.#bestSize = deltaSize;
      best = candidate;
    }
    return best;
  }
}

function bytesIn(window: Candidate[]): number {
  return window.reduce((total, { subject }) => total + subject.data.length, 0);
}
