/** `.got/file-index`, as got-worktree(5) describes it. Its numbers are big-endian, and it ends with its own hash. */
import { hash as hashOnce } from "node:crypto";
import { type HashAlgorithm, hasValidTrailer, SHA1 } from "../../base/bytes/hash.js";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { damaged, GitbaleError } from "../../base/core/errors.js";
import type { ExactStatus } from "../../base/fs/exact-status.js";

const SIGNATURE = "gotI";
export const INDEX_VERSION = 3;
/** The size of an entry's status fields: two times (16 bytes each), owner, group and size (4 each), and mode (2). */
const STATUS_SIZE = 46;
const REGULAR_FILE = 0o100000;
const BILLION = 1_000_000_000n;

const LONGEST_PATH = 0xfff;
const STAGE_SHIFT = 12;
const STAGE_BITS = 3 << STAGE_SHIFT;
const NO_BLOB = 0x20000;
const NO_COMMIT = 0x40000;
const NOT_ON_DISK = 0x80000;

/**
 * The file types, by their number in the index. An "unsafe link" points out of the work tree, so it is a plain file on
 * disk.
 */
const TYPES = [undefined, "file", "symlink", "unsafe link"] as const;
const STAGES = [" ", "M", "A", "D"] as const;

export type FileType = NonNullable<(typeof TYPES)[number]>;

export interface IndexedFile {
  path: string;
  /** A file that still has these times and this size is taken to be unchanged. */
  ctimeNs: bigint;
  mtimeNs: bigint;
  /** The lowest 32 bits of the file's size. */
  size: number;
  uid: number;
  gid: number;
  permissions: number;
  type: FileType;
  /** The blob and commit that the file is based on. Both are undefined for a file that is scheduled for addition. */
  blob: string | undefined;
  commit: string | undefined;
  /** Whether the file is scheduled for deletion. */
  isRemoved: boolean;
  staged: (typeof STAGES)[number];
  stagedBlob?: string;
  stagedType?: FileType;
}

export const NOT_STAGED = {
  staged: " ",
  stagedBlob: undefined,
  stagedType: undefined,
  ctimeNs: 0n,
} satisfies Partial<IndexedFile>;

/** Whether any file is based on a commit other than `base`, as after an update of only some paths. */
export function hasMixedCommits(entries: Iterable<IndexedFile>, base: string): boolean {
  return [...entries].some(({ commit }) => commit !== undefined && commit !== base);
}

/** Steps through the file index in Got's order, in which the entries of each folder are adjacent. */
export interface EntryCursor {
  /** The current entry's path, or undefined after the last entry. */
  readonly path: string | undefined;
  entry(): IndexedFile;
  /**
   * A quick test that the file is unchanged: nothing is scheduled or staged, and `status` matches. False means
   * "unsure".
   */
  isUntouched(status: ExactStatus): boolean;
  advance(): void;
}

export function cursorOver(sorted: IndexedFile[]): EntryCursor {
  let at = 0;
  return {
    get path() {
      return sorted[at]?.path;
    },
    entry: () => sorted[at],
    isUntouched: () => false,
    advance: () => void at++,
  };
}

/**
 * Reads a file index one entry at a time, and parses only the fields that are asked for. An empty file has no entries.
 */
export class FileIndexReader implements EntryCursor {
  readonly version: number = INDEX_VERSION;
  path: string | undefined;
  readonly #file: Buffer;
  readonly #view: DataView;
  readonly #idLength: number;
  #left = 0;
  /** The offsets at which the current entry starts and ends. */
  #at = 0;
  #end = 0;
  #flags = 0;
  /** The last commit id parsed. Most entries have the same commit as the previous entry, and can share its string. */
  #lastCommit = { at: -1, id: "" };

  constructor(file: Buffer, hash: HashAlgorithm) {
    this.#file = file;
    this.#view = new DataView(file.buffer, file.byteOffset, file.length);
    this.#idLength = hash.length;
    if (file.length === 0) return;
    if (file.length < 12 || file.toString("latin1", 0, 4) !== SIGNATURE) throw damaged("it is no file index");
    this.version = file.readUInt32BE(4);
    if (this.version > INDEX_VERSION)
      throw new GitbaleError(
        "UNSUPPORTED",
        `the work tree's file index has the unknown version ${this.version}`,
      );
    if (!hasValidTrailer(file, hash)) throw damaged("its checksum is wrong");
    this.#left = file.readUInt32BE(8);
    this.#end = this.version < 3 ? 12 : 16;
    this.advance();
  }

