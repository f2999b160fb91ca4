/** gitbale's lock files. Each holds its owner's `OwnerMark`, so a later run can tell if the owner has died. */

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

/** The error codes with which FAT, Android and some network disks refuse to make a hard link. */
const NO_HARD_LINKS = ["EPERM", "EACCES", "ENOTSUP", "ENOSYS", "EINVAL", "EISDIR", "EXDEV", "EMLINK"];

/** Creates locks as hard links to one template file, so that a lock never exists without its `OwnerMark` in it. */
export class LockFiles {
  readonly #fs: FileSystem;
  readonly #ownerMark = new OwnerMark();
  #template: string | undefined;
  #canLink: boolean;
  #firstFolder: string | undefined;

  /** The template file is made in `folder` if locks can be linked from there, and otherwise beside the locks. */
  constructor(fs: FileSystem, folder?: string) {
    this.#fs = fs;
    this.#canLink = fs.linkSync !== undefined;
    this.#firstFolder = folder;
  }

  /** Creates the lock file `lock`. Throws EEXIST if the lock is already taken. */
  create(lock: string): void {
    if (this.#canLink && this.#firstFolder) this.#writeTemplate(this.#firstFolder);
    this.#firstFolder = undefined;
    if (this.#tryLink(lock)) return;
    // The template may be on another disk, or have reached its limit of hard links, so make a new template.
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

  /** Releases the `OwnerMark`. Any lock of this object that still exists counts as abandoned from now on. */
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

/**
 * Returns the `OwnerMark` in a gitbale lock, or "" for another program's lock. Older releases made locks as symlinks.
 */
export function ownerOf(fs: FileSystem, lock: string): string {
  const status = linkStatusOf(fs, lock);
  if (!status || status.size > LONGEST_MARK_FILE) return "";
  const text = unlessItFails(() => (status.isSymbolicLink() ? readLink(fs, lock) : readText(fs, lock))) ?? "";
  return markIn(text)?.mark === text ? text : "";
}

/**
 * Whether a lock or temporary file belongs to a gitbale run that is certainly still running, however old the file is.
 */
export function isHeldByLiveRun(fs: FileSystem, path: string): boolean {
  return markIn(basename(path) + (path.endsWith(".lock") ? ownerOf(fs, path) : ""))?.isAlive() === true;
}

/** Whether this is the name of a lock that `clearAbandonedLock` holds while it removes another lock. */
export function isTurnToClear(name: string): boolean {
  return /^gitbale-[0-9a-f]{16}\.lock$/.test(name);
}

/** Removes a lock if the gitbale run that made it has died. Returns whether it removed the lock. */
export function clearAbandonedLock(fs: FileSystem, lock: string): boolean {
  const owner = ownerOf(fs, lock);
  if (!isAbandoned(owner)) return false;
  // Take a second lock first. Otherwise two runs could both see the abandoned lock, and the slower run could remove the
  // new lock that the faster run has taken in its place.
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
