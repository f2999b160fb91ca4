import { decodeText, systemPath } from "../core/byte-text.js";
import { GitbaleError } from "../core/errors.js";
import { type FileSystem, readBlocks, statusOf } from "./file-system.js";

/**
 * Reads a hand-written text file in UTF-8 or UTF-16. Returns its trimmed lines, without empty lines or `#` comments.
 */
export function readTypedLines(fs: FileSystem, path: string): string[] {
  return withoutComments(typedLinesOf(readFileOrPipe(fs, path), path));
}

/** Reads a file that the user has named. It may be a pipe, as from the shell's `<(…)`, so read it only once. */
export function readFileOrPipe(fs: FileSystem, path: string): Buffer {
  const status = statusOf(fs, path);
  if (!status || status.isDirectory())
    throw new GitbaleError("NOT_FOUND", `${path} ${status ? "is a folder" : "does not exist"}`);
  return status.isFile() ? Buffer.concat([...readBlocks(fs, path)]) : readToEnd(fs, path);
}

/** Decodes the `bytes` of the file at `path`, and returns every line exactly as typed. */
export function typedLinesOf(bytes: Buffer, path: string): string[] {
  const text = decode(bytes).replace(/^\ufeff/, "");
  if (text.includes("\0")) throw new GitbaleError("USAGE", `${path} is not text in UTF-8 or UTF-16`);
  return text.replace(/\cZ$/, "").split(/\r\n?|\n/);
}

export function withoutComments(lines: string[]): string[] {
  return lines.map((line) => line.trim()).filter((line) => line !== "" && !line.startsWith("#"));
}

function decode(bytes: Buffer): string {
  // Without a byte order mark, UTF-16 is recognised by the zero byte next to each ASCII letter.
  const zero = bytes.indexOf(0);
  const mark = bytes.toString("hex", 0, 2);
  if (mark === "fffe" || (mark !== "feff" && zero % 2 === 1))
    return new TextDecoder("utf-16le").decode(bytes);
  return mark === "feff" || zero >= 0 ? new TextDecoder("utf-16be").decode(bytes) : decodeText(bytes);
}

/** Reads a file sequentially to its end. This works for a pipe, which has no size and cannot seek. */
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
