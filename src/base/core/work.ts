/**
 * A long synchronous computation, written as a generator that yields wherever it may be paused. That lets the main
 * thread report progress and notice an abort, without the cost of a promise for each object.
 */
export type Work<T> = Generator<void, T, void>;

/** Runs work to its end without pausing, for worker threads and for work that is known to be short. */
export function complete<T>(work: Work<T>): T {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** Blocks this thread for a short wait, for use in synchronous code. */
export function sleepFor(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

/** A progress counter. Work raises `done` for each item that it finishes. */
export interface Counter {
  done: number;
}
