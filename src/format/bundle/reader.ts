import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { asBuffer } from "../../base/bytes/bytes.js";
import { damaged, GitbaleError } from "../../base/core/errors.js";
import { BLOCK_SIZE } from "../../base/core/limits.js";
import { diagnoseStart, isGzip, SNIFF_SIZE } from "./diagnosis.js";
import { type BundleHeader, HeaderParser, SIGNATURES } from "./header.js";

export interface HeaderMessage {
  kind: "header";
  header: BundleHeader;
}

/** A block of a pack. */
export interface BytesMessage {
  kind: "bytes";
  bytes: Buffer;
}

export type BundleMessage = HeaderMessage | BytesMessage;

/** Splits a byte stream, with or without gzip around it, into a bundle's header and the blocks of its pack. */
export async function* readBundle(input: AsyncIterable<Uint8Array>): AsyncGenerator<BundleMessage> {
  const source = input[Symbol.asyncIterator]();
  let stream = source;
  try {
    let start = await readStart(stream);
    if (isGzip(start)) {
      stream = gunzip(rejoined(start, source));
      start = await readStart(stream);
    }
    if (!hasSignature(start)) throw diagnoseStart(start);
    let parser: HeaderParser | undefined = new HeaderParser();
    for await (const chunk of rejoined(start, stream)) {
      const bytes: Buffer | undefined = parser ? parser.write(chunk) : chunk;
      if (!bytes) continue;
      if (parser) yield { kind: "header", header: parser.header };
      parser = undefined;
      if (bytes.length > 0) yield { kind: "bytes", bytes };
    }
    if (parser) throw parser.cutShort();
  } finally {
    // Not awaited: a stream that waits for input would hold up our own end.
    for (const iterator of new Set([stream, source])) iterator.return?.().catch(() => {});
  }
}

export async function readBundleHeader(input: AsyncIterable<Uint8Array>): Promise<BundleHeader> {
  const messages = readBundle(input);
  const first = await messages.next();
  await messages.return(undefined);
  return (first.value as HeaderMessage).header;
}

function hasSignature(start: Buffer): boolean {
  return SIGNATURES.includes(start.toString("latin1", 0, SIGNATURES[0].length));
}

/** Reads until it is clear what the stream is. */
async function readStart(stream: AsyncIterator<Uint8Array>): Promise<Buffer> {
  let start: Buffer = Buffer.alloc(0);
  while (start.length < SNIFF_SIZE && !hasSignature(start)) {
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

async function* gunzip(compressed: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    const source = Readable.from(compressed, { objectMode: false });
    yield* pipeline(source, createGunzip({ chunkSize: BLOCK_SIZE }), () => {});
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw code?.startsWith("Z_") ? damaged(`the gzip around the bundle is damaged: ${message}`) : error;
  }
}
