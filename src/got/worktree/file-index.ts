/** `.got/file-index`, as got-worktree(5) describes it. Its numbers are big-endian, and it ends with its own hash. */
import { hash as hashOnce } from "node:crypto";
import { type HashAlgorithm, hasValidTrailer, SHA1 } from "../../base/bytes/hash.js";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { damaged, GitbaleError } from "../../base/core/errors.js";

const SIGNATURE = "gotI";
export const INDEX_VERSION = 3;
/** Two times of 16 bytes, owner, group and size of 4, and the mode of 2. */
const STATUS_SIZE = 46;
const BILLION = 1_000_000_000n;

const LONGEST_PATH = 0xfff;
const STAGE_SHIFT = 12;
const NO_BLOB = 0x20000;
const NO_COMMIT = 0x40000;
const NOT_ON_DISK = 0x80000;

/** By their numbers in the file. An `unsafe link` leads out of the work tree, and lies there as a file. */
const TYPES = [undefined, "file", "symlink", "unsafe link"] as const;
const STAGES = [" ", "M", "A", "D"] as const;

export type FileType = NonNullable<(typeof TYPES)[number]>;

export interface IndexedFile {
  path: string;
  /** A file that still has these times and this size is taken to be unchanged. */
  ctimeNs: bigint;
  mtimeNs: bigint;
  /** Its lowest 32 bits. */
  size: number;
  uid: number;
  gid: number;
  permissions: number;
  type: FileType;
  /** What the file is based on. One that is to be added has neither. */
  blob: string | undefined;
  commit: string | undefined;
  /** Whether it is to be deleted. */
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

export function hasMixedCommits(entries: Iterable<IndexedFile>, base: string): boolean {
  return [...entries].some(({ commit }) => commit !== undefined && commit !== base);
}

/** An empty file has no entries. They are parsed as they are asked for, and so only once. */
export function parseFileIndex(
  file: Buffer,
  hash: HashAlgorithm,
): { version: number; entries: Iterable<IndexedFile> } {
  if (file.length === 0) return { version: INDEX_VERSION, entries: [] };
  if (file.length < 12 || file.toString("latin1", 0, 4) !== SIGNATURE) throw damaged("it is no file index");
  const version = file.readUInt32BE(4);
  if (version > INDEX_VERSION)
    throw new GitbaleError("UNSUPPORTED", `the work tree's file index has the unknown version ${version}`);
  if (!hasValidTrailer(file, hash)) throw damaged("its checksum is wrong");
  return { version, entries: entriesIn(file, hash, version) };
}

function* entriesIn(file: Buffer, hash: HashAlgorithm, version: number): Generator<IndexedFile> {
  const view = new DataView(file.buffer, file.byteOffset, file.length);
  const timeAt = (at: number): bigint => view.getBigInt64(at) * BILLION + view.getBigInt64(at + 8);
  const idAt = (at: number): string => file.toString("hex", at, at + hash.length);
  // Most files are based on the same commit as the one before.
  let last = { at: -1, id: "" };
  const commitAt = (at: number): string => {
    let same = 0;
    while (last.at >= 0 && same < hash.length && view.getInt32(at + same) === view.getInt32(last.at + same))
      same += 4;
    if (same < hash.length) last = { at, id: idAt(at) };
    return last.id;
  };
  for (let left = file.readUInt32BE(8), at = version < 3 ? 12 : 16; left > 0; left--) {
    const pathAt = at + STATUS_SIZE + 2 * hash.length + 4;
    const pathEnd = file.indexOf(0, pathAt);
    if (pathEnd < 0) throw damaged("it is cut short");
    const mode = view.getUint16(at + 44);
    const flags = view.getUint32(pathAt - 4);
    const staged = version < 2 ? " " : STAGES[(flags >> STAGE_SHIFT) & 3];
    const hasStagedBlob = staged === "M" || staged === "A";
    const end = pathAt + paddedLength(pathEnd - pathAt);
    const path = file.toString("utf8", pathAt, pathEnd);
    yield {
      path: path.includes("\ufffd") ? decodeText(file.subarray(pathAt, pathEnd)) : path,
      ctimeNs: timeAt(at),
      mtimeNs: timeAt(at + 16),
      uid: view.getUint32(at + 32),
      gid: view.getUint32(at + 36),
      size: view.getUint32(at + 40),
      permissions: (mode >> 4) & 0o777,
      type: TYPES[mode & 3] ?? "file",
      blob: flags & NO_BLOB ? undefined : idAt(at + STATUS_SIZE),
      commit: flags & NO_COMMIT ? undefined : commitAt(at + STATUS_SIZE + hash.length),
      isRemoved: (flags & NOT_ON_DISK) !== 0,
      staged,
      stagedBlob: hasStagedBlob ? idAt(end) : undefined,
      stagedType: hasStagedBlob ? (TYPES[(mode >> 2) & 3] ?? "file") : undefined,
    };
    at = end + (hasStagedBlob ? hash.length : 0);
  }
}

/** `entries` are in Got's order. */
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

/** A path is followed by one to eight zero bytes. */
function paddedLength(length: number): number {
  return (length | 7) + 1;
}
