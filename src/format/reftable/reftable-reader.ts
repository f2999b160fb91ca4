import { crc32 } from "node:zlib";
import { readUint64 } from "../../base/bytes/bytes.js";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { Inflater } from "../../base/bytes/inflate.js";
import { decodeText } from "../../base/core/byte-text.js";
import { damaged } from "../../base/core/errors.js";
import { symbolic } from "../refs/ref-store.js";
import {
  DELETION,
  FOOTER_TAIL,
  HASH_IDS,
  headerSize,
  LOG_BLOCK,
  type LogRecord,
  REF_BLOCK,
  type RefRecord,
  SYMBOLIC,
  TWO_IDS,
} from "./reftable-format.js";

/** Refuses an update index too large for a `number`. Git counts transactions from 1, so only damage gives one. */
function plausibleIndex(updateIndex: number): number {
  if (updateIndex > 2 ** 52) throw damaged("it has an impossible update index");
  return updateIndex;
}

/**
 * Steps through the records of one block. A record is:
 *
 *     varint  how many bytes its key shares with the key before
 *     varint  the length of the rest of the key, times 8, plus the record's kind
 *     the rest of the key, then the value, which the caller must read before `next`
 *
 * The block ends with 3-byte offsets for binary search and their count (2 bytes), which this reader does not use.
 */
class RecordCursor {
  key: Buffer = Buffer.alloc(0);
  kind = 0;
  readonly #block: Buffer;
  readonly #end: number;
  #at: number;