  advance(): void {
    this.path = undefined;
    if (this.#left-- <= 0) return;
    const file = this.#file;
    this.#at = this.#end;
    const pathAt = this.#at + STATUS_SIZE + 2 * this.#idLength + 4;
    const pathEnd = file.indexOf(0, pathAt);
    if (pathEnd < 0) throw damaged("the work tree's file index is cut short");
    this.#flags = this.#view.getUint32(pathAt - 4) & (this.version < 2 ? ~STAGE_BITS : -1);
    this.#end = pathAt + paddedLength(pathEnd - pathAt) + (this.#hasStagedBlob() ? this.#idLength : 0);
    const path = file.toString("utf8", pathAt, pathEnd);
    this.path = path.includes("\ufffd") ? decodeText(file.subarray(pathAt, pathEnd)) : path;
  }

  isUntouched({ ctimeNs, mtimeNs, size, mode }: ExactStatus): boolean {
    const at = this.#at;
    return (
      (this.#flags & (STAGE_BITS | NO_BLOB | NOT_ON_DISK)) === 0 &&
      ctimeNs === this.#timeAt(at) &&
      mtimeNs === this.#timeAt(at + 16) &&
      Number(size) === this.#view.getUint32(at + 40) &&
      Number(mode) === (REGULAR_FILE | ((this.#view.getUint16(at + 44) >> 4) & 0o777))
    );
  }

  entry(): IndexedFile {
    const [view, at, flags] = [this.#view, this.#at, this.#flags];
    const mode = view.getUint16(at + 44);
    const hasStagedBlob = this.#hasStagedBlob();
    return {
      path: this.path as string,
      ctimeNs: this.#timeAt(at),
      mtimeNs: this.#timeAt(at + 16),
      uid: view.getUint32(at + 32),
      gid: view.getUint32(at + 36),
      size: view.getUint32(at + 40),
      permissions: (mode >> 4) & 0o777,
      type: TYPES[mode & 3] ?? "file",
      blob: flags & NO_BLOB ? undefined : this.#idAt(at + STATUS_SIZE),
      commit: flags & NO_COMMIT ? undefined : this.#commitAt(at + STATUS_SIZE + this.#idLength),
      isRemoved: (flags & NOT_ON_DISK) !== 0,
      staged: STAGES[(flags & STAGE_BITS) >> STAGE_SHIFT],
      stagedBlob: hasStagedBlob ? this.#idAt(this.#end - this.#idLength) : undefined,
      stagedType: hasStagedBlob ? (TYPES[(mode >> 2) & 3] ?? "file") : undefined,
    };
  }

  *[Symbol.iterator](): Generator<IndexedFile> {
    for (; this.path !== undefined; this.advance()) yield this.entry();
  }

  #hasStagedBlob(): boolean {
    const staged = STAGES[(this.#flags & STAGE_BITS) >> STAGE_SHIFT];
    return staged === "M" || staged === "A";
  }

  #timeAt(at: number): bigint {
    return this.#view.getBigInt64(at) * BILLION + this.#view.getBigInt64(at + 8);
  }

  #idAt(at: number): string {
    return this.#file.toString("hex", at, at + this.#idLength);
  }

  #commitAt(at: number): string {
    const [view, last] = [this.#view, this.#lastCommit.at];
    let same = 0;
    while (last >= 0 && same < this.#idLength && view.getInt32(at + same) === view.getInt32(last + same))
      same += 4;
    if (same < this.#idLength) this.#lastCommit = { at, id: this.#idAt(at) };
    return this.#lastCommit.id;
  }
}

/** Encodes a file index. `entries` must be sorted with `comparePaths`. */
export function encodeFileIndex(entries: IndexedFile[], hash: HashAlgorithm): Buffer {
  const header = Buffer.alloc(16);
  header.write(SIGNATURE);
  header.writeUInt32BE(INDEX_VERSION, 4);
  header.writeUInt32BE(entries.length, 8);
  header.writeUInt32BE(hash.name === SHA1.name ? 0 : 1, 12);
  const body = Buffer.concat([header, ...entries.map((entry) => encodeEntry(entry, hash.length))]);
  return Buffer.concat([body, hashOnce(hash.name, body, "buffer")]);
}

function encodeEntry(entry: IndexedFile, idLength: number): Buffer {
  const path = encodeText(entry.path);
  if (path.length > LONGEST_PATH)
    throw new GitbaleError("LIMIT", `the path ${entry.path} is too long for a work tree`);
  const pathAt = STATUS_SIZE + 2 * idLength + 4;
  const end = pathAt + paddedLength(path.length);
  const bytes = Buffer.alloc(end + (entry.stagedBlob ? idLength : 0));
  for (const [i, time] of [entry.ctimeNs, entry.mtimeNs].entries()) {
    bytes.writeBigInt64BE(time / BILLION, 16 * i);
    bytes.writeBigInt64BE(time % BILLION, 16 * i + 8);
  }
  for (const [i, number] of [entry.uid, entry.gid, entry.size].entries())
    bytes.writeUInt32BE(number >>> 0, 32 + 4 * i);
  bytes.writeUInt16BE(
    (entry.permissions << 4) | (TYPES.indexOf(entry.stagedType) << 2) | TYPES.indexOf(entry.type),
    44,
  );
  bytes.write(entry.blob ?? "", STATUS_SIZE, "hex");
  bytes.write(entry.commit ?? "", STATUS_SIZE + idLength, "hex");
  const lacks =
    (entry.blob ? 0 : NO_BLOB) | (entry.commit ? 0 : NO_COMMIT) | (entry.isRemoved ? NOT_ON_DISK : 0);
  bytes.writeUInt32BE(path.length | (STAGES.indexOf(entry.staged) << STAGE_SHIFT) | lacks, pathAt - 4);
  path.copy(bytes, pathAt);
  if (entry.stagedBlob) bytes.write(entry.stagedBlob, end, "hex");
  return bytes;
}

/** Returns a path's length with its padding: one to eight zero bytes, up to a multiple of eight. */
function paddedLength(length: number): number {
  return (length | 7) + 1;
}
