import { crc32, deflateSync } from "node:zlib";
import { writeOffsetVarint, writeUint64 } from "../../base/bytes/bytes.js";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { encodeText } from "../../base/core/byte-text.js";
import { targetOf } from "../refs/ref-store.js";
import {
  DELETION,
  FOOTER_TAIL,
  HASH_IDS,
  headerSize,
  INDEX_BLOCK,
  LOG_BLOCK,
  type LogRecord,
  ONE_ID,
  REF_BLOCK,
  type RefRecord,
  SYMBOLIC,
  TWO_IDS,
} from "./reftable-format.js";

const BLOCK_SIZE = 4096;
/**
 * Every 16th record is a restart point: it stores its whole key, and is listed at the block's end for binary search.
 */
const RESTART_EVERY = 16;

interface EncodedRecord {
  key: Buffer;
  kind: number;
  value: Buffer;
}

export interface TableContent {
  minUpdateIndex: number;
  maxUpdateIndex: number;
  refs: RefRecord[];
  logs: LogRecord[];
}

export function encodeReftable(content: TableContent, hash: HashAlgorithm): Buffer {
  const byKey = (a: EncodedRecord, b: EncodedRecord): number => Buffer.compare(a.key, b.key);
  const refs = content.refs.map((ref) => encodeRef(ref, content.minUpdateIndex)).sort(byKey);
  const logs = content.logs.map(encodeLog).sort(byKey);
  // Make blocks large enough for any two records, so that each level of an index is smaller than the level below.
  let blockSize = BLOCK_SIZE;
  for (const { key, value } of [...refs, ...logs])
    while (2 * (key.length + value.length) + 128 > blockSize) blockSize *= 2;

  const version = hash.name === "sha1" ? 1 : 2;
  const header = Buffer.alloc(headerSize(version));
  header.write("REFT");
  header[4] = version;
  header.writeUIntBE(blockSize, 5, 3);
  writeUint64(header, 8, content.minUpdateIndex);
  writeUint64(header, 16, content.maxUpdateIndex);
  if (version === 2) header.write(HASH_IDS[hash.name], 24);

  const blocks = new BlockWriter(header, blockSize);
  const footer = Buffer.concat([header, Buffer.alloc(FOOTER_TAIL)]);
  writeUint64(footer, header.length, blocks.writeSection(REF_BLOCK, refs));
  if (logs.length > 0) writeUint64(footer, header.length + 24, blocks.size);
  writeUint64(footer, header.length + 32, blocks.writeSection(LOG_BLOCK, logs));
  footer.writeUInt32BE(crc32(footer.subarray(0, -4)), footer.length - 4);
  return Buffer.concat([...(blocks.size === 0 ? [header] : blocks.parts), footer]);
}

class BlockWriter {
  readonly parts: Buffer[] = [];
  size = 0;
  readonly #header: Buffer;
  readonly #blockSize: number;
  /**
   * How many zeros would pad the last block to full size. They are written only if another block follows, and that
   * block is not a log block.
   */
  #padding = 0;

  constructor(header: Buffer, blockSize: number) {
    this.#header = header;
    this.#blockSize = blockSize;
  }

  /** Writes records, then as many levels of index as they need. Returns the top level's offset, or 0 for no index. */
  writeSection(kind: number, records: EncodedRecord[]): number {
    let level = this.#writeBlocks(kind, records);
    let top = 0;
    while (level.length > 1) {
      top = this.size + this.#padding;
      level = this.#writeBlocks(INDEX_BLOCK, level);
    }
    return top;
  }

