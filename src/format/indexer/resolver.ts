import type { HashAlgorithm } from "../../base/bytes/hash.js";
import type { Location } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import type { Scratch } from "../../base/durable/scratch.js";
import type { CopyList } from "../delta/delta.js";
import { type DeltaForest, NONE } from "../delta/delta-forest.js";
import type { Inspector } from "../fsck/inspector.js";
import { Content, hashContent } from "../object/content.js";
import { IdTable } from "../object/id-table.js";
import { type ObjectStream, TREE } from "../object/types.js";
import { type DeltaVisitor, DeltaWalker } from "../pack/delta-walker.js";
import { Expander } from "../pack/expander.js";
import type { PackReader } from "../pack/pack-reader.js";
import { entryLocation } from "./entry-table.js";

export const NEXT_ROOT = 0;
export const RESOLVED = 1;

/**
 * One wave (a batch of deltas) to resolve, in memory that threads share. Its entries are the nodes of a delta forest.
 * Only the thread that resolves a node writes that node's results.
 */
export interface ResolveTask extends DeltaForest {
  hash: HashAlgorithm;
  path: string;
  inspects: boolean;
  packPositions: Int32Array;
  /** 1 for a node that this wave must hash and inspect, and 0 for a node that is only needed as a base. */
  isNew: Uint8Array;
  ids: Uint8Array;
  types: Uint8Array;
  flaws: Uint16Array;
  /**
   * The base ids of the ref deltas. For each base id, `waiting` has the first of the deltas that need that base, until
   * a thread claims those deltas.
   */
  baseIds: Uint8Array;
  waiting: Int32Array;
  /** The whole entries at which the delta chains start. Each thread takes the next by raising `counters[NEXT_ROOT]`. */
  roots: Int32Array;
  counters: Int32Array;
}

/** One thread's share of the second pass over a pack: it expands, hashes and inspects deltas. */
export class DeltaResolver implements DeltaVisitor {
  readonly #task: ResolveTask;
  readonly #pack: PackReader;
  readonly #inspector: Inspector;
  readonly #baseIds: IdTable;
  readonly #expander: Expander;
  readonly #walker: DeltaWalker;
  #unreported = 0;

  constructor(task: ResolveTask, pack: PackReader, inspector: Inspector, scratch: Scratch) {
    this.#task = task;
    this.#pack = pack;
    this.#inspector = inspector;
    this.#baseIds = IdTable.of(task.baseIds, task.hash.length);
    this.#expander = new Expander(scratch);
    this.#walker = new DeltaWalker(this.#expander);
  }

  *resolveRoots(shouldStop?: () => boolean): Work<void> {
    const { roots, counters } = this.#task;
    while (!shouldStop?.()) {
      const next = Atomics.add(counters, NEXT_ROOT, 1);
      if (next >= roots.length) break;
      yield* this.#walker.walk(this.#pack, this.#task, roots[next], this);
    }
    this.#report();
  }

  /** Resolves the deltas on a base from outside the pack. The base's own links are not recorded. */
  *resolveOn(baseIdNumber: number, object: ObjectStream): Work<void> {
    const base = new Content();
    try {
      this.#expander.fill(base, object);
      if (base.type === TREE) this.#inspector.layOut(base);
      const first = Atomics.exchange(this.#task.waiting, baseIdNumber, NONE);
      yield* this.#walker.walkBelow(this.#pack, this.#task, base, first, this);
      this.#report();
    } finally {
      base.dropFile();
    }
  }

  visit(node: number, object: Content, base?: Content, copies?: CopyList): void {
    const { hash, ids, types, flaws, packPositions, isNew } = this.#task;
    if (isNew[node]) {
      hashContent(hash, object, ids, node * hash.length);
      types[node] = object.type;
      flaws[node] = this.#inspector.inspect(object, packPositions[node], base, copies);
      if (++this.#unreported === 256) this.#report();
    } else if (object.type === TREE) {
      this.#inspector.layOut(object, base, copies);
    }
    if (this.#baseIds.count > 0) this.#adoptRefDeltas(node);
  }

  locationOf(node: number): Location {
    return entryLocation(this.#task.offsets[node]);
  }

  #adoptRefDeltas(node: number): void {
    const { hash, ids, waiting, firstChild, nextSibling } = this.#task;
    const number = this.#baseIds.find(ids, node * hash.length);
    if (number < 0) return;
    for (let delta = Atomics.exchange(waiting, number, NONE), next = NONE; delta !== NONE; delta = next) {
      next = nextSibling[delta];

      nextSibling[delta] = firstChild[node];
      firstChild[node] = delta;
    }
  }

  #report(): void {
    Atomics.add(this.#task.counters, RESOLVED, this.#unreported);
    this.#unreported = 0;
  }
}
