/**
 * Long synchronous work. It yields wherever it may be paused, which lets the main thread report progress
 * and notice an abort without a promise for each object.
 */
export type Work<T> = Generator<void, T, void>;

/** Runs work to its end with no pause, as a worker thread may. */
export function complete<T>(work: Work<T>): T {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** Holds this thread, for a short wait in the middle of work. */
export function sleepFor(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

/** Where work counts what it has done. */
export interface Counter {
  done: number;
}