  constructor(block: Buffer, recordsAt: number) {
    this.#block = block;
    this.#at = recordsAt;
    this.#end =
      block.length < recordsAt + 2 ? -1 : block.length - 2 - 3 * block.readUInt16BE(block.length - 2);
    if (this.#end < recordsAt) throw damaged("a block is too short");
  }

  /** Reads the next record's key, and stops at its value. Returns false at the end of the block. */
  next(): boolean {
    if (this.#at === this.#end) return false;
    const shared = this.varint();
    const lengthAndKind = this.varint();
    if (shared > this.key.length) throw damaged("a record shares more than the key before it");
    this.key = Buffer.concat([this.key.subarray(0, shared), this.take(Math.floor(lengthAndKind / 8))]);
    this.kind = lengthAndKind % 8;
    return true;
  }

  varint(): number {
    let value = -1;
    let byte: number;
    do {
      if (this.#at === this.#end || value > 2 ** 45) throw damaged("a record has a bad number");
      byte = this.#block[this.#at++];
      value = (value + 1) * 128 + (byte & 127);
    } while (byte >= 128);
    return value;
  }

  longVarint(): bigint {
    let value = -1n;
    for (let more = true; more; ) {
      const [byte] = this.take(1);
      value = (value + 1n) * 128n + BigInt(byte & 127);
      if (value >= 2n ** 64n) throw damaged("a record has a bad number");
      more = byte >= 128;
    }
    return value;
  }

  take(length: number): Buffer {
    if (this.#at + length > this.#end) throw damaged("a record runs past its block");
    this.#at += length;
    return this.#block.subarray(this.#at - length, this.#at);
  }

  text(): string {
    return decodeText(this.take(this.varint()));
  }
}

export class Reftable {
  readonly minUpdateIndex: number;
  readonly maxUpdateIndex: number;
  readonly #file: Buffer;
  readonly #hash: HashAlgorithm;
  readonly #headerSize: number;
  readonly #footerAt: number;

  constructor(file: Buffer, hash: HashAlgorithm) {
    const version = file[4];
    if (file.toString("latin1", 0, 4) !== "REFT" || (version !== 1 && version !== 2))
      throw damaged("it is not a reftable");
    const size = headerSize(version);
    const footerAt = file.length - size - FOOTER_TAIL;
    if (footerAt < size || !file.subarray(0, size).equals(file.subarray(footerAt, footerAt + size))) {
      throw damaged("it is cut short");
    }
    if (crc32(file.subarray(footerAt, -4)) !== file.readUInt32BE(file.length - 4))
      throw damaged("its checksum is wrong");
    if ((version === 1 ? "sha1" : file.toString("latin1", 24, 28)) !== HASH_IDS[hash.name]) {
      throw damaged(`its ids are not ${hash.name}`);
    }
    this.minUpdateIndex = plausibleIndex(readUint64(file, 8));
    this.maxUpdateIndex = plausibleIndex(readUint64(file, 16));
    this.#file = file;
    this.#hash = hash;
    this.#headerSize = size;
    this.#footerAt = footerAt;
  }

  *refs(): Generator<RefRecord> {
    const file = this.#file;
    const blockSize = file.readUIntBE(5, 3);
    for (let start = 0, at = this.#headerSize; at < this.#footerAt; at = start) {
      if (file[at] !== REF_BLOCK) {
        if (!"iog".includes(String.fromCharCode(file[at])))
          throw damaged(`the block at offset ${at} is of no known kind`);
        return;
      }
      const end = start + file.readUIntBE(at + 1, 3);
      if (end > this.#footerAt) throw damaged("a block runs past its end");
      const cursor = new RecordCursor(file.subarray(start, end), at - start + 4);
      while (cursor.next()) yield this.#readRef(cursor);
      // A block may be padded with zeros to the full block size. Padding is optional, so look for a zero first.
      start = file[end] === 0 ? Math.max(end, start + blockSize) : end;
    }
  }

  *logs(): Generator<LogRecord> {
    const file = this.#file;
    const inflater = new Inflater();
    // In a table that has only logs, the footer gives their position as 0, and they start right after the header.
    let start = readUint64(file, this.#footerAt + this.#headerSize + 24);
    for (let at = start || this.#headerSize; at < this.#footerAt && file[at] === LOG_BLOCK; at = start) {
      const length = file.readUIntBE(at + 1, 3);
      const recordsAt = at - start + 4;
      const block = Buffer.alloc(Math.max(length, recordsAt) + 1);
      inflater.reset();
      const ended = inflater.step(file, at + 4, file.length, block, recordsAt, block.length);
      if (!ended || recordsAt + inflater.produced !== length)
        throw damaged("a block of logs is not of the size that it states");
      start = at + 4 + inflater.consumed;
      const cursor = new RecordCursor(block.subarray(0, length), recordsAt);
      while (cursor.next()) yield this.#readLog(cursor);
    }
  }

  /** The key is the ref's name, a zero byte, and the update index inverted (8 bytes), so the newest sorts first. */
  #readLog(cursor: RecordCursor): LogRecord {
    const { key, kind } = cursor;
    if (key.length < 10 || kind > 1) throw damaged("a log record is of no known kind");
    const name = decodeText(key.subarray(0, -9));
    const updateIndex = plausibleIndex(Number(2n ** 64n - 1n - key.readBigUInt64BE(key.length - 8)));
    if (kind === 0) return { name, updateIndex, entry: undefined };
    const id = (): string => cursor.take(this.#hash.length).toString("hex");
    const entry = {
      old: id(),
      new: id(),
      name: cursor.text(),
      email: cursor.text(),
      time: cursor.longVarint(),
      zone: cursor.take(2).readInt16BE(),
      message: cursor.text(),
    };
    return { name, updateIndex, entry };
  }

  #readRef(cursor: RecordCursor): RefRecord {
    const { key, kind } = cursor;
    const record: RefRecord = {
      name: decodeText(key),
      value: undefined,
      updateIndex: this.minUpdateIndex + cursor.varint(),
    };
    if (kind > SYMBOLIC) throw damaged(`${record.name} has a record of the unknown kind ${kind}`);
    if (kind === SYMBOLIC) record.value = symbolic(cursor.text());
    else if (kind !== DELETION) record.value = cursor.take(this.#hash.length).toString("hex");
    if (kind === TWO_IDS) record.peeled = cursor.take(this.#hash.length).toString("hex");
    return record;
  }
}
