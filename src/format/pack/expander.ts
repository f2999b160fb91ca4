import { checkParsedSize, LARGE_OBJECT, Limit } from "../../base/core/limits.js";
import type { Scratch } from "../../base/durable/scratch.js";
import { applyDeltaInBlocks, CopyList, DeltaReader, instructionsOf } from "../delta/delta.js";
import type { DeltaForest } from "../delta/delta-forest.js";
import type { Content } from "../object/content.js";
import { HEADROOM } from "../object/id.js";
import { BLOB, type ObjectStream, TREE } from "../object/types.js";
import type { PackReader } from "./pack-reader.js";

/** Turns pack entries into objects: in memory, or through scratch files where they are large. */
export class Expander {
  readonly #scratch: Scratch;
  readonly #delta = new DeltaReader();
  readonly #copies = new CopyList();
  readonly #objectSize = new Limit("GITBALE_MAX_OBJECT_SIZE");
  #deltaBytes = Buffer.allocUnsafeSlow(4096);

  constructor(scratch: Scratch) {
    this.#scratch = scratch;
  }

  expandWhole(pack: PackReader, offset: number, out: Content): void {
    const { kind: type, size, length } = pack.headerAt(offset);
    if (size > LARGE_OBJECT) {
      this.fill(out, { type, size, blocks: pack.inflatedBlocks(offset + length, size) });
    } else {
      out.type = type;
      out.reserve(size);
      pack.inflate(offset + length, size, out.buffer, HEADROOM);
    }
  }

  /** Like `expandDelta`, but uses the forest's already inflated copy of the delta if there is one. */
  expandNode(
    pack: PackReader,
    forest: DeltaForest,
    node: number,
    base: Content,
    out: Content,
  ): CopyList | undefined {
    const { inflated, offsets } = forest;
    const isAtHand = inflated && inflated.ends[node] > inflated.starts[node] && !base.file;
    if (isAtHand && this.#apply(inflated.bytes, inflated.starts[node], inflated.ends[node], base, out))
      return this.#copiesFrom(base);
    return this.expandDelta(pack, offsets[node], base, out);
  }

  /**
   * Applies the delta at `offset` to `base`. For a tree, returns the ranges copied from the base, valid until the next
   * call.
   */
  expandDelta(pack: PackReader, offset: number, base: Content, out: Content): CopyList | undefined {
    const { size, length } = pack.headerAt(offset);
    if (size <= LARGE_OBJECT && !base.file) {
      if (size >= this.#deltaBytes.length) this.#deltaBytes = Buffer.allocUnsafeSlow(Math.ceil(size * 1.25));
      pack.inflate(offset + length, size, this.#deltaBytes, 0);
      if (this.#apply(this.#deltaBytes, 0, size, base, out)) return this.#copiesFrom(base);
    }
    const instructions = (): Iterable<Buffer> => pack.inflatedBlocks(offset + length, size);
    // Read the instructions once to check the result's size, before storing any of the result.
    let resultSize = 0;
    for (const instruction of instructionsOf(instructions())) resultSize += instruction.length;
    this.fill(out, { type: base.type, size: resultSize, blocks: applyDeltaInBlocks(base, instructions()) });
    return undefined;
  }

  /** Reads a streamed object into `out`. A large blob goes to a scratch file. */
  fill(out: Content, { type, size, blocks }: ObjectStream): void {
    out.type = type;
    this.#objectSize.check(size, "the size of an object");
    if (type === BLOB && size > LARGE_OBJECT) {
      this.#store(out, blocks);
      out.size = size;
      return;
    }
    if (type !== BLOB) checkParsedSize(size);
    out.reserve(size);
    let at = HEADROOM;
    for (const block of blocks) {
      out.buffer.set(block, at);
      at += block.length;
    }
  }

  /** Moves an object out of memory. It can still be the base of deltas. */
  spill(content: Content): void {
    this.#store(content, [content.data()]);
    content.buffer = Buffer.alloc(0);
  }

  /** Applies a delta in memory. Returns false, and does nothing, if the result would be too large for that. */
  #apply(bytes: Uint8Array, start: number, end: number, base: Content, out: Content): boolean {
    const delta = this.#delta.open(bytes, end, start);
    delta.expectBase(base.size);
    if (delta.resultSize > LARGE_OBJECT) return false;
    if (delta.resultSize > out.buffer.length) delta.checkResultSize();
    out.type = base.type;
    out.reserve(delta.resultSize);
    delta.apply(base.copier, HEADROOM, out.copier, HEADROOM, this.#copiesFrom(base));
    return true;
  }

  #copiesFrom(base: Content): CopyList | undefined {
    return base.type === TREE ? this.#copies : undefined;
  }

  #store(content: Content, blocks: Iterable<Uint8Array>): void {
    content.settled = false;
    content.file = this.#scratch.createFile();
    for (const block of blocks) content.file.write(block);
  }
}
