import { decodeText, systemPath } from "../core/byte-text.js";
import { GitbaleError } from "../core/errors.js";
import { type FileSystem, readBlocks, statusOf } from "./file-system.js";

/** The lines of a file that a person has saved, on any system: trimmed, and without empty ones or comments. */
export function readTypedLines(fs: FileSystem, path: string): string[] {
  const status = statusOf(fs, path);
  if (!status || status.isDirectory())
    throw new GitbaleError("NOT_FOUND", `${path} ${status ? "is a folder" : "does not exist"}`);
  const bytes = status.isFile() ? Buffer.concat([...readBlocks(fs, path)]) : readToEnd(fs, path);
  const text = decode(bytes).replace(/^\ufeff/, "");
  if (text.includes("\0")) throw new GitbaleError("USAGE", `${path} is not text in UTF-8 or UTF-16`);
  const lines = text
    .replace(/\cZ$/, "")
    .split(/\r\n?|\n/)
    .map((line) => line.trim());
  return lines.filter((line) => line !== "" && !line.startsWith("#"));
}

function decode(bytes: Buffer): string {
  // With no mark, UTF-16 shows by the zero beside each plain letter.
  const zero = bytes.indexOf(0);
  const mark = bytes.toString("hex", 0, 2);
  if (mark === "fffe" || (mark !== "feff" && zero % 2 === 1))
    return new TextDecoder("utf-16le").decode(bytes);
  return mark === "feff" || zero >= 0 ? new TextDecoder("utf-16be").decode(bytes) : decodeText(bytes);
}

/** For a pipe, which has neither a size nor positions. */
function readToEnd(fs: FileSystem, path: string): Buffer {
  const fd = fs.openSync(systemPath(path), "r");
  try {
    const blocks: Buffer[] = [];
    for (let block = Buffer.alloc(65536), length = 1; length > 0; block = Buffer.alloc(65536)) {
      length = fs.readSync(fd, block, 0, block.length, null);
      blocks.push(block.subarray(0, length));
    }
    return Buffer.concat(blocks);
  } finally {
    fs.closeSync(fd);
  }
}
