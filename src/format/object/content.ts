import { Copier } from "../../base/bytes/copier.js";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { BLOCK_SIZE } from "../../base/core/limits.js";
import type { PendingFile } from "../../base/durable/durable.js";
import type { RandomAccess } from "../delta/delta.js";
import { HEADROOM, hashInPlace, startObjectHash } from "./id.js";
import { TreeLayout } from "./tree.js";
import type { GitObject } from "./types.js";

export function hashContent(hash: HashAlgorithm, object: Content, out: Uint8Array, at: number): void {
  if (object.file) {
    const hasher = startObjectHash(hash, object.type, object.size);
    for (const block of object.blocks()) hasher.update(block);
    out.set(hasher.digest(), at);
  } else {
    hashInPlace(hash, object.type, object.buffer, object.size, out, at);
  }
}

/** An object's uncompressed content, in a buffer that is reused for the next object, or in a scratch file if large. */
export class Content implements RandomAccess {
  type = 0;
  size = 0;
  /** The object's data, which starts at the offset `HEADROOM` and is followed by at least one spare byte. */
  buffer: Buffer = Buffer.allocUnsafeSlow(1024);
  file: PendingFile | undefined;
  readonly layout = new TreeLayout();
  /**
   * Whether this is a tree whose entries have been scanned. If so, the scan of a tree that is a delta on this tree can
   * skip the entries that the delta copies.
   */
  settled = false;
  /** The caller's object number for this tree, which is valid while `settled` is true. */
  number = 0;
  #copier: Copier | undefined;

  get copier(): Copier {
    if (this.#copier?.bytes !== this.buffer) this.#copier = new Copier(this.buffer);
    return this.#copier;
  }

  /** Makes room for an object of `size` bytes. The previous content is no longer valid. */
  reserve(size: number): void {
    const needed = HEADROOM + size + 1;
    if (needed > this.buffer.length) this.buffer = Buffer.allocUnsafeSlow(Math.ceil(needed * 1.25));
    this.size = size;
    this.settled = false;
  }

  assign(type: number, data: Uint8Array): this {
    this.type = type;
    this.reserve(data.length);
    this.buffer.set(data, HEADROOM);
    return this;
  }

  data(): Buffer {
    return this.buffer.subarray(HEADROOM, HEADROOM + this.size);
  }

  copy(): GitObject {
    const data = Buffer.allocUnsafe(this.size);
    this.read(data, 0);
    return { type: this.type, data };
  }

  read(buffer: Uint8Array, position: number): void {
    if (this.file) this.file.read(buffer, position);
    else this.buffer.copy(buffer, 0, HEADROOM + position, HEADROOM + position + buffer.length);
  }

  *blocks(): Generator<Uint8Array> {
    const block = Buffer.allocUnsafe(Math.min(BLOCK_SIZE, this.size));
    for (let position = 0; position < this.size; position += block.length) {
      const piece = block.subarray(0, this.size - position);
      this.read(piece, position);
      yield piece;
    }
  }

  dropFile(): void {
    this.file?.discard();
    this.file = undefined;
  }
}
