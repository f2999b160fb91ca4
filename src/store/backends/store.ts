import { hasCode } from "../../base/core/errors.js";
import { Limit, MiB } from "../../base/core/limits.js";
import type { PendingFile } from "../../base/durable/durable.js";

export const LOCKS = "locks";

/** How messages name a store that goes through a pipe, and so has no path. */
export const PIPED = "the archive";

/** Each file waits in the temporary folder for its upload, so files above this size are uploaded one at a time. */
export const LARGEST_IN_PARALLEL = 2 * MiB;

export interface FileStatus {
  size: number;
  /** In milliseconds, by the store's own clock. */
  modified: number;
}

export interface StoredFile extends FileStatus {
  name: string;
}

export interface Listing {
  files: StoredFile[];
  folders: string[];
}

/** From `start` up to, but not including, `end`. What lies past the file's end is left out. */
export interface ByteRange {
  start?: number;
  end?: number;
}

/**
 * When a file is sure to outlast a crash: once `put` is done, or after `sync` of its folder. With `never` a crash
 * may also leave it empty.
 */
export type Durability = "now" | "later" | "never";

/** A place that takes files under keys with slashes: a store, or a tar archive that is being written. */
export interface Sink {
  /** How many small requests a job should have under way at a time. Above 1 only if each takes a round trip. */
  readonly requestsAtOnce: number;
  /** Returns an empty local file to fill for `put`. If a crash leaves such a file in a store, it lies in `folder`. */
  stage(folder: string): PendingFile;
  /** Replaces any file of that key. */
  put(key: string, file: PendingFile, durability?: Durability): Promise<void>;
  /** Makes durable what anyone has put in these folders or removed from them. */
  sync?(folders: Iterable<string>): void;
}

/**
 * A sink whose files can also be listed, read and removed. A store promises only that a file is whole or absent, and
 * durable when asked. It has no rename and no conditional write.
 */
export interface Store extends Sink {
  /** Set if the user's keys may lack the right to delete, as a guard against ransomware. */
  readonly mayRefuseRemoval?: boolean;
  /** How a message names a key, or with none the store. */
  describe(key?: string): string;
  /** What lies directly below a folder, which may be absent. */
  list(folder: string): Promise<Listing>;
  /** The names alone, where that is cheaper than `list`. */
  listNames?(folder: string): string[];
  /** One file's size and time, or `undefined` if there is no such file. S3 gives the time in whole seconds. */
  stat(key: string): Promise<FileStatus | undefined>;
  /** Fails with NOT_FOUND if there is no such file. Each block is the caller's to keep. */
  read(key: string, range?: ByteRange): AsyncIterable<Buffer>;
  /** Clears what killed runs have left in these folders, and makes durable what they have put there or removed. */
  recover?(folders: string[]): void;
  /** Where a file lies, if the store is on this machine's disks. */
  localPath?(key: string): string;
  remove(keys: string[]): Promise<void>;
}

/**
 * Maps items in their order, several at a time if the store is remote. After a failure no more begin, and it is
 * thrown once the others have ended.
 */
export function mapRequests<T, R>(store: Sink, items: T[], request: (item: T) => Promise<R>): Promise<R[]> {
  return mapAtOnce(store.requestsAtOnce, items, request);
}

/** As `mapRequests`, with `most` at a time. */
export async function mapAtOnce<T, R>(
  most: number,
  items: T[],
  request: (item: T) => Promise<R>,
): Promise<R[]> {
  const results = new Array<R>(items.length);
  const failures: unknown[] = [];
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < items.length && failures.length === 0) {
      const position = next++;
      results[position] = await request(items[position]);
    }
  };
  await Promise.all(Array.from({ length: most }, () => work().catch((error) => failures.push(error))));
  if (failures.length > 0) throw failures[0];
  return results;
}

/** Removes files, and returns false if the user's keys may not. For files that do no harm when they stay. */
export async function removeIfAllowed(store: Store, keys: string[]): Promise<boolean> {
  try {
    await store.remove(keys);
    return true;
  } catch (error) {
    if (!store.mayRefuseRemoval || !hasCode(error, "IO")) throw error;
    return false;
  }
}

export function totalSize(files: { size: number }[]): number {
  return files.reduce((total, { size }) => total + size, 0);
}

export async function putBytes(
  store: Sink,
  key: string,
  bytes: Uint8Array,
  stagingFolder: string,
  durability?: Durability,
): Promise<void> {
  const file = store.stage(stagingFolder);
  try {
    file.write(bytes);
    await store.put(key, file, durability);
  } finally {
    file.discard();
  }
}

/** Reads a small file whole: a manifest, a marker or a lock. */
export function readSmall(store: Store, key: string): Promise<Buffer> {
  const limit = new Limit("GITBALE_MAX_MANIFEST_SIZE");
  return collect(store.read(key), (size) => limit.check(size, `the size of ${store.describe(key)}`));
}

/** `checkSize` may refuse what has come so far. */
export async function collect(
  blocks: AsyncIterable<Buffer>,
  checkSize?: (size: number) => void,
): Promise<Buffer> {
  const all: Buffer[] = [];
  let size = 0;
  for await (const block of blocks) {
    size += block.length;
    checkSize?.(size);
    all.push(block);
  }
  return Buffer.concat(all);
}

/** A snapshot's lists of refs and ids, and its logs, are held in memory as a bundle's header is. */
export function checkListSize(size: number, what: string): void {
  new Limit("GITBALE_MAX_HEADER_SIZE").check(size, `the size of ${what}`);
}
