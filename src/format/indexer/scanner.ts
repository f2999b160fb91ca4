import { createHash, type Hash } from "node:crypto";
import { crc32 } from "node:zlib";
import { view } from "../../base/bytes/bytes.js";
import { searchSorted, withRoom } from "../../base/bytes/columns.js";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { Inflater, wrongSize } from "../../base/bytes/inflate.js";
import { damaged, GitbaleError, locateDamage } from "../../base/core/errors.js";
import { BLOCK_SIZE, MiB } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import { Inspector } from "../fsck/inspector.js";
import { Content } from "../object/content.js";
import { HEADROOM, hashInPlace, startObjectHash } from "../object/id.js";
import { BLOB } from "../object/types.js";
import { EntryHeader, OFFSET_DELTA, PACK_HEADER_SIZE, REF_DELTA, readPackHeader } from "../pack/entry.js";
import type { DeltaBuffer } from "./delta-buffer.js";
import { EntryTable, entryLocation } from "./entry-table.js";
import { ExpansionGuard } from "./expansion.js";

/** The most zero bytes after a pack that are diagnosed as padding. No tape has blocks this large. */
const LONGEST_PADDING = 64 * MiB;
const STEPS_BETWEEN_PAUSES = 64;

/**
 * The first pass over a pack, fed in chunks of any size. It finds where each entry ends, checks its zlib
 * stream and the pack's checksum, and hashes and inspects the objects that are stored whole.
 */
export class PackScanner {
  readonly entries: EntryTable;
  readonly inspector: Inspector;
  /** The number of entries according to the pack's header. Undefined until the header has arrived. */
  stated: number | undefined;
  /** The bytes of the pack that were consumed. */
  size = 0;
  checksum: Buffer | undefined;
  deltaBuffer: DeltaBuffer | undefined;
  readonly #hash: HashAlgorithm;
  readonly #packHash: Hash;
  readonly #header: EntryHeader;
  readonly #inflater = new Inflater();
  readonly #guard = new ExpansionGuard();
  #isAdmitted = false;
  /** The zero bytes that have come after the trailer. */
  #padding = 0;
  readonly #object = new Content();
  /** The first part of a header or trailer that continues in the next chunk. */
  #carried: Buffer = Buffer.alloc(0);
  /**
   * The state of the entry being inflated. `#produced` bytes have been inflated, of which `#held` are in `#object`. For
   * a large blob, `#blobHash` has taken in the earlier bytes.
   */
  #inEntry = false;
  #produced = 0;
  #held = 0;
  #blobHash: Hash | undefined;

  constructor(hash: HashAlgorithm, inspects: boolean) {
    this.#hash = hash;
    this.#packHash = createHash(hash.name);
    this.#header = new EntryHeader(hash.length);
    this.entries = new EntryTable(hash, inspects);
    this.inspector = new Inspector(hash.length, inspects);
  }

