import { dirname, join } from "node:path";
import { encodeText, systemPath } from "../../base/core/byte-text.js";
import { damaged, hasCode, locateFailure } from "../../base/core/errors.js";
import { makeFolders, setMode, syncFolder } from "../../base/durable/durable.js";
import { type FileSystem, linkStatusOf, trySymlink, writeAll } from "../../base/fs/file-system.js";
import { pathBelow } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import { syncAll } from "../../base/jobs/syncing.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import { NO_LINKS } from "../../repository/checkout/checkout.js";
import type { SavedFile } from "../../store/records/file-lists.js";

export type Blocks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/**
 * Writes saved files below a restore's folder. Symbolic links are made last, so that no file is written through a
 * link.
 */
export class FolderWriter {
  /** The files that could not be written as they were saved, such as those whose names are too long for this disk. */
  readonly skipped: SkippedRef[] = [];
  /** The full paths of the files in `skipped`. */
  readonly unwritten = new Set<string>();
  readonly #job: Job;
  readonly #fs: FileSystem;
  readonly #root: string;
  readonly #added = new Set<string>();
  readonly #unsynced: string[] = [];
  readonly #links: [path: string, target: string][] = [];
  /** The folders that `finish` must sync, each with the mode to give it, if any. */
  readonly #folders = new Map<string, number | undefined>();

  constructor(job: Job, root: string) {
    this.#job = job;
    this.#fs = job.fs;
    this.#root = root;
  }

  /**
   * Writes a file, folder or symlink below `folder`, replacing nothing. The caller must have checked `file.path` with
   * `isSafePath`.
   */
  async add(folder: string, file: Omit<SavedFile, "data">, content: Blocks = []): Promise<void> {
    const path = join(folder, file.path);
    try {
      this.makeFolder(file.type === "directory" ? path : dirname(path));
      if (file.type !== "directory") this.#added.add(path);
      if (file.type === "file") await this.#write(path, file.mode, content);
      else if (file.type === "symlink") this.#links.push([path, file.target ?? ""]);
      else this.#folders.set(path, file.mode);
    } catch (error) {
      this.#skip(path, error);
    }
  }

  /** Whether a file or symlink was added at this full path. */
  has(path: string): boolean {
    return this.#added.has(path);
  }

  makeFolder(path: string): void {
    if (this.#folders.has(path)) return;
    // Refuse to write through a symlink. This writer makes its own symlinks last, but a checkout may have made some
    // already.
    for (
      let folder = path;
      folder.length > this.#root.length && !this.#folders.has(folder);
      folder = dirname(folder)
    )
      if (linkStatusOf(this.#fs, folder)?.isSymbolicLink())
        throw damaged(`the snapshot has files behind the link ${folder}, which is not safe`);
    for (const folder of [...makeFolders(this.#fs, path).map(dirname), path])
      this.#folders.set(folder, this.#folders.get(folder));
  }

  /**
   * Makes the symlinks, then syncs everything. A symlink whose name is taken is skipped, which can happen on a disk
   * that ignores case. If a symlink below `gitDir` has the same path as a folder, the snapshot is forged and the
   * restore fails.
   */
  async finish(gitDir: string): Promise<void> {
    const fs = this.#fs;
    for (const [path, target] of this.#links.splice(0)) {
      // Every folder above a written file exists by now, so no symlink can take such a folder's place.
      const isForged = linkStatusOf(fs, path)?.isDirectory() && pathBelow(gitDir, path) !== undefined;
      if (isForged || !target || target.includes("\0"))
        throw damaged(`the snapshot has a link at ${path} that is not safe to make`);
      try {
        if (trySymlink(fs, target, path)) continue;
        await this.#write(path, 0o644, [encodeText(target)]);
        this.reportUnwritten(path, NO_LINKS);
      } catch (error) {
        this.#skip(path, error);
      }
    }
    await syncAll(this.#job, { files: this.#unsynced.splice(0), folders: [] });
    for (const [path, mode] of this.#folders) {
      if (!linkStatusOf(fs, path)?.isDirectory()) continue;
      // The owner keeps write access to each folder, or a failed restore could not be removed.
      if (mode !== undefined)
        setMode(fs, path, (mode & 0o777) | 0o700 | ((linkStatusOf(fs, path)?.mode ?? 0) & 0o2000));
      syncFolder(fs, path);
      await this.#job.pause();
    }
    this.#folders.clear();
  }

  async #write(path: string, mode: number, content: Blocks): Promise<void> {
    const fs = this.#fs;
    const fd = fs.openSync(systemPath(path), "wx", 0o600);
    try {
      for await (const block of content) {
        writeAll(fs, fd, block);
        await this.#job.pause();
      }
      setMode(fs, path, mode & 0o777);
      // `finish` syncs the files together, and must reopen them to do so. A file that its owner may not read and write
      // cannot be reopened, so it is synced now.
      if ((mode & 0o600) === 0o600) this.#unsynced.push(path);
      else fs.fsyncSync(fd);
    } catch (error) {
      throw locateFailure(error, path);
    } finally {
      fs.closeSync(fd);
    }
  }

  #skip(path: string, error: unknown): void {
    if (!hasCode(error, "EEXIST", "ENOTDIR", "ENAMETOOLONG", "EILSEQ")) throw error;
    const isTaken = hasCode(error, "EEXIST", "ENOTDIR");
    this.reportUnwritten(
      path,
      isTaken ? "another entry has this name here" : "this disk cannot hold the name",
    );
  }

  /** Records that a file could not be written as it was saved. */
  reportUnwritten(path: string, reason: string): void {
    this.unwritten.add(path);
    this.skipped.push({ name: pathBelow(this.#root, path) ?? path, reason });
  }
}
