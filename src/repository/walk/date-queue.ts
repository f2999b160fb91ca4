interface Entry<T> {
  item: T;
  time: number;
  arrival: number;
}

function comesFirst<T>(a: Entry<T>, b: Entry<T>): boolean {
  return a.time > b.time || (a.time === b.time && a.arrival < b.arrival);
}

/** A queue in Git's order for walking history: newest first, and in order of arrival when the times are equal. */
export class DateQueue<T> {
  /** A binary heap. */
  readonly #heap: Entry<T>[] = [];
  #arrivals = 0;

  /** The time of the item that `take` will return next, or `undefined` if the queue is empty. */
  get newestTime(): number | undefined {
    return this.#heap.length > 0 ? this.#heap[0].time : undefined;
  }

  add(item: T, time: number): void {
    const heap = this.#heap;
    const entry = { item, time, arrival: this.#arrivals++ };
    let at = heap.length;
    for (; at > 0 && comesFirst(entry, heap[(at - 1) >> 1]); at = (at - 1) >> 1)
      heap[at] = heap[(at - 1) >> 1];
    heap[at] = entry;
  }

  take(): T | undefined {
    const heap = this.#heap;
    const last = heap.pop();
    if (!last || heap.length === 0) return last?.item;
    const top = heap[0];
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && comesFirst(heap[child + 1], heap[child])) child++;
      if (comesFirst(last, heap[child])) break;
      heap[at] = heap[child];
      at = child;
    }
    heap[at] = last;
    return top.item;
  }
}
