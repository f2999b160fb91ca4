import { createRequire } from "node:module";
import { dirname } from "node:path";
import { finished } from "node:stream/promises";
import { systemPath } from "../core/byte-text.js";
import { GitbaleError } from "../core/errors.js";
import { PendingFile } from "../durable/durable.js";
import { clearLeftovers } from "../durable/leftovers.js";
import { type FileSystem, statusOf } from "../fs/file-system.js";
import { absolutePath, realPathFrom } from "../fs/paths.js";
import { refuseRemoteAddress } from "../fs/remote-addresses.js";
import { unlessAborted, writerOf } from "./abortable.js";

/** Whether `path` is a pipe or a device, such as a tape. Such a file must be written to, and never replaced. */
export function isSpecialFile(fs: FileSystem, path: string): boolean {
  const status = statusOf(fs, path);
  return status !== undefined && !status.isFile() && !status.isDirectory();
}

export interface SpecialFile {
  write(bytes: Uint8Array): Promise<void>;
  /** Ends the writing. A device may report a failed write only at this point. */
  finish(): Promise<void>;
  discard(): void;
}

/**
 * Opens a pipe or a device. It uses an asynchronous stream, because a pipe may wait long for its reader and an abort
 * must still work.
 */
export function openSpecialFile(path: string, signal: AbortSignal | undefined): SpecialFile {
  const { createWriteStream, statSync }: typeof import("node:fs") = createRequire(import.meta.url)("node:fs");
  const stream = createWriteStream(systemPath(path), { flush: statSync(systemPath(path)).isBlockDevice() });
  return {
    write: writerOf(stream, signal),
    finish: () => unlessAborted(finished(stream.end()), signal),
    discard: () => void stream.destroy(),
  };
}

/**
 * Writes to a path that the user has named. A pipe or a device is written to directly, and a regular file is replaced
 * atomically.
 */
export async function writeOutputFile<T>(
  fs: FileSystem,
  path: string,
  signal: AbortSignal | undefined,
  produce: (write: (bytes: Uint8Array) => void | Promise<void>) => Promise<T>,
): Promise<T> {
  refuseRemoteAddress(fs, path);
  if (statusOf(fs, path)?.isDirectory())
    throw new GitbaleError("REFUSED", `${path} is a folder; name a file`);
  if (!isSpecialFile(fs, path)) return replaceFile(fs, path, produce);
  const file = openSpecialFile(path, signal);
  try {
    const result = await produce(file.write);
    await file.finish();
    return result;
  } finally {
    file.discard();
  }
}

/** Lets `produce` write a temporary file, which replaces `path` only when it is complete and synced. */
export async function replaceFile<T>(
  fs: FileSystem,
  path: string,
  produce: (write: (bytes: Uint8Array) => void) => Promise<T>,
): Promise<T> {
  const old = statusOf(fs, path);
  const destination = realPathFrom(fs, ".", path) ?? absolutePath(fs, path);
  if (!statusOf(fs, dirname(destination)))
    throw new GitbaleError("NOT_FOUND", `the folder ${dirname(destination)} does not exist`);
  clearLeftovers(fs, dirname(destination));
  const file = PendingFile.beside(fs, destination, old && old.mode & 0o777);
  try {
    const result = await produce((bytes) => file.write(bytes));
    file.publish(destination);
    return result;
  } finally {
    file.discard();
  }
}
