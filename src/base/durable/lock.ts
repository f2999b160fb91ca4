import { dirname } from "node:path";
import { GitbaleError, hasCode } from "../core/errors.js";
import { sleepFor, type Work } from "../core/work.js";
import { type FileSystem, removeEmptyFolder, removeFile } from "../fs/file-system.js";
import { makeFolders, PendingFile, syncFolder } from "./durable.js";
import { clearAbandonedLock, LockFiles, ownerOf } from "./lock-files.js";
import { markIn } from "./owner-mark.js";
import { temporaryName } from "./temporary-names.js";

/** As long as Git waits for `packed-refs.lock`. */
const PATIENCE_MS = 1000;

/** The locks of one transaction, in Git's protocol: whoever creates `<file>.lock` may change `<file>`. */
export class Locks {
  readonly #fs: FileSystem;
  readonly #scratchFolder: string | undefined;
  #files: LockFiles | undefined;
  readonly #held = new Set<string>();
  readonly #staged = new Map<string, PendingFile>();
  readonly #createdFolders: string[] = [];

  /** `scratchFolder` takes the one temporary file that locks need. Default: the first lock's folder. */
  constructor(fs: FileSystem, scratchFolder?: string) {
    this.#fs = fs;
    this.#scratchFolder = scratchFolder;
  }

  *acquire(path: string, patience = PATIENCE_MS): Work<void> {
    const lock = `${path}.lock`;
    const deadline = performance.now() + patience;
    // No pause once it is taken, as Git may be waiting for it.
    yield;
    while (!this.#tryAcquire(lock) && !(clearAbandonedLock(this.#fs, lock) && this.#tryAcquire(lock))) {
      if (performance.now() > deadline) throw this.#locked(lock);
      sleepFor(10);
      yield;
    }
  }

  /** To be called before a step that cannot be undone. Others remove a lock that looks old. */
  confirm(path: string): void {
    if (this.#files?.isOwn(`${path}.lock`)) return;
    throw new GitbaleError("CHANGED", `someone else has removed our ${path}.lock meanwhile; try again`);
  }

  /** Writes the file's next content, if any, durably. Nobody sees it before `commit`, so this needs no lock yet. */
  stage(path: string, content: Uint8Array | undefined): void {
    this.#staged.get(path)?.discard();
    this.#staged.delete(path);
    if (!content) return;
    // Among refs, Git passes over names that end so.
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

  /** As `commit`, but others need not wait for the folder's sync. */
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
      // ENOENT: Git removed the empty folder between our two calls.
      if (!hasCode(error, "EEXIST", "ENOENT")) throw error;
      // Through a link, or on a disk that ignores case, two names can have one lock.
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

export function* withLock(fs: FileSystem, path: string, change: () => void): Work<void> {
  const locks = new Locks(fs);
  try {
    yield* locks.acquire(path);
    change();
  } finally {
    locks.release();
  }
}
