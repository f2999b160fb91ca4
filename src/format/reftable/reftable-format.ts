/**
 * A reftable is a header, blocks of refs, optional index and object blocks, deflated blocks of logs, and a footer. A
 * block has its kind, its length, its records, and a table of restart points. A record stores only the part of its key
 * that differs from the previous key, except at a restart point. In the first block, the length and the offsets include
 * the file's header.
 */
import type { LogEntry } from "../refs/log-text.js";
import type { RefValue } from "../refs/ref-store.js";

export const REF_BLOCK = 0x72;
export const LOG_BLOCK = 0x67;
export const INDEX_BLOCK = 0x69;

/** The kinds of ref record. */
export const DELETION = 0;
export const ONE_ID = 1;
export const TWO_IDS = 2;
export const SYMBOLIC = 3;

export const HASH_IDS = { sha1: "sha1", sha256: "s256" };

/**
 * The footer is a copy of the header, five positions of 8 bytes (ref index, objects, object index, logs, log
 * index) and a CRC-32. This is its size without the header.
 */
export const FOOTER_TAIL = 44;

/**
 * The header is "REFT", the version (1 byte), the block size (3), the lowest and highest update index (8 each), and in
 * version 2 the hash's name (4).
 */
export function headerSize(version: number): number {
  return version === 1 ? 24 : 28;
}

export interface RefRecord {
  name: string;
  /** The ref's value, or undefined in a record that deletes the ref. */
  value: RefValue | undefined;
  peeled?: string;
  updateIndex: number;
}

export interface LogRecord {
  name: string;
  updateIndex: number;
  /** The reflog entry, or undefined in a record that deletes the entry. */
  entry: LogEntry | undefined;
}
