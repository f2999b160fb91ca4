import { statSync } from "node:fs";
import { systemPath } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { writeFileDurably } from "../../base/durable/durable.js";
import { nodeFs, unlessItFails } from "../../base/fs/file-system.js";
import { writerOf } from "../../base/jobs/abortable.js";
import { writeOutputFile } from "../../base/jobs/output-file.js";
import { isSameFile } from "./same-file.js";

/**
 * Returns standard output or standard error if `path` leads to that stream, as /dev/stdout does. A report must then be
 * written to the stream, since replacing the file behind it could destroy a log.
 */
function standardStreamAt(path: string): NodeJS.WriteStream | undefined {
  const [isOutput, isError] = [1, 2].map((fd) => unlessItFails(() => isSameFile(path, fd)));
  return isOutput ? process.stdout : isError ? process.stderr : undefined;
}

/**
 * Whether `path` is a regular report file, which each run replaces, and not a pipe, a terminal or a standard stream.
 */
export function isReportFile(path: string): boolean {
  const status = statSync(systemPath(path), { throwIfNoEntry: false });
  return !status?.isFIFO() && !status?.isCharacterDevice() && !standardStreamAt(path);
}

/**
 * Writes a report such as `--metrics` or `--html`. A symbolic link to a file is replaced and not followed, because root
 * often writes reports into folders where other users could plant a symlink.
 */
export async function writeReport(
  path: string,
  text: string,
  signal: AbortSignal | undefined,
  mode?: number,
): Promise<void> {
  const bytes = Buffer.from(text);
  const stream = standardStreamAt(path);
  if (stream) await writerOf(stream, signal)(bytes);
  else if (!isReportFile(path)) await writeOutputFile(nodeFs, path, signal, async (write) => write(bytes));
  else if (statSync(systemPath(path), { throwIfNoEntry: false })?.isBlockDevice())
    throw new GitbaleError("REFUSED", `${path} is a disk; name a file`);
  else writeFileDurably(nodeFs, path, bytes, mode);
}
