import { hash } from "node:crypto";
import { basename, dirname, join } from "node:path";
import { Claim, isAbandoned, markIn } from "./claim.js";
import { makeFolders, PendingFile } from "./durable.js";
import { GitbaleError, hasCode } from "./errors.js";
import {
  type FileSystem,
  linkStatusOf,
  readLink,
  readText,
  removeEmptyFolder,
  removeFile,
  trySymlink,
  unlessItFails,
  withFile,
  writeAll,
} from "./file-system.js";
import { sleepFor, type Work } from "./work.js";

/** As long as Git waits for `packed-refs.lock`. */
const PATIENCE_MS = 1000;
const LONGEST_MARK_FILE = 100;

/**
 * The locks of one transaction, in Git's protocol: whoever creates `<file>.lock` may change `<file>`. Ours is a
 * symbolic link to our mark, as that comes into being with its content. So after any crash it shows whose it was.
 */
export class Locks {
  readonly #fs: FileSystem;
  #claim: Claim | undefined;
  readonly #held = new Set<string>();
  readonly #staged = new Map<string, PendingFile>();
  readonly #createdFolders: string[] = [];

  constructor(fs: FileSystem) {
    this.#fs = fs;
  }

  *acquire(path: string, patience = PATIENCE_MS): Work<void> {
    yield* waitFor(this.#fs, `${path}.lock`, patience, (lock) => this.#tryAcquire(lock));
  }

  /** To be called before a step that cannot be undone. Others remove a lock that looks old. */
  confirm(path: string): void {
    if (this.#isOwn(`${path}.lock`)) return;
    throw new GitbaleError("CHANGED", `someone else has removed our ${path}.lock meanwhile; try again`);
  }

  /** Writes the file's next content, durably. Nobody sees it before `commit`. */
  stage(path: string, content: Uint8Array): void {
    // Among refs, Git passes over only names that end so.
    const file = PendingFile.inside(this.#fs, dirname(path), (mark) => `${mark}.lock`);
    this.#staged.set(path, file);
    file.write(content);
    file.seal();
  }

  commit(path: string): void {
    this.confirm(path);
    this.#staged.get(path)?.publish(path);
  }

  release(): void {
    try {
      for (const file of this.#staged.values()) file.discard();
      for (const lock of this.#held) if (this.#isOwn(lock)) removeFile(this.#fs, lock);
      for (const folder of this.#createdFolders.splice(0).reverse()) removeEmptyFolder(this.#fs, folder);
    } finally {
      this.#staged.clear();
      this.#held.clear();
      this.#claim?.release();
      this.#claim = undefined;
    }
  }

  #isOwn(lock: string): boolean {
    return ownerOf(this.#fs, lock) === this.#claim?.mark;
  }

  #tryAcquire(lock: string): boolean {
    this.#claim ??= new Claim();
    try {
      this.#createdFolders.push(...makeFolders(this.#fs, dirname(lock)));
      createLock(this.#fs, lock, this.#claim);
      this.#held.add(lock);
      return true;
    } catch (error) {
      // ENOENT: Git removed the empty folder between our two calls.
      if (hasCode(error, "EEXIST", "ENOENT")) return false;
      throw error;
    }
  }
}

/**
 * Waits while Git holds a file's lock, and takes none. For the indexes below `objects`, which one rename replaces and
 * Git can make again: `git clone` refuses a repository that has a link there.
 */
export function untilUnlocked(fs: FileSystem, path: string): Work<void> {
  return waitFor(fs, `${path}.lock`, PATIENCE_MS, (lock) => !linkStatusOf(fs, lock));
}

function* waitFor(
  fs: FileSystem,
  lock: string,
  patience: number,
  attempt: (lock: string) => boolean,
): Work<void> {
  const deadline = performance.now() + patience;
  while (!attempt(lock) && !(clearAbandonedLock(fs, lock) && attempt(lock))) {
    if (performance.now() > deadline) {
      const pid = markIn(ownerOf(fs, lock))?.pid;
      const owner = pid ? `gitbale (process ${pid}, maybe on another machine)` : "another process";
      throw new GitbaleError(
        "LOCKED",
        `${lock} exists: ${owner} is changing the repository. If it is not, remove that file`,
      );
    }
    sleepFor(10);
    yield;
  }
  yield;
}

/** Whether a lock or a temporary file belongs to a run of ours that is known to go on, however old it looks. */
export function isHeldByLiveRun(fs: FileSystem, path: string): boolean {
  return markIn(basename(path) + (path.endsWith(".lock") ? ownerOf(fs, path) : ""))?.isAlive() === true;
}

/** The lock under which an abandoned one is cleared. */
export function isTurnToClear(name: string): boolean {
  return /^gitbale-[0-9a-f]{16}\.lock$/.test(name);
}

function createLock(fs: FileSystem, lock: string, { mark }: Claim): void {
  // Windows follows a link that leads nowhere when Git creates the file, so there it would keep nobody out.
  if (process.platform !== "win32" && trySymlink(fs, mark, lock)) return;
  withFile(fs, lock, "wx", (fd) => {
    try {
      writeAll(fs, fd, Buffer.from(mark));
      fs.fsyncSync(fd);
    } catch (error) {
      removeFile(fs, lock);
      throw error;
    }
  });
}

/** The mark in a lock of ours. Another's gives some other text. */
function ownerOf(fs: FileSystem, lock: string): string {
  const status = linkStatusOf(fs, lock);
  if (!status || status.size > LONGEST_MARK_FILE) return "";
  const text = unlessItFails(() => (status.isSymbolicLink() ? readLink(fs, lock) : readText(fs, lock))) ?? "";
  return markIn(text)?.mark === text ? text : "";
}

/** Removes a lock that a dead run of ours has left, and says whether it did. */
export function clearAbandonedLock(fs: FileSystem, lock: string): boolean {
  const owner = ownerOf(fs, lock);
  if (!isAbandoned(owner)) return false;
  // Two who clear at once could each remove the lock that the other has just taken, so they take turns.
  const turn = join(dirname(lock), `gitbale-${hash("sha256", owner + basename(lock)).slice(0, 16)}.lock`);
  const claim = new Claim();
  try {
    clearAbandonedLock(fs, turn);
    createLock(fs, turn, claim);
    const isStillThere = ownerOf(fs, lock) === owner;
    if (isStillThere) removeFile(fs, lock);
    removeFile(fs, turn);
    return isStillThere;
  } catch (error) {
    if (hasCode(error, "EEXIST", "ENOENT")) return false;
    throw error;
  } finally {
    claim.release();
  }
}
