import { EventEmitter } from "node:events";
import type { Writable } from "node:stream";
import { GitbaleError, toGitbaleError } from "../core/errors.js";

/** A Node stream or a web stream that takes bytes. */
export type OutputStream = Writable | WritableStream<Uint8Array>;

/** Settles as `task` does, but rejects as soon as `signal` aborts. The task itself is not stopped. */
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

const ignore = (): void => {};

/**
 * Node ends the process at an `error` event that has no listener. This function adds a listener to each Node stream
 * among `values`, so that a stream's failure shows only when the stream is read or written.
 */
export function ignoreErrorEvents(values: readonly unknown[]): void {
  for (const value of values)
    if (value instanceof EventEmitter && "pipe" in value) value.off("error", ignore).on("error", ignore);
}

/** Turns whatever a caller's stream has thrown into an I/O error, so that it is not reported as a bug in gitbale. */
export function streamFailure(error: unknown, action: "read" | "written"): unknown {
  if (error instanceof GitbaleError || toGitbaleError(error).code !== "INTERNAL") return error;
  const reason = error instanceof Error ? error.message : String(error);
  return new GitbaleError("IO", `the stream could not be ${action}: ${reason}`, { cause: error });
}

/**
 * Returns a write function, which resolves once `stream` has taken the bytes. The stream is the caller's, and is left
 * open.
 */
export function writerOf(
  stream: OutputStream,
  signal: AbortSignal | undefined,
): (bytes: Uint8Array) => Promise<void> {
  if (!("getWriter" in Object(stream) || "write" in Object(stream)))
    throw new GitbaleError("USAGE", "a store to write to must be a path or a writable stream");
  ignoreErrorEvents([stream]);
  return async (bytes) => {
    let writer: WritableStreamDefaultWriter<Uint8Array> | undefined;
    try {
      if ("getWriter" in stream) writer = stream.getWriter();
      await unlessAborted(writer?.write(bytes) ?? writeToNodeStream(stream as Writable, bytes), signal);
    } catch (error) {
      throw signal?.aborted ? signal.reason : streamFailure(error, "written");
    } finally {
      // The caller can close a web stream only while no writer holds it.
      writer?.releaseLock();
    }
  };
}

function writeToNodeStream(stream: Writable, bytes: Uint8Array): Promise<void> {
  return new Promise((taken, failed) => {
    // A stream that is destroyed during a write may never call back.
    const onClose = (): void => failed(stream.errored ?? new Error("it was closed"));
    stream.once("close", onClose).write(bytes, (error) => {
      stream.off("close", onClose);
      if (error) failed(stream.errored ?? error);
      else taken();
    });
  });
}
