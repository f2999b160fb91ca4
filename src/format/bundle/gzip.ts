/** Decompresses a stream if it is gzipped. */
import { pipeline, Readable } from "node:stream";
import { constants, createGunzip, gunzipSync } from "node:zlib";
import { asBuffer } from "../../base/bytes/bytes.js";
import { damaged, GitbaleError } from "../../base/core/errors.js";
import { BLOCK_SIZE } from "../../base/core/limits.js";
import { isGzip, LONGEST_BANNER } from "./diagnosis.js";

/**
 * Yields a stream's bytes, decompressed if they are gzipped. The first block is long enough to identify the content: it
 * grows until `isKnown` accepts it, or it has `LONGEST_BANNER` bytes.
 */
export async function* withoutGzip(
  input: AsyncIterable<Uint8Array>,
  what: string,
  isKnown: (start: Buffer) => boolean,
): AsyncGenerator<Buffer> {
  const source = input[Symbol.asyncIterator]();
  let stream = source;
  try {
    let start = await readStart(stream, (bytes) => isGzip(bytes) || isKnown(bytes));
    if (isGzip(start)) {
      stream = gunzip(rejoined(start, source), what);
      start = await readStart(stream, isKnown);
    }
    yield* rejoined(start, stream);
  } finally {
    // Do not await this: if the source is waiting for input, closing it would block.
    for (const iterator of new Set([stream, source])) iterator.return?.().catch(() => {});
  }
}

/** Returns a file's first bytes, decompressed as far as possible if they are gzipped. */
export function startWithoutGzip(start: Buffer): Buffer {
  try {
    return isGzip(start)
      ? gunzipSync(start.subarray(0, 4096), { finishFlush: constants.Z_SYNC_FLUSH })
      : start;
  } catch {
    // Ignore the error: the code that reads the whole file will report the damage.
    return start;
  }
}

async function readStart(
  stream: AsyncIterator<Uint8Array>,
  isKnown: (start: Buffer) => boolean,
): Promise<Buffer> {
  let start: Buffer = Buffer.alloc(0);
  while (start.length < LONGEST_BANNER && !isKnown(start)) {
    const next = await stream.next();
    if (next.done) break;
    start = start.length === 0 ? bytesOf(next.value) : Buffer.concat([start, bytesOf(next.value)]);
  }
  return start;
}

async function* rejoined(start: Buffer, rest: AsyncIterator<Uint8Array>): AsyncGenerator<Buffer> {
  yield start;
  for (let next = await rest.next(); !next.done; next = await rest.next()) yield bytesOf(next.value);
}

export function bytesOf(chunk: unknown): Buffer {
  if (chunk instanceof Uint8Array) return asBuffer(chunk);
  throw new GitbaleError("USAGE", "a bundle must be read as bytes; do not set an encoding on its stream");
}

export async function* gunzip(compressed: AsyncIterable<Buffer>, what: string): AsyncGenerator<Buffer> {
  try {
    const source = Readable.from(compressed, { objectMode: false });
    yield* pipeline(source, createGunzip({ chunkSize: BLOCK_SIZE }), () => {});
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw code?.startsWith("Z_") ? damaged(`the gzip around ${what} is damaged: ${message}`) : error;
  }
}
