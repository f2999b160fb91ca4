import { createWriteStream, fstatSync, statSync } from "node:fs";
import { devNull } from "node:os";
import { systemPath } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { statusOf, unlessItFails } from "../../base/fs/file-system.js";
import { refuseRemoteAddress } from "../../base/fs/remote-addresses.js";
import { writerOf } from "../../base/jobs/abortable.js";
import { nodeFs as fs } from "../../base/jobs/job.js";
import { replaceFile } from "../../base/jobs/output-file.js";

/** Whether a path leads to the same file as another path, or as a descriptor. */
export function isSameFile(path: string, other: string | number): boolean {
  const a = statSync(systemPath(path), { throwIfNoEntry: false });
  const b =
    typeof other === "number" ? fstatSync(other) : statSync(systemPath(other), { throwIfNoEntry: false });
  return a !== undefined && a.ino !== 0 && a.ino === b?.ino && a.dev === b.dev;
}

/** Whether a path is `-`, or another name of standard output, such as /dev/stdout. */
export function isStandardOutput(path: string): boolean {
  return path === "-" || (path !== devNull && unlessItFails(() => isSameFile(path, 1)) === true);
}

/** Lets `produce` write a file that replaces the old one only once it is whole and durable. */
export async function writeOutputFile<T>(
  path: string,
  signal: AbortSignal | undefined,
  produce: (write: (bytes: Uint8Array) => void | Promise<void>) => Promise<T>,
): Promise<T> {
  refuseRemoteAddress(fs, path);
  const old = statusOf(fs, path);
  if (old?.isDirectory()) throw new GitbaleError("REFUSED", `${path} is a folder; name a file`);
  if (old && !old.isFile()) {
    // A device or a named pipe must not be replaced by a file.
    const stream = createWriteStream(systemPath(path));
    return produce(writerOf(stream, signal)).finally(() => stream.destroy());
  }
  return replaceFile(fs, path, produce);
}
