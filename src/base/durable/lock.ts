import { dirname } from "node:path";
import { GitbaleError, hasCode } from "../core/errors.js";
import { sleepFor, type Work } from "../core/work.js";
import { type FileSystem, removeEmptyFolder, removeFile } from "../fs/file-system.js";
import { makeFolders, PendingFile, syncFolder } from "./durable.js";
import { clearAbandonedLock, LockFiles, ownerOf } from "./lock-files.js";
import { markIn } from "./owner-mark.js";
import { temporaryName } from "./temporary-names.js";

/** How long to wait for a lock by default. Git waits this long for `packed-refs.lock`. */
const LOCK_TIMEOUT_MS = 1000;

/** The locks of one transaction, in Git's protocol: whoever creates `<file>.lock` may change `<file>`. */
export class Locks {
  readonly #fs: FileSystem;
  readonly #scratchFolder: string | undefined;
  #files: LockFiles | undefined;
  readonly #held = new Set<string>();
  readonly #staged = new Map<string, PendingFile>();
  readonly #createdFolders: string[] = [];

  /**
   * `scratchFolder` holds the template file that the locks are hard links to. The default is the first lock's folder.
   */
  constructor(fs: FileSystem, scratchFolder?: string) {
    this.#fs = fs;
    this.#scratchFolder = scratchFolder;
  }

  *acquire(path: string, timeoutMs = LOCK_TIMEOUT_MS): Work<void> {
    const lock = `${path}.lock`;
    const deadline = performance.now() + timeoutMs;
    // Yield before taking the lock and not after, because Git may be waiting for the lock to be released.
    yield;
    while (!this.#tryAcquire(lock) && !(clearAbandonedLock(this.#fs, lock) && this.#tryAcquire(lock))) {
      if (performance.now() > deadline) throw this.#locked(lock);
      sleepFor(10);
      yield;
    }
  }

  /**
   * Throws if the lock on `path` is no longer ours, as when another program has removed it as stale. Call this before
   * an irreversible step.
   */
  confirm(path: string): void {
    if (this.#files?.isOwn(`${path}.lock`)) return;
    throw new GitbaleError("CHANGED", `someone else has removed our ${path}.lock meanwhile; try again`);
  }

  /** Writes a file's new content to a synced temporary file. `commit` puts it in place, so staging needs no lock. */
  stage(path: string, content: Uint8Array | undefined): void {
    this.#staged.get(path)?.discard();
    this.#staged.delete(path);
    if (!content) return;
    // The temporary name ends in `.lock`, so that Git does not take the file for a ref.
    const file = PendingFile.inside(this.#fs, dirname(path), temporaryName.amongRefs);
    this.#staged.set(path, file);
    file.write(content);
    file.seal();
  }

  commit(path: string): void {
    this.confirm(path);
    this.#staged.get(path)?.publish(path);
    this.#staged.delete(path);
  }

  /** Like `commit`, but unlocks before it syncs the folder, so that other processes wait less. */
  commitAndUnlock(path: string): void {
    this.confirm(path);
    this.#staged.get(path)?.rename(path);
    this.#staged.delete(path);
    this.unlock(path);
    syncFolder(this.#fs, dirname(path));
  }

  unlock(path: string): void {
    if (this.#files?.isOwn(`${path}.lock`)) removeFile(this.#fs, `${path}.lock`);
    this.#held.delete(path);
  }

  release(): void {
    const files = this.#files;
    try {
      for (const file of this.#staged.values()) file.discard();
      for (const path of this.#held) this.unlock(path);
    } finally {
      this.#staged.clear();
      this.#held.clear();
      this.#files = undefined;
      files?.close();
    }
    for (const folder of this.#createdFolders.splice(0).reverse()) removeEmptyFolder(this.#fs, folder);
  }

  #tryAcquire(lock: string): boolean {
    this.#files ??= new LockFiles(this.#fs, this.#scratchFolder);
    try {
      this.#createdFolders.push(...makeFolders(this.#fs, dirname(lock)));
      this.#files.create(lock);
    } catch (error) {
      // ENOENT means that Git removed the empty folder between the two calls above.
      if (!hasCode(error, "EEXIST", "ENOENT")) throw error;
      // The lock may already be ours under another name, through a symlink or on a disk that ignores case.
      if (!this.#files.isOwn(lock)) return false;
    }
    this.#held.add(lock.slice(0, -".lock".length));
    return true;
  }

  #locked(lock: string): GitbaleError {
    const pid = markIn(ownerOf(this.#fs, lock))?.pid;
    const owner = pid ? `gitbale (process ${pid}, maybe on another machine)` : "another process";
    return new GitbaleError(
      "LOCKED",
      `${lock} exists: ${owner} is changing the repository. If it is not, remove that file`,
    );
  }
}

/** Runs `change` while holding the lock `<path>.lock`. */
export function* withLock(fs: FileSystem, path: string, change: () => void): Work<void> {
  const locks = new Locks(fs);
  try {
    yield* locks.acquire(path);
    change();
  } finally {
    locks.release();
  }
}
