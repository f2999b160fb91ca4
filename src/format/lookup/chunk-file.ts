/** The layout that multi-pack indexes and commit-graphs share: a header, a table of chunks, the chunks, a checksum. */
import { createHash } from "node:crypto";
import { readUint64, writeUint64 } from "../../base/bytes/bytes.js";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { damaged } from "../../base/core/errors.js";

/** A row of the chunk table is a name (4 bytes) and an offset (8). A final extra row says where the last chunk ends. */
const ROW_SIZE = 12;

/** Returns the number that stands for a hash algorithm in Git's binary files. */
export function hashNumber({ name }: HashAlgorithm): number {
  return name === "sha1" ? 1 : 2;
}

/** Joins the parts of a file, and appends their hash. */
export function withChecksum(parts: Uint8Array[], hash: HashAlgorithm): Buffer {
  const hasher = createHash(hash.name);
  for (const part of parts) hasher.update(part);
  return Buffer.concat([...parts, hasher.digest()]);
}

/** Encodes numbers as big-endian 32-bit words. */
export function words(values: ArrayLike<number>): Buffer {
  const bytes = Buffer.from(Uint32Array.from(values).buffer);
  return new Uint8Array(Uint32Array.of(1).buffer)[0] === 1 ? bytes.swap32() : bytes;
}

/** Builds the fan-out table for sorted ids: for each byte value, how many ids start with that byte or a lower one. */
export function fanoutOf(ids: Uint8Array, idLength: number): Buffer {
  const counts = new Uint32Array(256);
  for (let at = 0; at < ids.length; at += idLength) counts[ids[at]]++;
  for (let byte = 1; byte < 256; byte++) counts[byte] += counts[byte - 1];
  return words(counts);
}

export function encodeChunkFile(
  header: Buffer,
  chunks: Map<string, Uint8Array>,
  hash: HashAlgorithm,
): Buffer {
  const table = Buffer.alloc(ROW_SIZE * (chunks.size + 1));
  let offset = header.length + table.length;
  let row = 0;
  for (const [name, chunk] of chunks) {
    table.write(name, row, "latin1");
    writeUint64(table, row + 4, offset);
    offset += chunk.length;
    row += ROW_SIZE;
  }
  writeUint64(table, row + 4, offset);
  return withChecksum([header, table, ...chunks.values()], hash);
}

/** Returns a file's chunks by name. Both file formats have the number of chunks in their seventh byte. */
export function readChunks(file: Buffer, headerSize: number): Map<string, { start: number; bytes: Buffer }> {
  const chunks = new Map<string, { start: number; bytes: Buffer }>();
  if (headerSize + ROW_SIZE * (file[6] + 1) > file.length) throw damaged("it is cut short");
  for (let row = headerSize, left = file[6]; left > 0; left--, row += ROW_SIZE) {
    const [start, end] = [readUint64(file, row + 4), readUint64(file, row + ROW_SIZE + 4)];
    if (start > end || end > file.length) throw damaged("a chunk lies outside it");
    chunks.set(file.toString("latin1", row, row + 4), { start, bytes: file.subarray(start, end) });
  }
  return chunks;
}
