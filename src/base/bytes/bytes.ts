/** Returns a range of `bytes` that shares their memory. This is several times faster than `Buffer.subarray`. */
export function view(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Copies bytes between arrays. A short run is copied in a loop, which is faster than making a view of it. */
export function copyBytes(from: Uint8Array, start: number, length: number, to: Uint8Array, at: number): void {
  if (length > 48) to.set(view(from, start, start + length), at);
  else for (let i = 0; i < length; i++) to[at + i] = from[start + i];
}

export function compareBytes(a: Uint8Array, aAt: number, b: Uint8Array, bAt: number, length: number): number {
  for (let i = 0; i < length; i++) {
    const difference = a[aAt + i] - b[bAt + i];
    if (difference !== 0) return difference;
  }
  return 0;
}

/** Whether the bytes from `at` start with the text `ascii`, without going past `end`. */
export function hasText(bytes: Uint8Array, at: number, end: number, ascii: string): boolean {
  if (at + ascii.length > end) return false;
  for (let i = 0; i < ascii.length; i++) if (bytes[at + i] !== ascii.charCodeAt(i)) return false;
  return true;
}

/** Returns the position of the first `byte` from `start` up to `end`, or `end` if there is none. */
export function findByte(bytes: Uint8Array, byte: number, start: number, end: number): number {
  let at = start;
  while (at < end && bytes[at] !== byte) at++;
  return at;
}

export function readUint64(bytes: Buffer, at: number): number {
  return bytes.readUInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4);
}

export function writeUint64(bytes: Buffer, at: number, value: number): void {
  bytes.writeUInt32BE(Math.floor(value / 2 ** 32), at);
  bytes.writeUInt32BE(value >>> 0, at + 4);
}

/**
 * Writes Git's big-endian varint (delta offsets, reftables) and returns the position after it. Each byte holds
 * seven bits, and its top bit says that another follows. A reader adds 1 before each shift, so that no number has
 * two spellings: 128 is `80 00`.
 */
export function writeOffsetVarint(bytes: Uint8Array, at: number, value: number): number {
  let last = at;
  for (let rest = value; rest >= 128; rest = Math.floor(rest / 128) - 1) last++;
  bytes[last] = value & 127;
  for (let i = last - 1, rest = value; i >= at; i--) {
    rest = Math.floor(rest / 128) - 1;
    bytes[i] = 128 | (rest & 127);
  }
  return last + 1;
}

/** Regroups chunks into blocks of exactly `size` bytes, apart from the last. Each is a new buffer, safe to keep. */
export function* evenBlocks(chunks: Iterable<Uint8Array>, size: number): Generator<Buffer> {
  let block = Buffer.allocUnsafe(size);
  let used = 0;
  for (const chunk of chunks) {
    for (let at = 0; at < chunk.length; ) {
      const length = Math.min(size - used, chunk.length - at);
      copyBytes(chunk, at, length, block, used);
      at += length;
      used += length;
      if (used < size) continue;
      yield block;
      block = Buffer.allocUnsafe(size);
      used = 0;
    }
  }
  if (used > 0) yield block.subarray(0, used);
}
