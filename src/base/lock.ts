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
    const deadline = performance.now() + patience;
    const lock = `${path}.lock`;
    while (!this.#tryAcquire(lock)) {
      if (clearAbandonedLock(this.#fs, lock) && this.#tryAcquire(lock)) break;
      if (performance.now() > deadline) {
        const pid = markIn(ownerOf(this.#fs, lock))?.pid;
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

  /** Writes the file's next content, durably. Nobody sees it before `commit`. */
  stage(path: string, content: Uint8Array): void {
    // Among refs, Git passes over only names that end so.
    const file = PendingFile.inside(this.#fs, dirname(path), (mark) => `${mark}.lock`);
    this.#staged.set(path, file);
    file.write(content);
    file.seal();
  }

  commit(path: string): void {
    this.#staged.get(path)?.publish(path);
  }

  release(): void {
    try {
      for (const file of this.#staged.values()) file.discard();
      for (const lock of this.#held) removeFile(this.#fs, lock);
      for (const folder of this.#createdFolders.splice(0).reverse()) removeEmptyFolder(this.#fs, folder);
    } finally {
      this.#staged.clear();
      this.#held.clear();
      this.#claim?.release();
      this.#claim = undefined;
    }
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
