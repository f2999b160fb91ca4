import type { Writable } from "node:stream";

/** Settles as `task` does, or fails at an abort without waiting for it. */
export function unlessAborted<T>(task: T | Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);
    Promise.resolve(task)
      .then(resolve, reject)
      .finally(() => signal?.removeEventListener("abort", abort));
  });
}

/** A function that resolves once a stream has taken the bytes. The stream is the caller's, and is left open. */
export function writerOf(
  stream: Writable,
  signal: AbortSignal | undefined,
): (bytes: Uint8Array) => Promise<void> {
  stream.on("error", () => {});
  return (bytes) =>
    unlessAborted(
      new Promise((taken, failed) => stream.write(bytes, (error) => (error ? failed(error) : taken()))),
      signal,
    );
}