  *write(input: Buffer): Work<void> {
    const chunk = this.#carried.length > 0 ? Buffer.concat([this.#carried, input]) : input;
    let at = 0;
    if (this.stated === undefined && chunk.length >= PACK_HEADER_SIZE) {
      this.stated = readPackHeader(chunk, 0);
      at = PACK_HEADER_SIZE;
    }
    for (let before = -1; at > before && !this.#entriesAreRead(); yield) {
      before = at;
      at = this.#readEntries(chunk, at);
    }
    if (at > 0) this.#packHash.update(chunk.subarray(0, at));
    this.size += at;
    this.#carried = Buffer.from(chunk.subarray(at));
    if (this.#entriesAreRead()) this.#readTrailer();
  }

  /** Returns the pack's checksum. Throws if the pack was incomplete, or was followed by padding. */
  finish(): Buffer {
    if (this.#padding > 0) {
      throw new GitbaleError(
        "UNSUPPORTED",
        `the pack is followed by ${this.#padding} zero bytes, as when a tape pads its last block; pipe it through \`head -c -${this.#padding}\``,
      );
    }
    if (this.checksum) return this.checksum;
    const arrived = this.size + this.#carried.length;
    if (arrived === 0) throw damaged("cut short: no pack follows the header");
    const whole = this.entries.count - (this.#inEntry ? 1 : 0);
    throw damaged(
      `cut short at offset ${arrived} of the pack, after ${whole} of its ${this.stated === undefined ? "" : `${this.stated} `}objects`,
    );
  }

  #entriesAreRead(): boolean {
    return this.entries.count === this.stated && !this.#inEntry;
  }

  #readTrailer(): void {
    if (!this.checksum && this.#carried.length >= this.#hash.length) {
      const checksum = this.#packHash.digest();
      if (!checksum.equals(this.#carried.subarray(0, checksum.length))) {
        throw damaged(`the checksum at offset ${this.size} of the pack does not match its content`);
      }
      this.entries.offsets[this.entries.count] = this.size;
      this.checksum = checksum;
      this.size += checksum.length;
      this.#carried = this.#carried.subarray(checksum.length);
    }
    if (!this.checksum) return;
    this.#padding += this.#carried.length;
    if (this.#padding > LONGEST_PADDING || this.#carried.some(Boolean))
      throw damaged(`stray bytes follow the pack at offset ${this.size}`);
    this.#carried = Buffer.alloc(0);
  }

  /** Makes a bounded number of steps through `chunk`, and returns the position reached. */
  #readEntries(chunk: Buffer, start: number): number {
    const { entries } = this;
    let at = start;
    if (this.stated === undefined) return at;
    try {
      for (
        let step = 0;
        step < STEPS_BETWEEN_PAUSES && at < chunk.length && !this.#entriesAreRead();
        step++
      ) {
        const from = at;
        if (!this.#inEntry) {
          if (!this.#header.parse(chunk, at, chunk.length)) break;
          this.#beginEntry(this.size + at);
          at += this.#header.length;
        }
        const packPosition = entries.count - 1;
        if (at < chunk.length) at += this.#inflate(chunk, at);
        entries.crcs[packPosition] = crc32(view(chunk, from, at), entries.crcs[packPosition]);
      }
    } catch (error) {
      throw locateDamage(
        error,
        entryLocation(this.#inEntry ? entries.offsets[entries.count - 1] : this.size + at),
      );
    }
    return at;
  }

  #beginEntry(offset: number): void {
    const { entries } = this;
    const header = this.#header;
    const packPosition = entries.append(offset);
    this.#inEntry = true;
    this.#isAdmitted = false;
    this.#produced = 0;
    this.#held = 0;
    this.#inflater.reset();
    this.#object.reserve(Math.min(header.size, BLOCK_SIZE));
    if (header.kind === OFFSET_DELTA) {
      entries.bases[packPosition] = searchSorted(entries.offsets, packPosition, offset - header.distance);
      if (entries.bases[packPosition] < 0) throw damaged("its base offset is not that of an entry");
    } else if (header.kind === REF_DELTA) {
      entries.baseIdNumbers[packPosition] = entries.baseIds.add(header.bytes, header.baseIdAt);
    } else if (header.kind === BLOB && header.size > BLOCK_SIZE) {
      this.#blobHash = startObjectHash(this.#hash, BLOB, header.size);
    }
  }

  /** Returns the number of input bytes used. */
  #inflate(chunk: Buffer, at: number): number {
    const inflater = this.#inflater;
    const { size } = this.#header;
    const { buffer } = this.#object;
    const outStart = HEADROOM + this.#held;
    const outEnd = Math.min(buffer.length, outStart + size - this.#produced + 1);
    const ended = inflater.step(chunk, at, chunk.length, buffer, outStart, outEnd);
    this.#produced += inflater.produced;
    this.#held += inflater.produced;
    if (ended ? this.#produced !== size : this.#produced > size) throw wrongSize();
    const isFull = HEADROOM + this.#held === buffer.length;
    if ((ended || isFull) && !this.#isAdmitted) {
      this.#isAdmitted = true;
      this.#guard.admit(this.#header, buffer, this.#held, this.entries.offsets[this.entries.count - 1]);
      if (this.#blobHash) this.inspector.inspectBlobStart(buffer, this.#held);
    }
    if (ended) this.#endEntry();
    else if (isFull) this.#makeRoom();
    return inflater.consumed;
  }

  #makeRoom(): void {
    const object = this.#object;
    if (this.#blobHash || this.#header.isDelta) {
      this.#blobHash?.update(object.buffer.subarray(HEADROOM));
      this.#held = 0;
    } else {
      const grown = withRoom(new Uint8Array(object.buffer), object.buffer.length + 1);
      object.buffer = Buffer.from(grown.buffer);
    }
  }

  #endEntry(): void {
    const { entries } = this;
    const packPosition = entries.count - 1;
    const object = this.#object;
    if (!this.#header.isDelta) {
      object.type = this.#header.kind;
      object.size = this.#held;
      entries.types[packPosition] = object.type;
      if (this.#blobHash)
        entries.ids.set(this.#blobHash.update(object.data()).digest(), packPosition * this.#hash.length);
      else
        hashInPlace(
          this.#hash,
          object.type,
          object.buffer,
          object.size,
          entries.ids,
          packPosition * this.#hash.length,
        );
      if (!this.#blobHash) entries.flaws[packPosition] = this.inspector.inspect(object, packPosition);
      this.#blobHash = undefined;
    } else if (this.#header.kind === OFFSET_DELTA && this.#held === this.#header.size) {
      this.deltaBuffer?.add(packPosition, object.buffer, HEADROOM, this.#held);
    }
    this.#inEntry = false;
  }
}
