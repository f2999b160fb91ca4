import { createRequire } from "node:module";
import { Readable } from "node:stream";
import { systemPath } from "../../base/core/byte-text.js";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { BLOCK_SIZE } from "../../base/core/limits.js";
import { quoted } from "../../base/findings/remedy.js";
import { nodeFs, readBlocks, statusOf, unlessItFails } from "../../base/fs/file-system.js";
import { absolutePath } from "../../base/fs/paths.js";
import { ignoreErrorEvents, streamFailure, unlessAborted } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";
import { describeKind, kindOfBackupAt } from "./diagnosis.js";
import { bytesOf } from "./gzip.js";

/** A bundle's path, its bytes, or any stream of its bytes. */
export type BundleSource = string | Uint8Array | AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export function openSource(job: Job, source: BundleSource): Readable {
  return Readable.from(untilAbort(blocksOf(job, source), job.signal), {
    objectMode: false,
    highWaterMark: BLOCK_SIZE,
  });
}

/**
 * Yields `blocks`, and throws as soon as `signal` aborts. It does not wait for `blocks` to close, because a generator
 * that is waiting for input cannot be stopped.
 */
async function* untilAbort(blocks: AsyncGenerator<Buffer>, signal: AbortSignal): AsyncGenerator<Buffer> {
  try {
    for (;;) {
      const next = await unlessAborted(blocks.next(), signal);
      if (next.done) return;
      yield next.value;
    }
  } finally {
    blocks.return(undefined).catch(() => {});
  }
}

/**
 * Closes the source streams when the job closes. It also listens for their errors, so that a stream which fails before
 * it is read does not crash the process.
 */
export function watchSources(job: Job, sources: readonly BundleSource[]): void {
  ignoreErrorEvents(sources);
  for (const source of sources as Partial<Readable & ReadableStream>[]) {
    // A web stream cannot be cancelled while it is being read. Ignore that error, as `untilAbort` closes the stream.
    job.defer(() => void (source?.destroy?.() ?? source?.cancel?.().catch(() => {})));
  }
}

async function* blocksOf(job: Job, source: BundleSource): AsyncGenerator<Buffer> {
  if (typeof source === "string") {
    yield* fileBlocks(job, source);
    return;
  }
  if (
    typeof source !== "object" ||
    source === null ||
    !(Symbol.iterator in source || Symbol.asyncIterator in source)
  ) {
    throw new GitbaleError("USAGE", "a bundle must be a path, bytes, or a stream of bytes");
  }
  try {
    for await (const chunk of source instanceof Uint8Array ? [source] : source) {
      // Copy the chunk if the source may reuse its memory for the next chunk. Node's streams never do.
      const bytes =
        source instanceof Readable || source === chunk ? bytesOf(chunk) : Buffer.from(bytesOf(chunk));
      for (let at = 0; at < bytes.length; at += BLOCK_SIZE) yield bytes.subarray(at, at + BLOCK_SIZE);
    }
  } catch (error) {
    throw streamFailure(error, "read");
  }
}

async function* fileBlocks({ fs, signal }: Job, path: string): AsyncGenerator<Buffer> {
  const status = statusOf(fs, path);
  if (!status) throw new GitbaleError("NOT_FOUND", `${path} does not exist`);
  if (status.isDirectory()) {
    const folder = absolutePath(fs, path);
    const kind = unlessItFails(() => kindOfBackupAt(fs, path));
    const advice = kind
      ? `: it is ${describeKind(kind, folder)}`
      : `; if it is a repository, ${quoted(["gitbale", "check", folder])} checks it`;
    throw new GitbaleError("NOT_FOUND", `${path} is a folder, not a bundle${advice}`);
  }
  if (fs.readSync !== nodeFs.readSync || (status.isFile() && status.size < BLOCK_SIZE)) {
    yield* readBlocks(fs, path);
    return;
  }
  // Node's own stream reads ahead on another thread, and does not block on a named pipe.
  const { createReadStream }: typeof import("node:fs") = createRequire(import.meta.url)("node:fs");
  try {
    yield* createReadStream(systemPath(path), { highWaterMark: BLOCK_SIZE, signal });
  } catch (error) {
    throw hasCode(error, "ABORT_ERR") ? signal.reason : error;
  }
}
