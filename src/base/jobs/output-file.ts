import { dirname } from "node:path";
import { GitbaleError } from "../core/errors.js";
import { PendingFile } from "../durable/durable.js";
import { clearLeftovers } from "../durable/leftovers.js";
import { type FileSystem, statusOf } from "../fs/file-system.js";
import { absolutePath, realPathFrom } from "../fs/paths.js";

/** Lets `produce` write a file that replaces the old one only once it is whole and durable. */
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
