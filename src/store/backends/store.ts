import { hasCode } from "../../base/core/errors.js";
import { Limit, MiB } from "../../base/core/limits.js";
import type { PendingFile } from "../../base/durable/durable.js";

/** The name of the folders that hold lock files. */
export const LOCKS = "locks";

/** How messages name a store that goes through a pipe, and so has no path. */
export const PIPED = "the archive";

/** Each file waits in the temporary folder for its upload, so files above this size are uploaded one at a time. */
export const LARGEST_IN_PARALLEL = 2 * MiB;

export interface FileStatus {
  size: number;
  /** The modification time in milliseconds, or `Infinity` if the storage gives none. `Store` says whose clock it is. */
  modified: number;
}

/** Storage without file times may give all files one placeholder, such as the year 1970 or, in rclone, 2000. */
const EARLIEST_REAL_TIME = Date.UTC(2001, 0);

export function isRealTime(modified: number): boolean {
  return modified >= EARLIEST_REAL_TIME && modified < Infinity;
}

/**
 * The time up to which stored files count as unchanged since the snapshot whose manifest has this status. If the
 * manifest has no time, no file does.
 */
export function trustedUntilOf(manifest: FileStatus | undefined): number {
  return manifest && isRealTime(manifest.modified) ? manifest.modified : -Infinity;
}

export interface StoredFile extends FileStatus {
  name: string;
}

export interface Listing {
  files: StoredFile[];
  folders: string[];
}

/** The bytes from `start` up to, but not including, `end`. A range that passes the file's end stops there. */
export interface ByteRange {
  start?: number;
  end?: number;
}

/**
 * When a written file is sure to survive a crash: "now" means once `put` returns, and "later" after a `sync` of its
 * folder. With "never", a crash may lose the file or leave it empty.
 */
export type Durability = "now" | "later" | "never";

/**
 * A place to write files to: a store, or a tar archive that is being written. Each file is named by a key, which is a
 * relative path with slashes.
 */
export interface Sink {
  /** How many small requests a job should have under way at a time. Only a store on a server gains from more than 1. */
  readonly requestsAtOnce: number;
  /**
   * Creates an empty temporary file, which the caller fills and passes to `put`. A local store creates the file in its
   * `folder`, which is where a crash would leave it.
   */
  stage(folder: string): PendingFile;
  /** Stores a staged file at the path `key` in the store, replacing any file at that path. */
  put(key: string, file: PendingFile, durability?: Durability): Promise<void>;
  /** Makes all additions to these folders and all removals from them survive a crash, whichever process made them. */
  sync?(folders: Iterable<string>): void;
}

/**
 * A `Sink` whose files can also be listed, read and removed. A store promises only that no file is ever half written,
 * and that a write survives a crash as `Durability` says. It has no rename and no conditional write.
 *
 * A listing must be complete or fail: `forget` deletes whatever the listed manifests do not need. Locks work best if
 * two more things hold, which `store-probe.ts` checks whenever a lock is taken:
 *
 * - A listing shows a file as soon as `put` has returned. Otherwise `forget` refuses to delete.
 * - A file's time comes from the storage's own clock. Otherwise a lock takes much longer to expire. A back end whose
 *   storage takes the time from the uploader must send the staged file's own time, as that is how the probe can tell.
 */
export interface Store extends Sink {
  /** Set if the user's credentials may lack the right to delete, as a guard against ransomware. */
  readonly mayRefuseRemoval?: boolean;
  /** The store's address in one fixed form, if `describe` may spell the same store in several ways. */
  readonly place?: string | undefined;
  /** The full path or URL of the file `key`, for messages. Without `key`, the path or URL of the store. */
  describe(key?: string): string;
  /** Lists the files and folders directly below `folder`. A folder that does not exist gives an empty listing. */
  list(folder: string): Promise<Listing>;
  /** Lists only the names below `folder`. A store offers this method if it is cheaper than `list`. */
  listNames?(folder: string): string[];
  /** One file's size and time, or `undefined` if there is no such file. S3 and SFTP give the time in whole seconds. */
  stat(key: string): Promise<FileStatus | undefined>;
  /**
   * Reads a file, or fails with NOT_FOUND if there is no such file. The caller may keep the blocks, as no buffer is
   * reused.
   */
  read(key: string, range?: ByteRange): AsyncIterable<Buffer>;
  /**
   * Cleans up after killed processes: removes their temporary files from these folders, and syncs their changes to
   * disk.
   */
  recover?(folders: string[]): void;
  /** Where a file lies, if the store is on this machine's disks. */
  localPath?(key: string): string;
  remove(keys: string[]): Promise<void>;
  /**
   * Call this after a successful run, to keep the folders that the run has created. Otherwise the empty ones are
   * removed when the run ends.
   */
  keepFolders?(): void;
}

/**
 * Calls `request` for each item, several at a time if the store is remote, and returns the results in order. After a
 * failure no new request begins, and the error is thrown once the running requests have ended.
 */
export function mapRequests<T, R>(store: Sink, items: T[], request: (item: T) => Promise<R>): Promise<R[]> {
  return mapAtOnce(store.requestsAtOnce, items, request);
}

/** Like `mapRequests`, with at most `most` requests at a time. */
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

/**
 * Removes files, and returns false if the user's credentials may not delete. Use it for files that do no harm if they
 * stay.
 */
export async function removeIfAllowed(store: Store, keys: string[]): Promise<boolean> {
  try {
    await store.remove(keys);
    return true;
  } catch (error) {
    if (!store.mayRefuseRemoval || !hasCode(error, "IO")) throw error;
    return false;
  }
}

/** Whether a write has failed on a full disk. A store on a server gives the system's code as the error's `cause`. */
export function isOutOfSpace(error: unknown): boolean {
  return [error, (error as Error).cause].some((each) => hasCode(each, "ENOSPC", "EDQUOT"));
}

export function totalSize(files: { size: number }[]): number {
  return files.reduce((total, { size }) => total + size, 0);
}

/** Stores a small file from memory. The temporary file is made in the store's `stagingFolder`. */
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

/** Joins the blocks into one buffer. `checkSize` gets the size so far after each block, and throws to stop the read. */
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

/**
 * Throws if a snapshot's list of refs or object ids, or a reflog, is too large to hold in memory. The limit is the same
 * as for a bundle's header.
 */
export function checkListSize(size: number, what: string): void {
  new Limit("GITBALE_MAX_HEADER_SIZE").check(size, `the size of ${what}`);
}