  /** Writes the records into as many blocks as they need, and returns an index record for each block. */
  #writeBlocks(kind: number, records: EncodedRecord[]): EncodedRecord[] {
    const index: EncodedRecord[] = [];
    for (let next = 0; next < records.length; ) {
      if (kind !== LOG_BLOCK) this.#put(Buffer.alloc(this.#padding));
      const block = Buffer.alloc(this.#blockSize);
      const start = this.size === 0 ? this.#header.copy(block) : 0;
      const [taken, length] = fillBlock(block, start + 4, records, next);
      block[start] = kind;
      block.writeUIntBE(length, start + 1, 3);
      next += taken;
      index.push({ key: records[next - 1].key, kind: 0, value: varint(this.size) });
      const body = block.subarray(start + 4, length);
      this.#put(block.subarray(0, start + 4));
      this.#put(kind === LOG_BLOCK ? deflateSync(body) : body);
      this.#padding = kind === LOG_BLOCK ? 0 : this.#blockSize - length;
    }
    return index;
  }

  #put(bytes: Buffer): void {
    this.parts.push(bytes);
    this.size += bytes.length;
  }
}

/** Fills a block with records, starting at `first`. Returns how many records fitted, and the block's length. */
function fillBlock(block: Buffer, start: number, records: EncodedRecord[], first: number): [number, number] {
  const restarts: number[] = [];
  let at = start;
  let count = 0;
  for (; first + count < records.length; count++) {
    const { key, kind, value } = records[first + count];
    const previous = count % RESTART_EVERY === 0 ? undefined : records[first + count - 1].key;
    let shared = 0;
    while (previous && shared < key.length && previous[shared] === key[shared]) shared++;
    // Leave room for the two varints (10 bytes), one more restart offset (3) and the number of restart offsets (2).
    if (at + 10 + key.length - shared + value.length + 3 * (restarts.length + 1) + 2 > block.length) break;
    if (!previous) restarts.push(at);
    at = writeOffsetVarint(block, writeOffsetVarint(block, at, shared), (key.length - shared) * 8 + kind);
    at += key.copy(block, at, shared);
    at += value.copy(block, at);
  }
  for (const restart of restarts) at = block.writeUIntBE(restart, at, 3);
  return [count, block.writeUInt16BE(restarts.length, at)];
}

function varint(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(10);
  return bytes.subarray(0, writeOffsetVarint(bytes, 0, value));
}

function longVarint(value: bigint): Buffer {
  const bytes = [Number(value & 127n)];
  for (let rest = value >> 7n; rest > 0n; rest = (rest - 1n) >> 7n)
    bytes.unshift(128 | Number((rest - 1n) & 127n));
  return Buffer.from(bytes);
}

function counted(text: string): Buffer {
  const bytes = encodeText(text);
  return Buffer.concat([varint(bytes.length), bytes]);
}

function encodeRef({ name, value, peeled, updateIndex }: RefRecord, minUpdateIndex: number): EncodedRecord {
  const target = targetOf(value);
  const kind = value === undefined ? DELETION : target ? SYMBOLIC : peeled ? TWO_IDS : ONE_ID;
  const body = target ? counted(target) : Buffer.from((value ?? "") + (peeled ?? ""), "hex");
  return { key: encodeText(name), kind, value: Buffer.concat([varint(updateIndex - minUpdateIndex), body]) };
}

function encodeLog({ name, updateIndex, entry }: LogRecord): EncodedRecord {
  // Store the update index inverted, so that a ref's newest entry sorts first.
  const suffix = Buffer.alloc(9);
  suffix.writeBigUInt64BE(2n ** 64n - 1n - BigInt(updateIndex), 1);
  const key = Buffer.concat([encodeText(name), suffix]);
  if (!entry) return { key, kind: 0, value: Buffer.alloc(0) };
  const zone = Buffer.alloc(2);
  zone.writeUInt16BE(entry.zone & 0xffff);
  const ids = Buffer.from(entry.old + entry.new, "hex");
  const fields = [
    ids,
    counted(entry.name),
    counted(entry.email),
    longVarint(entry.time),
    zone,
    counted(entry.message),
  ];
  return { key, kind: 1, value: Buffer.concat(fields) };
}
