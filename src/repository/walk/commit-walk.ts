import type { Counter, Work } from "../../base/core/work.js";
import type { ReachabilityBitmap } from "../../format/lookup/bitmap.js";
import type { CommitHistory } from "./commit-history.js";
import { EXCLUDED, QUEUED, WANTED } from "./object-set.js";

/** How many commits to look beyond the point where dates say that the walk is over, as clocks can be wrong. */
const SLOP = 32;

/**
 * Spreads WANTED and EXCLUDED from commits to their parents, newest first, and stops when only old excluded
 * ones are left. Wrong dates can make it include too much, and never too little.
 */
export class CommitWalk {
  /** The commits that were wanted when they were read. Some may have been excluded since. */
  readonly visited: number[] = [];
  readonly #history: CommitHistory;
  readonly #bitmap: ReachabilityBitmap | undefined;
  /** A binary heap with the newest commit on top. */
  readonly #heap: number[] = [];
  #wantedInHeap = 0;

  /** What a bitmap covers is left to it, and is not marked. */
  constructor(history: CommitHistory, bitmap?: ReachabilityBitmap) {
    this.#history = history;
    this.#bitmap = bitmap;
  }

  want(commit: number): void {
    const { objects } = this.#history;
    if (objects.is(commit, WANTED) || this.#bitmap?.cover(objects.bytes, commit * objects.idLength)) return;
    objects.mark(commit, WANTED);
    if (objects.is(commit, EXCLUDED) || !this.#history.read(commit)) return;
    this.#wantedInHeap++;
    this.#push(commit);
  }

  exclude(first: number): void {
    const history = this.#history;
    const { objects } = history;
    for (const stack = [first]; stack.length > 0; ) {
      const commit = stack.pop() as number;
      if (objects.is(commit, EXCLUDED)) continue;
      objects.mark(commit, EXCLUDED);
      if (!history.read(commit)) continue;
      if (!objects.is(commit, WANTED)) this.#push(commit);
      else if (objects.is(commit, QUEUED)) this.#wantedInHeap--;
      else for (let i = 0; i < history.parentCount(commit); i++) stack.push(history.parent(commit, i));
    }
  }

  *run(counter: Counter): Work<void> {
    const history = this.#history;
    const { objects } = history;
    let oldestWanted = Infinity;
    for (let slop = SLOP, steps = 1; this.#heap.length > 0; steps++) {
      const mayMatter = this.#wantedInHeap > 0 || history.time(this.#heap[0]) >= oldestWanted;
      slop = mayMatter ? SLOP : slop - 1;
      if (slop === 0 || (!mayMatter && this.visited.length === 0)) break;
      const commit = this.#pop();
      if (objects.is(commit, EXCLUDED)) {
        for (let i = 0; i < history.parentCount(commit); i++) this.exclude(history.parent(commit, i));
      } else {
        this.#wantedInHeap--;
        this.visited.push(commit);
        counter.done++;
        oldestWanted = Math.min(oldestWanted, history.time(commit));
        if (this.#bitmap?.isReached(objects.bytes, commit * objects.idLength)) continue;
        for (let i = 0; i < history.parentCount(commit); i++) this.want(history.parent(commit, i));
      }
      if (steps % 256 === 0) yield;
    }
  }

  #push(commit: number): void {
    const heap = this.#heap;
    const time = this.#history.time(commit);
    this.#history.objects.mark(commit, QUEUED);
    let at = heap.length;
    for (; at > 0 && this.#history.time(heap[(at - 1) >> 1]) < time; at = (at - 1) >> 1)
      heap[at] = heap[(at - 1) >> 1];
    heap[at] = commit;
  }

  #pop(): number {
    const history = this.#history;
    const heap = this.#heap;
    const top = heap[0];
    const last = heap.pop() as number;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && history.time(heap[child + 1]) > history.time(heap[child])) child++;
      if (history.time(heap[child]) <= history.time(last)) break;
      heap[at] = heap[child];
      at = child;
    }
    if (heap.length > 0) heap[at] = last;
    history.objects.dequeue(top);
    return top;
  }
}
