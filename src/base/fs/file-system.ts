import { createHash } from "node:crypto";
import { createRequire } from "node:module";
import { decodeText, systemPath } from "../core/byte-text.js";
import { GitbaleError, hasCode, locateFailure } from "../core/errors.js";
import { BLOCK_SIZE } from "../core/limits.js";
import { sleepFor } from "../core/work.js";

type Path = string | Buffer;

export interface FileStatus {
  readonly size: number;
  readonly mode: number;
  readonly ino: number;
  readonly nlink: number;
  readonly mtimeMs: number;
  readonly ctimeMs?: number;
  readonly birthtimeMs?: number;
  isFile(): boolean;
  isDirectory(): boolean;
  isSymbolicLink(): boolean;
}

/** The part of `node:fs` that gitbale uses. It is synchronous, because promises would slow the hot loops too much. */
export interface FileSystem {
  openSync(path: Path, flags: string, mode?: number): number;
  closeSync(fd: number): void;
  readSync(fd: number, buffer: Uint8Array, offset: number, length: number, position: number | null): number;
  writeSync(fd: number, buffer: Uint8Array, offset: number, length: number, position?: number): number;
  fsyncSync(fd: number): void;
  fstatSync(fd: number): FileStatus;
  statSync(path: Path): FileStatus;
  statSync(path: Path, options: { throwIfNoEntry: false }): FileStatus | undefined;
  lstatSync(path: Path, options: { throwIfNoEntry: false }): FileStatus | undefined;
  lstatSync(
    path: Path,
    options: { bigint: true },
  ): Record<"ctimeNs" | "mtimeNs" | "dev" | "ino" | "mode" | "uid" | "gid" | "size", bigint>;
  readdirSync(path: Path, options: { encoding: "buffer" }): unknown[];
  readlinkSync(path: Path, options: { encoding: "buffer" }): Path;
  realpathSync(path: Path): Path;
  mkdirSync(path: Path, mode?: number): unknown;
  rmdirSync(path: Path): void;
  rmSync(path: Path, options: { recursive: true; force: true }): void;
  renameSync(from: Path, to: Path): void;
  unlinkSync(path: Path): void;
  symlinkSync(target: Path, path: Path): void;
  chmodSync(path: Path, mode: number): void;
  utimesSync(path: Path, accessed: number, modified: number): void;
  /** Optional. Without it, a crash just as a lock is taken can leave a lock file that does not name its owner. */
  linkSync?(existing: Path, path: Path): void;
  /** Optional. Without it, gitbale refuses to write as root in another user's repository. */
  lchownSync?(path: Path, uid: number, gid: number): void;
}

/** Node's `fs`, loaded with `require` because `import` would also load `fs.promises` and its streams at every start. */
export const nodeFs: FileSystem = createRequire(import.meta.url)("node:fs");

/** Runs `action`, and gives `undefined` if its file is not there. Every other failure is thrown. */
export function ifPresent<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (hasCode(error, "ENOENT", "ENOTDIR")) return undefined;
    throw error;
  }
}

/** Runs `action`, and returns undefined if it throws anything. Use it only where a failure does no harm. */
export function unlessItFails<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** Returns a file's status with symlinks followed, or undefined if the file does not exist. */
export function statusOf(fs: FileSystem, path: string): FileStatus | undefined {
  return ifPresent(() => fs.statSync(systemPath(path), { throwIfNoEntry: false }));
}

/** Like `statusOf`, but describes a symbolic link itself and not its target. */
export function linkStatusOf(fs: FileSystem, path: string): FileStatus | undefined {
  return ifPresent(() => fs.lstatSync(systemPath(path), { throwIfNoEntry: false }));
}

export function readLink(fs: FileSystem, path: string): string {
  return decodeText(Buffer.from(fs.readlinkSync(systemPath(path), { encoding: "buffer" })));
}

/** The names in a folder, sorted; none if the folder is absent. */
export function listFolder(fs: FileSystem, path: string): string[] {
  const names = ifPresent(() => fs.readdirSync(systemPath(path), { encoding: "buffer" })) ?? [];
  return names.map((name) => decodeText(name as Buffer)).sort();
}

/** Fills `buffer` from `position`, stopping short only at the end of the file. */
export function readAt(fs: FileSystem, fd: number, buffer: Uint8Array, position: number): number {
  let filled = 0;
  while (filled < buffer.length) {
    const length = Math.min(buffer.length - filled, 2 ** 30);
    const count = fs.readSync(fd, buffer, filled, length, position + filled);
    if (count === 0) break;
    filled += count;
  }
  return filled;
}

export function writeAll(fs: FileSystem, fd: number, bytes: Uint8Array, position?: number): void {
  for (let done = 0; done < bytes.length; ) {
    const length = Math.min(bytes.length - done, 2 ** 30);
    const count = fs.writeSync(fd, bytes, done, length, position === undefined ? undefined : position + done);
    if (count === 0) throw new GitbaleError("IO", "a write made no progress; is the disk full?");
    done += count;
  }
}

