import { basename, dirname, join, resolve, sep } from "node:path";
import { decodeText, encodeText, systemPath } from "../../base/core/byte-text.js";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { makeFolders, PendingFile } from "../../base/durable/durable.js";
import { clearLeftovers } from "../../base/durable/leftovers.js";
import { OwnerMark } from "../../base/durable/owner-mark.js";
import { temporaryName } from "../../base/durable/temporary-names.js";
import { type ExactStatus, exactStatusOf, typeOfFile } from "../../base/fs/exact-status.js";
import {
  type FileSystem,
  readBlocks,
  readLink,
  removeEmptyFolder,
  removeFile,
  trySymlink,
} from "../../base/fs/file-system.js";
import { pathBelow } from "../../base/fs/paths.js";
import type { Unsynced } from "../../base/jobs/syncing.js";
import { BLOB, type ObjectStream } from "../../format/object/types.js";
import { whole } from "../repository/new-objects.js";
import { foldersAbove, isAtOrBelow, isVersionable } from "../repository/paths.js";

export const FOLDER_PERMISSIONS = 0o755;
const LONGEST_LINK = 4095;

/**
 * Reads and writes a work tree's files. It never goes through a symbolic link, or writes a path that is not
 * versionable.
 */
export class WorkFiles {
  readonly root: string;
  readonly #fs: FileSystem;
  /** The paths already checked to be real folders, and not symlinks. */
  readonly #folders = new Set<string>();
  readonly #written = new Set<string>();
  readonly #changedFolders = new Set<string>();

  constructor(fs: FileSystem, root: string) {
    this.#fs = fs;
    this.root = root;
  }

  fullPath(path: string): string {
    return sep === "/" && path ? `${this.root}/${path}` : join(this.root, path);
  }

  /**
   * Like `status`, but does not check the folders above `path`. It avoids closures, as a walk calls it for every file.
   */
  statusInFolder(path: string): ExactStatus | undefined {
    try {
      return exactStatusOf(this.#fs, this.fullPath(path));
    } catch (error) {
      if (hasCode(error, "ENOENT", "ENOTDIR")) return undefined;
      throw error;
    }
  }

  status(path: string): ExactStatus | undefined {
    return this.isBelowAFile(path) ? undefined : this.statusInFolder(path);
  }

  typeOf(path: string): ReturnType<typeof typeOfFile> | undefined {
    const status = this.status(path);
    return status && typeOfFile(status);
  }

  isFileOrLink(path: string): boolean {
    const type = this.typeOf(path);
    return type === "file" || type === "symlink";
  }

  /** Whether one of the folders above `path` is really a file or a symbolic link. */
  isBelowAFile(path: string): boolean {
    for (const folder of foldersAbove(path)) {
      if (this.#folders.has(folder)) continue;
      const status = this.statusInFolder(folder);
      if (!status || typeOfFile(status) !== "directory") return status !== undefined;
      this.#folders.add(folder);
    }
    return false;
  }

  /** A file's content, or a symlink's target. */
  open(path: string): ObjectStream {
    const status = exactStatusOf(this.#fs, this.fullPath(path));
    if (typeOfFile(status) === "symlink")
      return whole(BLOB, encodeText(readLink(this.#fs, this.fullPath(path))));
    return { type: BLOB, size: Number(status.size), blocks: readBlocks(this.#fs, this.fullPath(path)) };
  }

  read(path: string): Buffer {
    return Buffer.concat([...this.open(path).blocks]);
  }

  /**
   * Replaces a file atomically. Pass `isOnlyCopy` if no blob has the content: the file is then synced before the
   * rename.
   */
  write(path: string, blocks: Iterable<Uint8Array>, permissions: number, isOnlyCopy = false): void {
    const file = PendingFile.beside(this.#fs, this.#prepare(path), permissions);
    try {
      for (const block of blocks) file.write(block);
      if (isOnlyCopy) file.seal();
      file.rename(this.fullPath(path));
      if (!isOnlyCopy) this.#written.add(this.fullPath(path));
    } finally {
      file.discard();
    }
  }

  /** Creates or replaces a symbolic link. Returns false if the target is invalid, or the disk has no symbolic links. */
  link(path: string, target: Buffer): boolean {
    const fullPath = this.#prepare(path);
    if (target.length === 0 || target.length > LONGEST_LINK || target.includes(0)) return false;
    const mark = new OwnerMark();
    try {
      const temporary = join(dirname(fullPath), temporaryName.sibling(mark.text, basename(fullPath)));
      if (!trySymlink(this.#fs, target, temporary)) return false;
      this.#fs.renameSync(systemPath(temporary), systemPath(fullPath));
    } finally {
      mark.release();
    }
    this.#written.delete(fullPath);
    return true;
  }

  /** Whether a symlink at `path` would lead out of the work tree, or into its `.got`. */
  isUnsafeLink(path: string, target: Buffer): boolean {
    const end = pathBelow(this.root, resolve(dirname(this.fullPath(path)), decodeText(target)));
    return end === undefined || (end !== "" && !isVersionable(end));
  }

  /** Removes a file, and the folders at or below `top` that this leaves empty. */
  remove(path: string, top = ""): void {
    if (!this.status(path)) return;
    removeFile(this.#fs, this.#prepare(path));
    this.#written.delete(this.fullPath(path));
    for (const folder of foldersAbove(path).reverse())
      if (!isAtOrBelow(folder, top) || !this.removeIfEmpty(folder)) break;
  }

  removeIfEmpty(folder: string): boolean {
    if (!removeEmptyFolder(this.#fs, this.fullPath(folder))) return false;
    this.#folders.delete(folder);
    this.#changedFolders.delete(this.fullPath(folder));
    this.#changedFolders.add(dirname(this.fullPath(folder)));
    return true;
  }

  /** Returns and forgets the changed files and folders, which must be synced before the file index is written. */
  takeUnsynced(): Unsynced {
    const unsynced = { files: [...this.#written], folders: [...this.#changedFolders] };
    this.#written.clear();
    this.#changedFolders.clear();
    return unsynced;
  }

  #prepare(path: string): string {
    if (!isVersionable(path)) throw new GitbaleError("REFUSED", `the path '${path}' is not safe to write`);
    if (this.isBelowAFile(path))
      throw new GitbaleError(
        "REFUSED",
        `${path} cannot be written, as a file or a link lies where its folder belongs`,
      );
    const fullPath = this.fullPath(path);
    const folder = dirname(fullPath);
    if (this.#changedFolders.has(folder)) return fullPath;
    const created = makeFolders(this.#fs, folder, FOLDER_PERMISSIONS);
    if (created.length === 0) clearLeftovers(this.#fs, folder);
    for (const each of [...created.map((made) => dirname(made)), folder]) this.#changedFolders.add(each);
    return fullPath;
  }
}
