/** The lock files that gitbale makes: regular files that hold their owner's mark, so that a crash leaves no doubt. */

import { hash } from "node:crypto";
import { basename, dirname, join } from "node:path";
import { systemPath } from "../core/byte-text.js";
import { hasCode } from "../core/errors.js";
import {
  type FileSystem,
  linkStatusOf,
  readLink,
  readText,
  removeFile,
  unlessItFails,
  withFile,
  writeAll,
} from "../fs/file-system.js";
import { isAbandoned, markIn, OwnerMark } from "./owner-mark.js";
import { temporaryName } from "./temporary-names.js";

const LONGEST_MARK_FILE = 100;

/** How FAT, Android and some network disks say that they have no hard links. */
const NO_HARD_LINKS = ["EPERM", "EACCES", "ENOTSUP", "ENOSYS", "EINVAL", "EISDIR", "EXDEV", "EMLINK"];

/** Makes each lock as a hard link to one finished file, so that it appears with its content in one step. */
export class LockFiles {
  readonly #fs: FileSystem;
  readonly #ownerMark = new OwnerMark();
  #template: string | undefined;
  #canLink: boolean;
  #firstFolder: string | undefined;

  /** The finished file lies in `folder` if that will do, and otherwise beside the locks. */
  constructor(fs: FileSystem, folder?: string) {
    this.#fs = fs;
    this.#canLink = fs.linkSync !== undefined;
    this.#firstFolder = folder;
  }

  /** Fails with EEXIST if the lock is taken. */
  create(lock: string): void {
    if (this.#canLink && this.#firstFolder) this.#writeTemplate(this.#firstFolder);
    this.#firstFolder = undefined;
    if (this.#tryLink(lock)) return;
    // One that has served so far may lie on another disk, or have all the links that a file can have.
    this.#removeTemplate();
    if (this.#canLink) {
      this.#writeTemplate(dirname(lock));
      this.#canLink = this.#tryLink(lock);
    }
    if (!this.#canLink) this.#write(lock);
  }

  isOwn(lock: string): boolean {
    return ownerOf(this.#fs, lock) === this.#ownerMark.text;
  }

  /** From now on, any lock that is still there counts as abandoned. */
  close(): void {
    this.#ownerMark.release();
    this.#removeTemplate();
  }

  #writeTemplate(folder: string): void {
    const template = join(folder, temporaryName.amongRefs(this.#ownerMark.text));
    this.#write(template);
    this.#template = template;
  }

  #tryLink(lock: string): boolean {
    if (!this.#template) return false;
    try {
      this.#fs.linkSync?.(systemPath(this.#template), systemPath(lock));
      return true;
    } catch (error) {
      if (hasCode(error, ...NO_HARD_LINKS)) return false;
      if (hasCode(error, "ENOENT")) this.#removeTemplate();
      throw error;
    }
  }

  #write(path: string): void {
    const fs = this.#fs;
    withFile(fs, path, "wx", (fd) => {
      try {
        writeAll(fs, fd, Buffer.from(this.#ownerMark.text));
        fs.fsyncSync(fd);
      } catch (error) {
        removeFile(fs, path);
        throw error;
      }
    });
  }

  #removeTemplate(): void {
    const template = this.#template;
    this.#template = undefined;
    if (template) removeFile(this.#fs, template);
  }
}

/** The mark in a lock of ours, or "" for any other. An earlier release made symbolic links to the mark. */
export function ownerOf(fs: FileSystem, lock: string): string {
  const status = linkStatusOf(fs, lock);
  if (!status || status.size > LONGEST_MARK_FILE) return "";
  const text = unlessItFails(() => (status.isSymbolicLink() ? readLink(fs, lock) : readText(fs, lock))) ?? "";
  return markIn(text)?.mark === text ? text : "";
}

/** Whether a lock or a temporary file belongs to a run of ours that is known to go on, however old it looks. */
export function isHeldByLiveRun(fs: FileSystem, path: string): boolean {
  return markIn(basename(path) + (path.endsWith(".lock") ? ownerOf(fs, path) : ""))?.isAlive() === true;
}

/** The lock under which an abandoned one is cleared. */
export function isTurnToClear(name: string): boolean {
  return /^gitbale-[0-9a-f]{16}\.lock$/.test(name);
}

/** Removes a lock that a dead run of ours has left, and says whether it did. */
export function clearAbandonedLock(fs: FileSystem, lock: string): boolean {
  const owner = ownerOf(fs, lock);
  if (!isAbandoned(owner)) return false;
  // Two who clear at once could each remove the lock that the other has just taken, so they take turns.
  const turn = join(dirname(lock), `gitbale-${hash("sha256", owner + basename(lock)).slice(0, 16)}.lock`);
  const files = new LockFiles(fs);
  try {
    clearAbandonedLock(fs, turn);
    files.create(turn);
    const isStillThere = ownerOf(fs, lock) === owner;
    if (isStillThere) removeFile(fs, lock);
    removeFile(fs, turn);
    return isStillThere;
  } catch (error) {
    if (hasCode(error, "EEXIST", "ENOENT")) return false;
    throw error;
  } finally {
    files.close();
  }
}
