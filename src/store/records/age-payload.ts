/**
 * Encrypts and decrypts the part of an age file after its header: a nonce, then chunks sealed with ChaCha20-Poly1305.
 * Node's own cipher is used for speed.
 */
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";
import { KiB } from "../../base/core/limits.js";

const CIPHER = "chacha20-poly1305";
const [NONCE_SIZE, CHUNK_SIZE, TAG_SIZE] = [16, 64 * KiB, 16];

/** The length of an empty file's payload. */
export const EMPTY_PAYLOAD_SIZE = NONCE_SIZE + TAG_SIZE;

type Blocks = Iterable<Buffer> | AsyncIterable<Buffer>;

function keyOf(fileKey: Uint8Array, nonce: Uint8Array): Buffer {
  return Buffer.from(hkdfSync("sha256", fileKey, nonce, "payload", 32));
}

/**
 * A chunk's nonce: eleven bytes for the chunk's number, and a twelfth that marks the last chunk. Decryption needs the
 * same nonce, so it fails if a chunk was moved or dropped.
 */
function nonceOf(number: number, isLast: boolean): Buffer {
  const nonce = Buffer.alloc(12);
  nonce.writeUIntBE(number, 5, 6);
  nonce[11] = Number(isLast);
  return nonce;
}

/** Cuts a stream into chunks of one size. It holds back the latest chunk, which may turn out to be the last. */
class Chunker {
  readonly #room: Buffer;
  #held = 0;

  constructor(size: number) {
    this.#room = Buffer.allocUnsafe(size);
  }

  /**
   * Takes a block and yields the chunks that are surely not the last. Each yielded buffer is valid only until the next
   * is asked for.
   */
  *cut(block: Buffer): Generator<Buffer> {
    const room = this.#room;
    for (let at = 0; at < block.length; ) {
      if (this.#held === room.length) {
        yield room;
        this.#held = 0;
      }
      const isWhole = this.#held === 0 && block.length - at > room.length;
      const length = isWhole ? room.length : block.copy(room, this.#held, at);
      if (isWhole) yield block.subarray(at, at + length);
      else this.#held += length;
      at += length;
    }
  }

  get last(): Buffer {
    return this.#room.subarray(0, this.#held);
  }
}

/** Yields the encrypted payload. The buffer is reused, so each block must be consumed before the next is asked for. */
export function* encryptPayload(fileKey: Uint8Array, blocks: Iterable<Buffer>): Generator<Buffer> {
  const nonce = randomBytes(NONCE_SIZE);
  const [key, chunker] = [keyOf(fileKey, nonce), new Chunker(CHUNK_SIZE)];
  let number = 0;
  const sealed = Buffer.allocUnsafe(CHUNK_SIZE + TAG_SIZE);
  const seal = (chunk: Buffer, isLast: boolean): Buffer => {
    const cipher = createCipheriv(CIPHER, key, nonceOf(number++, isLast), { authTagLength: TAG_SIZE });
    cipher.update(chunk).copy(sealed);
    cipher.final();
    cipher.getAuthTag().copy(sealed, chunk.length);
    return sealed.subarray(0, chunk.length + TAG_SIZE);
  };
  yield nonce;
  for (const block of blocks) for (const chunk of chunker.cut(block)) yield seal(chunk, false);
  yield seal(chunker.last, true);
}

/** Yields the plain bytes. A chunk is yielded only after its authentication tag has been checked. */
export async function* decryptPayload(fileKey: Uint8Array, blocks: Blocks): AsyncGenerator<Buffer> {
  const chunker = new Chunker(CHUNK_SIZE + TAG_SIZE);
  let nonce: Buffer = Buffer.alloc(0);
  let key: Buffer | undefined;
  let number = 0;
  const open = (chunk: Buffer, isLast: boolean): Buffer => {
    const decipher = createDecipheriv(CIPHER, key as Buffer, nonceOf(number++, isLast), {
      authTagLength: TAG_SIZE,
    });
    decipher.setAuthTag(chunk.subarray(-TAG_SIZE));
    const plain = decipher.update(chunk.subarray(0, -TAG_SIZE));
    decipher.final();
    return plain;
  };
  for await (const block of blocks) {
    const taken = Math.min(block.length, NONCE_SIZE - nonce.length);
    if (taken > 0) nonce = Buffer.concat([nonce, block.subarray(0, taken)]);
    if (nonce.length === NONCE_SIZE) key ??= keyOf(fileKey, nonce);
    for (const chunk of chunker.cut(block.subarray(taken))) yield open(chunk, false);
  }
  // Only an empty file may end in an empty chunk.
  if (chunker.last.length < TAG_SIZE + Math.sign(number)) throw new Error("its payload is cut short");
  const last = open(chunker.last, true);
  if (last.length > 0) yield last;
}
