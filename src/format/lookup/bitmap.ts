import { type HashAlgorithm, hasValidTrailer } from "../../base/bytes/hash.js";
import { damaged } from "../../base/core/errors.js";
import { BLOB, COMMIT, TAG, TREE } from "../object/types.js";
import type { SortedIds } from "../pack/sorted-ids.js";
import { withChecksum, words } from "./chunk-file.js";
import { encodeEwah, ewahEnd, hasBit, newBitSet, xorEwah } from "./ewah.js";

const FULL_CLOSURE = 1;
const HAS_NAME_HASHES = 4;

/** What a bitmap describes: a pack or a multi-pack index. Bit `n` is the object at `positions[n]` in `ids`. */
export interface BitmapSubject {
  ids: SortedIds;
  positions: Uint32Array;
  checksum: Buffer;
}

interface CommitBitmap {
  at: number;
  /** If set, this commit's stored set is a difference, and must be XORed with the set of the `previous` commit. */
  previous: CommitBitmap | undefined;
}

/** Limits how many sets in a row are stored as XOR differences, because a reader must decode the whole chain. */
const LONGEST_XOR_CHAIN = 10;

/**
 * Encodes a `.bitmap` file. `types` holds four sets: the commits, trees, blobs and tags. `commits` pairs each selected
 * commit's position in the index with the compressed set of the objects that it reaches.
 */
export function encodeBitmap(
  { ids, checksum }: BitmapSubject,
  types: Int32Array[],
  commits: [position: number, set: DataView][],
  nameHashes: Uint32Array,
  hash: HashAlgorithm,
): Buffer {
  const parts: Uint8Array[] = [
    Buffer.from("BITM\0\x01\0"),
    Buffer.of(FULL_CLOSURE | HAS_NAME_HASHES),
    words([commits.length]),
    checksum,
    ...types.map(encodeEwah),
  ];
  let chain = 0;
  for (const [i, [position, set]] of commits.entries()) {
    const difference = newBitSet(ids.count);
    for (const [, each] of commits.slice(Math.max(0, i - 1), i + 1)) xorEwah(each, 0, difference);
    const encoded = encodeEwah(difference);
    chain = i > 0 && chain < LONGEST_XOR_CHAIN && encoded.length < set.byteLength ? chain + 1 : 0;
    parts.push(
      words([position]),
      Buffer.of(chain > 0 ? 1 : 0, 0),
      chain > 0 ? encoded : new Uint8Array(set.buffer, set.byteOffset, set.byteLength),
    );
  }
  return withChecksum([...parts, words(nameHashes)], hash);
}

/**
 * A `.bitmap` file: for some commits, the set of all objects that they reach. `reached` collects the union of the
 * sets that `cover` was asked for. The layout, where each set is EWAH-compressed:
 *
 *     "BITM", version (2 bytes), flags (2), count of commits (4), the pack's checksum
 *     four sets: which objects are commits, trees, blobs and tags
 *     for each commit: its position (4), how many entries back its XOR base is (1), flags (1), its set
 *     optional tables, of which the name hashes (4 bytes an object) come last; then the checksum
 */
export class ReachabilityBitmap {
  readonly subject: BitmapSubject;
  readonly reached: Int32Array;
  readonly #file: DataView;
  readonly #types: Int32Array[] = [];
  readonly #commits = new Map<number, CommitBitmap>();
  /** For each position in the index, the object's bit: the inverse of `subject.positions`. */
  readonly #bits: Uint32Array;
  readonly #spare: Int32Array;
  readonly #nameHashesAt: number | undefined;

  constructor(bytes: Buffer, subject: BitmapSubject, hash: HashAlgorithm) {
    if (bytes.length < 12 + 2 * hash.length || !hasValidTrailer(bytes, hash))
      throw damaged("its checksum is wrong");
    const flags = bytes.readUInt16BE(6);
    if (bytes.toString("latin1", 0, 6) !== "BITM\0\x01" || !(flags & FULL_CLOSURE))
      throw damaged("its kind is unknown");
    if (!subject.checksum.equals(bytes.subarray(12, 12 + hash.length)))
      throw damaged("it is for another pack");
    const { count } = subject.ids;
    this.subject = subject;
    this.reached = newBitSet(count);
    this.#spare = newBitSet(count);
    this.#file = new DataView(bytes.buffer, bytes.byteOffset, bytes.length - hash.length);
    let at = 12 + hash.length;
    for (const type of [COMMIT, TREE, BLOB, TAG]) {
      this.#types[type] = newBitSet(count);
      xorEwah(this.#file, at, this.#types[type]);
      at = ewahEnd(this.#file, at);
    }
    const inOrder: CommitBitmap[] = [];
    for (let left = bytes.readUInt32BE(8); left > 0; left--) {
      const end = ewahEnd(this.#file, at + 6);
      const distance = bytes[at + 4];
      if (distance > inOrder.length) throw damaged("a bit set depends on one that is not there");
      const commit = { at: at + 6, previous: distance === 0 ? undefined : inOrder.at(-distance) };
      inOrder.push(commit);
      this.#commits.set(bytes.readUInt32BE(at), commit);
      at = end;
    }
    this.#nameHashesAt = flags & HAS_NAME_HASHES ? this.#file.byteLength - 4 * count : undefined;
    if ((this.#nameHashesAt ?? at) < at) throw damaged("it is cut short");
    this.#bits = new Uint32Array(count);
    for (let bit = 0; bit < count; bit++) this.#bits[subject.positions[bit]] = bit;
  }

  isReached(id: Uint8Array, at: number): boolean {
    const position = this.subject.ids.find(id, at);
    return position >= 0 && hasBit(this.reached, this.#bits[position]);
  }

  /**
   * Adds everything that a commit reaches to `reached`, if the file has a set for the commit. Returns whether the
   * commit is now in `reached`.
   */
  cover(id: Uint8Array, at: number): boolean {
    const position = this.subject.ids.find(id, at);
    if (position < 0) return false;
    const { reached } = this;
    if (hasBit(reached, this.#bits[position])) return true;
    let commit = this.#commits.get(position);
    if (!commit) return false;
    const set = this.#spare.fill(0);
    for (; commit; commit = commit.previous) xorEwah(this.#file, commit.at, set);
    for (let word = 0; word < set.length; word++) reached[word] |= set[word];
    return true;
  }

  /** The type of the object at a position, or 0 if it is not reached. */
  reachedType(position: number): number {
    const bit = this.#bits[position];
    if (!hasBit(this.reached, bit)) return 0;
    let type = COMMIT;
    while (type < TAG && !hasBit(this.#types[type], bit)) type++;
    return type;
  }

  nameHash(position: number): number {
    return this.#nameHashesAt === undefined ? 0 : this.#file.getUint32(this.#nameHashesAt + 4 * position);
  }
}
