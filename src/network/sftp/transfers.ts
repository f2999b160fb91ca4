/** Reads and writes that take many requests. Several are under way at once, so that a round trip's time hardly counts. */
import { GitbaleError } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import type { FolderEntry, Handle, SftpClient } from "./client.js";

/** The most bytes of one file that are under way. ssh itself lets 2 MiB travel at a time. */
const WINDOW = 4 * MiB;
const MOST_PAGES_AT_ONCE = 16;
/** A listing must end, even if the server's does not. */
const MOST_ENTRIES = 5_000_000;

/** Keeps a rejection from counting as unhandled while its promise waits in a queue. */
function queued<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

/** Yields the bytes from `start` up to `end`, or up to the file's end if that comes first. */
export async function* readRange(
  client: SftpClient,
  handle: Handle,
  start: number,
  end: number,
): AsyncGenerator<Buffer> {
  let size = client.features.readSize;
  const queue: { position: number; length: number; bytes: Promise<Buffer> }[] = [];
  const ask = (position: number, length: number): (typeof queue)[0] => ({
    position,
    length,
    bytes: queued(client.read(handle, position, length)),
  });
  for (let next = start; next < end || queue.length > 0; ) {
    for (; next < end && queue.length * client.features.readSize < WINDOW; next += size)
      queue.push(ask(next, Math.min(size, end - next)));
    const [{ position, length, bytes }] = queue.splice(0, 1);
    const block = await bytes;
    if (block.length === 0) return;
    // A server may send less than was asked for. It is then asked for the rest, and for less from now on.
    if (block.length < length) {
      queue.unshift(ask(position + block.length, length - block.length));
      size = Math.min(size, Math.max(block.length, 4096));
    }
    yield block;
  }
}

/** Writes `blocks` from `start` on, and returns the position after them once the server has taken them all. */
export async function writeBlocks(
  client: SftpClient,
  handle: Handle,
  start: number,
  blocks: Iterable<Uint8Array>,
): Promise<number> {
  const { writeSize } = client.features;
  const queue: Promise<void>[] = [];
  let position = start;
  for (const block of blocks) {
    for (let offset = 0; offset < block.length; offset += writeSize) {
      if (queue.length * writeSize >= WINDOW) await queue.shift();
      queue.push(queued(client.write(handle, position + offset, block.subarray(offset, offset + writeSize))));
    }
    position += block.length;
  }
  await Promise.all(queue);
  return position;
}

/** All entries of a folder, without `.` and `..`. */
export async function readWholeFolder(client: SftpClient, path: string): Promise<FolderEntry[]> {
  const handle = await client.openFolder(path);
  try {
    const entries: FolderEntry[] = [];
    // Even a small folder takes two requests, as only the second one learns that there is no more.
    for (let count = 2; entries.length < MOST_ENTRIES; count = Math.min(2 * count, MOST_PAGES_AT_ONCE)) {
      const pages = Array.from({ length: count }, () => queued(client.readFolder(handle)));
      for (const request of pages) {
        const page = await request;
        if (page) for (const entry of page) entries.push(entry);
        else {
          // OpenSSH leaves out, with no error, each entry that it may not look at, and otherwise lists at least `.`.
          // This request then fails, so that a folder which may be read but not entered is not taken for empty.
          if (entries.length === 0) await client.stat(`${path}/.`);
          return entries.filter(({ name }) => name !== "." && name !== "..");
        }
      }
    }
    throw new GitbaleError("LIMIT", `the server lists more than ${MOST_ENTRIES} files in one folder`);
  } finally {
    client.release(handle);
  }
}
