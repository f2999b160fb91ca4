import { dirname, resolve } from "node:path";
import { PendingFile } from "../base/durable.js";
import { GitbaleError } from "../base/errors.js";
import { realPathFrom, statusOf, writeAll } from "../base/file-system.js";
import { nodeFs as fs } from "../base/job.js";

/** Lets `produce` write a file that replaces the old one only once it is whole and durable. */
export async function writeOutputFile<T>(
  path: string,
  produce: (write: (bytes: Uint8Array) => void) => Promise<T>,
): Promise<T> {
  const old = statusOf(fs, path);
  if (old?.isDirectory()) throw new GitbaleError("REFUSED", `${path} is a folder; name a file`);
  if (old && !old.isFile()) {
    // A device or a named pipe must not be replaced by a file.
    const fd = fs.openSync(path, "w");
    return produce((bytes) => writeAll(fs, fd, bytes)).finally(() => fs.closeSync(fd));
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
