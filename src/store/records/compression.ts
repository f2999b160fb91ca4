/** gzip for a snapshot's lists and archives. */
import { gunzipSync, gzipSync } from "node:zlib";
import { damaged } from "../../base/core/errors.js";
import { BLOCK_SIZE, KiB } from "../../base/core/limits.js";
import { gunzip } from "../../format/bundle/gzip.js";
import { collect } from "../backends/store.js";

const SMALL = 64 * KiB;
/**
 * Data above this size is compressed at gzip's fastest level. The limit is low enough that Git's sample hooks, which
 * nearly every repository has, get the fastest level.
 */
const WORTH_AN_EFFORT = 16 * KiB;
const [FLAGS_AT, HAS_COMMENT, HEADER_SIZE] = [3, 16, 10];

/** Compresses synchronously, without a stream, by writing each block as a gzip member of its own. */
export class GzipWriter {
  readonly #write: (bytes: Uint8Array) => void;
  readonly #comment: string | undefined;
  #waiting: Uint8Array[] = [];
  #size = 0;

  /** The `comment` goes into each member's header. */
  constructor(write: (bytes: Uint8Array) => void, comment?: string) {
    this.#write = write;
    this.#comment = comment;
  }

  write(bytes: Uint8Array): void {
    if (this.#size >= BLOCK_SIZE) this.flush();
    this.#waiting.push(bytes);
    this.#size += bytes.length;
  }

  flush(): void {
    const member = gzipSync(Buffer.concat(this.#waiting), { level: this.#size <= WORTH_AN_EFFORT ? 6 : 1 });
    this.#waiting = [];
    this.#size = 0;
    const comment = this.#comment === undefined ? "" : `${this.#comment}\0`;
    if (comment) member[FLAGS_AT] |= HAS_COMMENT;
    this.#write(
      Buffer.concat([member.subarray(0, HEADER_SIZE), Buffer.from(comment), member.subarray(HEADER_SIZE)]),
    );
  }
}

/**
 * Decompresses gzip data of about `size` bytes. Small data is decompressed in one call, which costs less than a stream.
 */
export async function* decompressed(blocks: AsyncIterable<Buffer>, size: number): AsyncGenerator<Buffer> {
  if (size > SMALL) return yield* gunzip(blocks, "it");
  const bytes = await collect(blocks);
  let content: Buffer;
  try {
    content = gunzipSync(bytes);
  } catch (error) {
    throw damaged(`the gzip around it is damaged: ${(error as Error).message}`);
  }
  yield content;
}
