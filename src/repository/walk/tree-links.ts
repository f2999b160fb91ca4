import { withRoom } from "../../base/bytes/columns.js";

const RUN = -2;

/**
 * Records the objects that each tree of a walk links to. To save memory, a run of entries that a tree shares with its
 * delta base is stored only as a reference to the base's entries.
 */
export class TreeLinks {
  /**
   * The trees' entries. A single entry is its object's number, or -1 for a submodule. A run takes four items: RUN, the
   * base tree, the run's first entry in the base, and the number of entries.
   */
  #items = new Int32Array(1024);
  #used = 0;
  /** For each tree, where its items start and end in `#items`, and whether they include a RUN. */
  #spans = new Int32Array(96);
  #current = 0;
  readonly #stack: number[] = [];

  begin(tree: number): void {
    this.#current = 3 * tree;
    this.#spans = withRoom(this.#spans, this.#current + 3);
    this.#spans[this.#current] = this.#used;
    this.#spans[this.#current + 1] = this.#used;
  }

  addEntry(object: number): void {
    if (this.#used === this.#items.length) this.#items = withRoom(this.#items, this.#used + 1);
    this.#items[this.#used++] = object;
    this.#spans[this.#current + 1] = this.#used;
  }

  addRun(base: number, first: number, count: number): void {
    for (const item of [RUN, base, first, count]) this.addEntry(item);
    this.#spans[this.#current + 2] = 1;
  }

  /**
   * Calls `visit` for each object that a tree links to. Entries that the tree shares with a delta base are skipped if
   * `isCovered` accepts that base. `visit` must not call `forEach` again.
   */
  forEach(tree: number, isCovered: (base: number) => boolean, visit: (object: number) => void): void {
    const items = this.#items;
    const spans = this.#spans;
    const stack = this.#stack;
    stack.push(tree, 0, 2 ** 30);
    while (stack.length > 0) {
      const end = stack.pop() as number;
      const start = stack.pop() as number;
      const span = 3 * (stack.pop() as number);
      // If the tree shares no entries with a delta base, each item is one entry, so skip straight to the entry `start`.
      let entry = spans[span + 2] ? 0 : start;
      for (let at = spans[span] + entry; at < spans[span + 1] && entry < end; at++) {
        if (items[at] !== RUN) {
          if (entry++ >= start && items[at] >= 0) visit(items[at]);
          continue;
        }
        const shift = items[at + 2] - entry;
        const runEnd = entry + items[at + 3];
        if (runEnd > start && !isCovered(items[at + 1]))
          stack.push(items[at + 1], Math.max(start, entry) + shift, Math.min(end, runEnd) + shift);
        entry = runEnd;
        at += 3;
      }
    }
  }
}
