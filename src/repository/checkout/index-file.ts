/** Git's index: a header, an entry for each path with its `stat` data, extensions, and a checksum. */

import { createHash } from "node:crypto";
import { type HashAlgorithm, hasValidTrailer } from "../../base/bytes/hash.js";
import { compareText, decodeText, encodeText } from "../../base/core/byte-text.js";
import { damaged } from "../../base/core/errors.js";
import type { ExactStatus } from "../../base/fs/exact-status.js";

/** The position of the file's size in `IndexEntry.stat`. */
export const SIZE_FIELD = 9;

const STAT_SIZE = 40;
const EXTENDED = 0x4000;
const ASSUME_VALID = 0x8000;
const SKIP_WORK_TREE = 0x4000;
const INTENT_TO_ADD = 0x2000;
const LONGEST_STATED_NAME = 0xfff;

export interface IndexEntry {
  path: string;
  mode: number;
  id: string;
  /**
   * The file's `stat` data in the index's order: ctime and mtime (each as seconds and nanoseconds), device, inode,
   * mode, user, group, size.
   */
  stat: number[];
  /** The merge stage: 0 for a normal entry, and 1 to 3 for the sides of a conflict. */
  stage: number;
  /** The skip-worktree flag: Git does not look at the file, as for paths outside a sparse checkout. */
  isSkipped: boolean;
  /** Set by `git update-index --assume-unchanged`. */
  isAssumedUnchanged?: boolean;
  /** Set by `git add -N`: the path is tracked, but its content is not staged yet. */
  isIntentToAdd?: boolean;
}

export interface IndexFile {
  entries: IndexEntry[];
  extensions: Map<string, Buffer>;
}

/**
 * Parses an index of version 2 to 4. For a split index, the result has only the entries of this file, and its `link`
 * extension names the shared file that has the others.
 */
export function parseIndexFile(file: Buffer, hash: HashAlgorithm): IndexFile {
  const end = file.length - hash.length;
  if (end < 12 || file.toString("latin1", 0, 4) !== "DIRC") throw damaged("it is not an index");
  // `index.skipHash` leaves the checksum as zeros.
  if (file.subarray(end).some(Boolean) && !hasValidTrailer(file, hash))
    throw damaged("its checksum is wrong");
  const version = file.readUInt32BE(4);
  if (version < 2 || version > 4) throw damaged(`it has the unknown version ${version}`);
  const entries: IndexEntry[] = [];
  let name: Buffer = Buffer.alloc(0);
  let at = 12;
  for (let left = file.readUInt32BE(8); left > 0; left--) {
    const start = at;
    at += STAT_SIZE + hash.length + 2;
    if (at >= end) throw damaged("it is cut short");
    const flags = file.readUInt16BE(at - 2);
    const moreFlags = flags & EXTENDED ? file.readUInt16BE(at) : 0;
    if (flags & EXTENDED) at += 2;
    // In version 4, an entry says how many bytes to drop from the end of the previous name, and what to append.
    let dropped = version === 4 ? -1 : name.length;
    for (let more = version === 4; more && at < end; more = file[at++] >= 128)
      dropped = (dropped + 1) * 128 + (file[at] & 127);
    const nameEnd = file.indexOf(0, at);
    if (nameEnd < 0 || nameEnd >= end || dropped > name.length) throw damaged("an entry has a bad name");
    name =
      dropped === name.length
        ? file.subarray(at, nameEnd)
        : Buffer.concat([name.subarray(0, name.length - dropped), file.subarray(at, nameEnd)]);
    at = version === 4 ? nameEnd + 1 : start + ((nameEnd - start + 8) & ~7);
    const stat = Array.from({ length: STAT_SIZE / 4 }, (_, field) => file.readUInt32BE(start + 4 * field));
    entries.push({
      path: decodeText(name),
      mode: stat[6],
      id: file.toString("hex", start + STAT_SIZE, start + STAT_SIZE + hash.length),
      stat,
      stage: (flags >> 12) & 3,
      isSkipped: (moreFlags & SKIP_WORK_TREE) !== 0,
      isAssumedUnchanged: (flags & ASSUME_VALID) !== 0,
      isIntentToAdd: (moreFlags & INTENT_TO_ADD) !== 0,
    });
  }
  const extensions = new Map<string, Buffer>();
  while (at < end) {
    const next = at + 8 + file.readUInt32BE(at + 4);
    const name = file.toString("latin1", at, at + 4);
    // An unknown extension may be ignored only if its name starts with a capital letter.
    if (!/^([A-Z]|link$|sdir$)/.test(name)) throw damaged(`it needs the unknown extension '${name}'`);
    if (next > end) throw damaged("an extension is cut short");
    extensions.set(name, file.subarray(at + 8, next));
    at = next;
  }
  return { entries, extensions };
}

export function inIndexOrder(a: IndexEntry, b: IndexEntry): number {
  return compareText(a.path, b.path) || a.stage - b.stage;
}

function moreFlagsOf({ isSkipped, isIntentToAdd }: IndexEntry): number {
  return (isSkipped ? SKIP_WORK_TREE : 0) | (isIntentToAdd ? INTENT_TO_ADD : 0);
}

export function encodeIndexFile(
  entries: IndexEntry[],
  hash: HashAlgorithm,
  extensions: ReadonlyMap<string, Buffer> = new Map(),
): Buffer {
  const header = Buffer.alloc(12);
  header.write("DIRC");
  header.writeUInt32BE(entries.some(moreFlagsOf) ? 3 : 2, 4);
  header.writeUInt32BE(entries.length, 8);
  const records = entries.toSorted(inIndexOrder).map((entry) => {
    const name = encodeText(entry.path);
    const moreFlags = moreFlagsOf(entry);
    const flags =
      (entry.isAssumedUnchanged ? ASSUME_VALID : 0) | (moreFlags ? EXTENDED : 0) | (entry.stage << 12);
    const nameAt = STAT_SIZE + hash.length + (moreFlags ? 4 : 2);
    const record = Buffer.alloc((nameAt + name.length + 8) & ~7);
    for (const [field, value] of entry.stat.entries()) record.writeUInt32BE(value, 4 * field);
    record.writeUInt32BE(entry.mode, 24);
    record.write(entry.id, STAT_SIZE, "hex");
    record.writeUInt16BE(Math.min(name.length, LONGEST_STATED_NAME) | flags, STAT_SIZE + hash.length);
    if (moreFlags) record.writeUInt16BE(moreFlags, nameAt - 2);
    name.copy(record, nameAt);
    return record;
  });
  for (const [name, content] of extensions) {
    const start = Buffer.alloc(8);
    start.write(name, "latin1");
    start.writeUInt32BE(content.length, 4);
    records.push(start, Buffer.from(content));
  }
  const body = Buffer.concat([header, ...records]);
  return Buffer.concat([body, createHash(hash.name).update(body).digest()]);
}

/** Converts a file's status to the 32-bit `stat` fields of an index entry. */
export function statFields({ ctimeNs, mtimeNs, dev, ino, mode, uid, gid, size }: ExactStatus): number[] {
  const billion = 1_000_000_000n;
  const times = [ctimeNs / billion, ctimeNs % billion, mtimeNs / billion, mtimeNs % billion];
  return [...times, dev, ino, mode, uid, gid, size].map((field) => Number(BigInt.asUintN(32, field)));
}
