import { basename, dirname, join } from "node:path";
import { GitbaleError, hasCode } from "../core/errors.js";
import { complete } from "../core/work.js";
import {
  type FileSystem,
  linkStatusOf,
  listFolder,
  removeEmptyFolder,
  removeFile,
  removeTree,
  renameFile,
  statusOf,
} from "../fs/file-system.js";
import { isSystemFolder } from "../fs/system-folders.js";
import { makeFolders, syncFolder, syncPathTo } from "./durable.js";
import { clearLeftovers } from "./leftovers.js";
import { Locks } from "./lock.js";
import { clearAbandonedLock, isTurnToClear } from "./lock-files.js";
import { halfMoved, JOURNAL, takeBack, writeJournal } from "./move-journal.js";
import { isAbandoned, OwnerMark } from "./owner-mark.js";
import { ForeignFolder } from "./ownership.js";
import {
  isTemporaryName,
  isUnmarkedStagedFolder,
  STAGED_FOLDER_PREFIX,
  temporaryName,
} from "./temporary-names.js";

/** `<FILLING>.lock` in the destination keeps two runs from filling the same folder at once. */
const FILLING = `${STAGED_FOLDER_PREFIX}filling`;

function isOurs(name: string): boolean {
  return (
    name === `${FILLING}.lock` ||
    isTurnToClear(name) ||
    isUnmarkedStagedFolder(name) ||
    ((name.startsWith(STAGED_FOLDER_PREFIX) || name.endsWith(".lock")) && isTemporaryName(name))
  );
}

/** Returns the staged folders of runs that were killed while they were moving entries into `folder`. */
function interrupted(folder: string, names: string[]): string[] {
  return names
    .filter((name) => isOurs(name) && name.endsWith(JOURNAL) && isAbandoned(name))
    .map((name) => join(folder, name.slice(0, -JOURNAL.length)));
}

function isSystemFolderIn(fs: FileSystem, folder: string, name: string): boolean {
  return isSystemFolder(name) && linkStatusOf(fs, join(folder, name))?.isDirectory() === true;
}

/**
 * Whether a path is missing or is an empty folder. Files left by a killed gitbale run are ignored, and so are a disk's
 * own folders, such as `lost+found`.
 */
export function isVacant(fs: FileSystem, path: string): boolean {
  if (!linkStatusOf(fs, path)) return true;
  if (!statusOf(fs, path)?.isDirectory()) return false;
  const names = listFolder(fs, path);
  const moved = new Set(interrupted(path, names).flatMap((staged) => halfMoved(fs, staged)));
  return names.every((name) => isOurs(name) || moved.has(name) || isSystemFolderIn(fs, path, name));
}

/**
 * A folder that is built under a hidden name, and then moved to a destination that is missing or empty. If it is never
 * published, the job removes it.
 */
export class StagedFolder {
  /** The temporary folder in which the caller builds the content. */
  readonly path: string;
  readonly #fs: FileSystem;
  readonly #destination: string;
  /** True if the destination exists. It may be a mount point or a current folder, so it is filled and not replaced. */
  readonly #inside: boolean;
  readonly #ownerMark = new OwnerMark();
  readonly #locks: Locks;
  readonly #foreign: ForeignFolder | undefined;
  #created: string[] = [];
  /** The entries moved into the destination so far, to move back if the rest fail. */
  #moved: string[] = [];

  constructor(job: { fs: FileSystem; defer(cleanup: () => unknown): void }, destination: string) {
    const { fs } = job;
    this.#fs = fs;
    this.#locks = new Locks(fs);
    this.#destination = destination;
    this.#inside = statusOf(fs, destination) !== undefined;
    const home = this.#inside ? destination : dirname(destination);
    this.path = join(home, temporaryName.stagedFolder(this.#ownerMark.text, basename(destination)));
    job.defer(() => this.#discard());
    for (const staged of this.#inside ? interrupted(home, listFolder(fs, home)) : []) {
      this.#lock();
      takeBack(fs, staged, halfMoved(fs, staged));
      this.#locks.release();
    }
    clearLeftovers(fs, home);
    this.#created = makeFolders(fs, this.path);
    this.#foreign = this.#inside ? ForeignFolder.at(fs, destination) : undefined;
    // Change the owner now, so that a failure to do so is reported before any work is done.
    this.#foreign?.giveAll(this.path);
  }

  /** Moves the content to the destination. If the destination exists, the entries named in `last` are moved last. */
  publish(...last: string[]): void {
    const fs = this.#fs;
    const taken = (): Error =>
      new GitbaleError("CHANGED", `someone else has put files in ${this.#destination} meanwhile`);
    this.#foreign?.giveAll(this.path);
    if (this.#inside) this.#lock();
    if (!isVacant(fs, this.#destination)) throw taken();
    try {
      if (this.#inside) this.#moveEntries(last);
      else renameFile(fs, this.path, this.#destination);
    } catch (error) {
      throw hasCode(error, "ENOTEMPTY", "EEXIST") ? taken() : error;
    }
    syncPathTo(fs, dirname(this.path));
  }

  #lock(): void {
    complete(this.#locks.acquire(join(this.#destination, FILLING)));
  }

  #discard(): void {
    try {
      takeBack(this.#fs, this.path, this.#moved);
      removeFile(this.#fs, this.path + JOURNAL);
      removeTree(this.#fs, this.path);
      for (const folder of this.#created.toReversed()) removeEmptyFolder(this.#fs, folder);
    } finally {
      this.#ownerMark.release();
      this.#locks.release();
    }
  }

  #moveEntries(last: string[]): void {
    const fs = this.#fs;
    for (const name of listFolder(fs, this.#destination)) {
      if (isUnmarkedStagedFolder(name)) removeTree(fs, join(this.#destination, name));
      else if (isTurnToClear(name)) clearAbandonedLock(fs, join(this.#destination, name));
    }
    const names = listFolder(fs, this.path).sort((a, b) => last.indexOf(a) - last.indexOf(b));
    const clash = names.find((name) => isSystemFolderIn(fs, this.#destination, name));
    if (clash !== undefined)
      throw new GitbaleError(
        "REFUSED",
        `${join(this.#destination, clash)} is the disk's own folder, and the copy needs that name too; name a new folder on the disk`,
      );
    writeJournal(fs, this.path, names);
    for (const name of names) {
      if (last.includes(name)) syncFolder(fs, this.#destination);
      renameFile(fs, join(this.path, name), join(this.#destination, name));
      this.#moved.push(name);
    }
    this.#moved = [];
  }
}
