import type { Counter, Work } from "../../base/core/work.js";
import type { ReachabilityBitmap } from "../../format/lookup/bitmap.js";
import type { CommitHistory } from "./commit-history.js";
import { DateQueue } from "./date-queue.js";
import { EXCLUDED, QUEUED, WANTED } from "./object-set.js";

/** How many more commits to walk once the dates say that the walk is finished, in case some dates are wrong. */
const SLOP = 32;

/**
 * Passes the marks WANTED and EXCLUDED from commits to their parents, newest first, and stops when only old excluded
 * commits are left. Wrong commit dates can make the walk include too much, but never too little.
 */
export class CommitWalk {
  /** The commits that were wanted when they were read. Some may have been excluded since. */
  readonly visited: number[] = [];
  readonly #history: CommitHistory;
  readonly #bitmap: ReachabilityBitmap | undefined;
  readonly #queue = new DateQueue<number>();
  #wantedInQueue = 0;

  /**
   * If a `bitmap` is given, the walk stops at each commit that the bitmap covers. That commit's history is recorded in
   * `bitmap.reached`, and is not marked in the `ObjectSet`.
   */
  constructor(history: CommitHistory, bitmap?: ReachabilityBitmap) {
    this.#history = history;
    this.#bitmap = bitmap;
  }

  want(commit: number): void {
    const { objects } = this.#history;
    if (objects.is(commit, WANTED) || this.#bitmap?.cover(objects.bytes, commit * objects.idLength)) return;
    objects.mark(commit, WANTED);
    if (objects.is(commit, EXCLUDED) || !this.#history.read(commit)) return;
    this.#wantedInQueue++;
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
      else if (objects.is(commit, QUEUED)) this.#wantedInQueue--;
      else for (let i = 0; i < history.parentCount(commit); i++) stack.push(history.parent(commit, i));
    }
  }

  *run(counter: Counter): Work<void> {
    const history = this.#history;
    const { objects } = history;
    let oldestWanted = Infinity;
    for (let slop = SLOP, steps = 1; this.#queue.newestTime !== undefined; steps++) {
      const mayMatter = this.#wantedInQueue > 0 || this.#queue.newestTime >= oldestWanted;
      slop = mayMatter ? SLOP : slop - 1;
      if (slop === 0 || (!mayMatter && this.visited.length === 0)) break;
      const commit = this.#queue.take() as number;
      objects.dequeue(commit);
      if (objects.is(commit, EXCLUDED)) {
        for (let i = 0; i < history.parentCount(commit); i++) this.exclude(history.parent(commit, i));
      } else {
        this.#wantedInQueue--;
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
    this.#history.objects.mark(commit, QUEUED);
    this.#queue.add(commit, this.#history.time(commit));
  }
}
