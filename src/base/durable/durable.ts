/**
 * Writes files so that a crash leaves them complete or absent: write under a temporary name, fsync the file, rename it,
 * and fsync the folder.
 */

import { randomUUID } from "node:crypto";
import { basename, dirname, join } from "node:path";
import { systemPath } from "../core/byte-text.js";
import { hasCode, locateFailure } from "../core/errors.js";
import {
  type FileSystem,
  haveSameBytes,
  isInUse,
  readAt,
  removeFile,
  renameFile,
  unlessItFails,
  withFile,
  writeAll,
} from "../fs/file-system.js";
import { realPathFrom } from "../fs/paths.js";
import { OwnerMark } from "./owner-mark.js";
import { temporaryName } from "./temporary-names.js";

export function randomSuffix(): string {
  // `randomUUID` is faster than `randomBytes`, as it uses a pool. A UUID's last twelve digits are all random.
  return randomUUID().slice(-12);
}

export function syncFolder(fs: FileSystem, path: string): void {
  try {
    withFile(fs, path, "r", (fd) => fs.fsyncSync(fd));
  } catch (error) {
    // Windows and some network file systems cannot sync a folder, and an unreadable folder cannot be opened for it.
    if (!hasCode(error, "EISDIR", "EINVAL", "ENOTSUP", "EPERM", "EACCES", "EROFS", "EBADF")) throw error;
  }
}

/**
 * Syncs a folder, and the folders above it that are on the same disk. A killed run may have created those folders
 * without syncing them.
 */
export function syncPathTo(fs: FileSystem, folder: string): void {
  const diskOf = (path: string): bigint | undefined =>
    unlessItFails(() => fs.lstatSync(systemPath(path), { bigint: true }).dev);
  let path = realPathFrom(fs, folder, ".") ?? folder;
  syncFolder(fs, path);
  for (const disk = diskOf(path); dirname(path) !== path && diskOf(dirname(path)) === disk; ) {
    path = dirname(path);
    syncFolder(fs, path);
  }
}

export function setMode(fs: FileSystem, path: string, mode: number): void {
  try {
    fs.chmodSync(systemPath(path), mode);
  } catch (error) {
    // FAT and some network file systems have no modes.
    if (!hasCode(error, "EPERM", "ENOTSUP", "ENOSYS")) throw error;
  }
}

/** Creates a folder and its parents, and returns those that were new, outermost first. */
export function makeFolders(fs: FileSystem, path: string, mode = 0o777): string[] {
  const create = (): string[] => {
    try {
      fs.mkdirSync(systemPath(path), mode);
      return [path];
    } catch (error) {
      if (hasCode(error, "EEXIST")) return [];
      throw error;
    }
  };
  try {
    return create();
  } catch (error) {
    if (!hasCode(error, "ENOENT") || dirname(path) === path) throw error;
    return [...makeFolders(fs, dirname(path), mode), ...create()];
  }
}

export function makeFoldersDurably(fs: FileSystem, path: string, mode?: number): string[] {
  const created = makeFolders(fs, path, mode);
  for (const folder of created) syncFolder(fs, dirname(folder));
  return created;
}

/** A new file under a temporary name. `publish` renames it and `discard` removes it, unless it was published. */
export class PendingFile {
  size = 0;
  readonly path: string;
  readonly #fs: FileSystem;
  readonly #readOnly: boolean;
  #ownerMark: OwnerMark | undefined;
  #fd: number;
  #settled = false;

  constructor(fs: FileSystem, path: string, mode = 0o666) {
    this.#fs = fs;
    this.path = path;
    this.#readOnly = !(mode & 0o200);
    // Create the file writable, since some file systems refuse writes to a read-only file. `seal` sets the real mode.
    this.#fd = fs.openSync(systemPath(path), "wx+", mode | 0o200);
  }

  /**
   * Creates a file in `folder` with an `OwnerMark` in its name, so that a later run removes it if this run is killed.
   */
  static inside(
    fs: FileSystem,
    folder: string,
    nameOf: (mark: string) => string,
    mode?: number,
  ): PendingFile {
    const ownerMark = new OwnerMark();
    try {
      const file = new PendingFile(fs, join(folder, nameOf(ownerMark.text)), mode);
      file.#ownerMark = ownerMark;
      return file;
    } catch (error) {
      ownerMark.release();
      throw error;
    }
  }

  /** Creates a hidden file in the folder of `destination`, so that the later rename does not cross file systems. */
  static beside(fs: FileSystem, destination: string, mode?: number): PendingFile {
    return PendingFile.inside(
      fs,
      dirname(destination),
      (mark) => temporaryName.sibling(mark, basename(destination)),
      mode,
    );
  }

  write(bytes: Uint8Array, position = this.size): void {
    this.#named(() => writeAll(this.#fs, this.#fd, bytes, position));
    this.size = Math.max(this.size, position + bytes.length);
  }

  read(buffer: Uint8Array, position: number): number {
    return readAt(this.#fs, this.#fd, buffer, position);
  }

  /** Syncs the file in the background while `meanwhile` runs, to make `seal` fast. Needs Node's own `fs.fsync`. */
  async syncDuring<T>(meanwhile: Promise<T>): Promise<T> {
    const { fsync } = this.#fs as Partial<typeof import("node:fs")>;
    // The system reports a failed sync only once, so an error here must be thrown: `seal` would not see it again.
    const synced = new Promise<void>((done, failed) =>
      fsync ? fsync(this.#fd, (error) => (error ? failed(locateFailure(error, this.path)) : done())) : done(),
    );
    await Promise.allSettled([synced, meanwhile]);
    await synced;
    return meanwhile;
  }

  /** Syncs the file to disk and closes it. */
  seal(): void {
    if (this.#fd < 0) return;
    if (this.#readOnly) setMode(this.#fs, this.path, this.#fs.fstatSync(this.#fd).mode & 0o555);
    this.#named(() => this.#fs.fsyncSync(this.#fd));
    this.close();
  }

  publish(destination: string): void {
    this.seal();
    this.rename(destination);
    syncFolder(this.#fs, dirname(destination));
  }

  /** Like `publish`, but syncs nothing. Use it when the file need not survive a crash, or is synced separately. */
  rename(destination: string): void {
    this.close();
    try {
      renameFile(this.#fs, this.path, destination);
    } catch (error) {
      // If the destination is in use but has the same bytes, keep it. That happens with packs, which are named by their
      // content: Git may be reading the very pack that was just written again.
      if (!isInUse(error) || !haveSameBytes(this.#fs, this.path, destination)) throw error;
      removeFile(this.#fs, this.path);
    }
    this.#settled = true;
    this.#ownerMark?.release();
  }

  discard(): void {
    if (this.#settled) return;
    this.#settled = true;
    try {
      this.close();
    } finally {
      this.#ownerMark?.release();
      removeFile(this.#fs, this.path);
    }
  }

  close(): void {
    const fd = this.#fd;
    this.#fd = -1;
    if (fd >= 0) this.#fs.closeSync(fd);
  }

  #named(action: () => void): void {
    try {
      action();
    } catch (error) {
      throw locateFailure(error, this.path);
    }
  }
}

export function writeFileDurably(fs: FileSystem, path: string, bytes: Uint8Array, mode?: number): void {
  const file = PendingFile.beside(fs, path, mode);
  try {
    file.write(bytes);
    file.publish(path);
  } finally {
    file.discard();
  }
}
