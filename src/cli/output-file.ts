import { createWriteStream, fstatSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { writerOf } from "../base/abortable.js";
import { PendingFile } from "../base/durable.js";
import { GitbaleError } from "../base/errors.js";
import { realPathFrom, statusOf } from "../base/file-system.js";
import { nodeFs as fs } from "../base/job.js";

/** Whether a path leads to the same file as another path, or as a descriptor. */
export function isSameFile(path: string, other: string | number): boolean {
  const a = statSync(path, { throwIfNoEntry: false });
  const b = typeof other === "number" ? fstatSync(other) : statSync(other, { throwIfNoEntry: false });
  return a !== undefined && a.ino !== 0 && a.ino === b?.ino && a.dev === b.dev;
}

/** Lets `produce` write a file that replaces the old one only once it is whole and durable. */
export async function writeOutputFile<T>(
  path: string,
  signal: AbortSignal | undefined,
  produce: (write: (bytes: Uint8Array) => void | Promise<void>) => Promise<T>,
): Promise<T> {
  const old = statusOf(fs, path);
  if (old?.isDirectory()) throw new GitbaleError("REFUSED", `${path} is a folder; name a file`);
  if (old && !old.isFile()) {
    // A device or a named pipe must not be replaced by a file.
    const stream = createWriteStream(path);
    return produce(writerOf(stream, signal)).finally(() => stream.destroy());
  }
  const destination = realPathFrom(fs, ".", path) ?? resolve(path);
  if (!statusOf(fs, dirname(destination)))
    throw new GitbaleError("NOT_FOUND", `the folder ${dirname(destination)} does not exist`);
  const file = PendingFile.beside(fs, destination, old && old.mode & 0o777);
  try {
    const result = await produce((bytes) => file.write(bytes));
    file.publish(destination);
    return result;
  } finally {
    file.discard();
  }
}