export function withFile<T>(fs: FileSystem, path: string, flags: string, use: (fd: number) => T): T {
  const fd = fs.openSync(systemPath(path), flags);
  try {
    return use(fd);
  } catch (error) {
    throw locateFailure(error, path);
  } finally {
    fs.closeSync(fd);
  }
}

export function readFile(fs: FileSystem, path: string): Buffer | undefined {
  return ifPresent(() =>
    withFile(fs, path, "r", (fd) => {
      const buffer = Buffer.allocUnsafe(fs.fstatSync(fd).size);
      return buffer.subarray(0, readAt(fs, fd, buffer, 0));
    }),
  );
}

export function readText(fs: FileSystem, path: string): string | undefined {
  const bytes = readFile(fs, path);
  return bytes && decodeText(bytes);
}

/** The lines of a small text file that are not empty; none if the file is absent. */
export function readLines(fs: FileSystem, path: string): string[] {
  return (readText(fs, path) ?? "").split(/\r?\n/).filter(Boolean);
}

/** Yields a file's bytes in blocks. Each block is a new buffer, which the caller may keep. */
export function* readBlocks(fs: FileSystem, path: string, start = 0, end = Infinity): Generator<Buffer> {
  const fd = fs.openSync(systemPath(path), "r");
  try {
    const blockSize = Math.min(BLOCK_SIZE, fs.fstatSync(fd).size + 1);
    for (
      let position = start, length = blockSize;
      length === blockSize && position < end;
      position += length
    ) {
      const block = Buffer.allocUnsafe(Math.min(blockSize, end - position));
      length = readAt(fs, fd, block, position);
      if (length > 0) yield block.subarray(0, length);
    }
  } finally {
    fs.closeSync(fd);
  }
}

/** Like `readBlocks`, but each block overwrites the last. Allocating a new buffer costs as much as the read itself. */
export function* scanBlocks(fs: FileSystem, path: string): Generator<Buffer> {
  const fd = fs.openSync(systemPath(path), "r");
  try {
    const block = Buffer.allocUnsafe(Math.min(BLOCK_SIZE / 4, fs.fstatSync(fd).size + 1));
    for (let position = 0, length = block.length; length === block.length; position += length) {
      length = readAt(fs, fd, block, position);
      if (length > 0) yield block.subarray(0, length);
    }
  } finally {
    fs.closeSync(fd);
  }
}

export function haveSameBytes(fs: FileSystem, a: string, b: string): boolean {
  if (statusOf(fs, a)?.size !== statusOf(fs, b)?.size) return false;
  const [first, second] = [a, b].map((path) => {
    const hasher = createHash("sha256");
    for (const block of readBlocks(fs, path)) hasher.update(block);
    return hasher.digest();
  });
  return first.equals(second);
}

const WINDOWS_RETRIES_MS = [1, 10, 30, 100, 300, 1000];

/** Whether an error means that Windows refused because a program, possibly gitbale itself, has the file open. */
export function isInUse(error: unknown): boolean {
  return process.platform === "win32" && hasCode(error, "EPERM", "EACCES", "EBUSY");
}

/**
 * Renames a file over any file at `to`. On Windows it retries, in case `to` is read-only or open in a virus scanner.
 */
export function renameFile(fs: FileSystem, from: string, to: string): void {
  for (const wait of process.platform === "win32" ? WINDOWS_RETRIES_MS : []) {
    try {
      fs.renameSync(systemPath(from), systemPath(to));
      return;
    } catch (error) {
      if (!isInUse(error)) throw error;
      unlessItFails(() => statusOf(fs, to)?.isFile() && fs.chmodSync(systemPath(to), 0o666));
      sleepFor(wait);
    }
  }
  fs.renameSync(systemPath(from), systemPath(to));
}

/**
 * Makes a symbolic link. Returns false if that is not possible here, as on FAT, or on Windows without the privilege.
 */
export function trySymlink(fs: FileSystem, target: string | Buffer, path: string): boolean {
  try {
    fs.symlinkSync(typeof target === "string" ? systemPath(target) : target, systemPath(path));
    return true;
  } catch (error) {
    if (hasCode(error, "EPERM", "ENOTSUP", "ENOSYS")) return false;
    throw error;
  }
}

export function removeFile(fs: FileSystem, path: string): void {
  ifPresent(() => fs.unlinkSync(systemPath(path)));
}

/** Removes a folder if it is empty, and says whether it is gone. */
export function removeEmptyFolder(fs: FileSystem, path: string): boolean {
  try {
    fs.rmdirSync(systemPath(path));
    return true;
  } catch (error) {
    return hasCode(error, "ENOENT");
  }
}

export function removeTree(fs: FileSystem, path: string): void {
  if (linkStatusOf(fs, path)?.isDirectory()) fs.rmSync(systemPath(path), { recursive: true, force: true });
  else removeFile(fs, path);
}
