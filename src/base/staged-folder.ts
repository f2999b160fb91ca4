import { basename, dirname, join } from "node:path";
import { encodeText } from "./byte-text.js";
import { Claim, isAbandoned } from "./claim.js";
import { makeFolders, syncFolder, syncPathTo } from "./durable.js";
import { GitbaleError, hasCode } from "./errors.js";
import {
  type FileSystem,
  linkStatusOf,
  listFolder,
  readText,
  removeEmptyFolder,
  removeFile,
  removeTree,
  renameFile,
  statusOf,
  withFile,
  writeAll,
} from "./file-system.js";
import type { Job } from "./job.js";
import { clearLeftovers } from "./leftovers.js";

const PREFIX = ".gitbale-tmp-";
/** Beside a staged folder, it lists the entries that are being moved out of it. */
const JOURNAL = ".moving";

/** Whether a path is absent or an empty folder. What a killed run of ours has left does not count. */
export function isVacant(fs: FileSystem, path: string): boolean {
  if (!linkStatusOf(fs, path)) return true;
  if (!statusOf(fs, path)?.isDirectory()) return false;
  const names = listFolder(fs, path);
  const ours = new Set(halfMoved(fs, path, names));
  return names.every((name) => name.startsWith(PREFIX) || ours.has(name));
}

/** The entries that a killed run had moved into a folder before it could move them all, if nobody has changed them. */
function halfMoved(fs: FileSystem, folder: string, names: string[]): string[] {
  const journals = names.filter(
    (name) => name.startsWith(PREFIX) && name.endsWith(JOURNAL) && isAbandoned(name),
  );
  return journals.flatMap((name) => {
    const journal = join(folder, name);
    if (listFolder(fs, journal.slice(0, -JOURNAL.length)).length === 0) return [];
    const listed = new Set(readText(fs, journal)?.split("\0").slice(0, -1));
    const written = statusOf(fs, journal)?.mtimeMs ?? 0;
    return names.filter((entry) => listed.has(entry) && isOlder(fs, join(folder, entry), written));
  });
}

function isOlder(fs: FileSystem, path: string, time: number): boolean {
  const status = linkStatusOf(fs, path);
  // A folder's own time changes as we move or empty it.
  if (status?.isDirectory()) return listFolder(fs, path).every((name) => isOlder(fs, join(path, name), time));
  return !status || status.mtimeMs <= time;
}

/** A folder that is built out of sight, and then takes the place of a vacant one. Its job clears up after it. */
export class StagedFolder {
  /** Where to build. */
  readonly path: string;
  readonly #fs: FileSystem;
  readonly #destination: string;
  /** A folder that exists may be a mount point or someone's current folder, so it is filled, not replaced. */
  readonly #inside: boolean;
  readonly #claim = new Claim();
  #created: string[] = [];
  /** What has been moved while the rest has not. */
  #moved: string[] = [];

  constructor(job: Job, destination: string) {
    const { fs } = job;
    this.#fs = fs;
    this.#destination = destination;
    this.#inside = statusOf(fs, destination) !== undefined;
    const home = this.#inside ? destination : dirname(destination);
    this.path = join(home, `${PREFIX}${this.#claim.mark}-${basename(destination).slice(0, 40)}`);
    job.defer(() => this.#discard());
    if (this.#inside) this.#takeBack(halfMoved(fs, home, listFolder(fs, home)));
    clearLeftovers(fs, home);
    this.#created = makeFolders(fs, this.path);
  }

  /** In a folder that exists, the entries named `last` arrive last. */
  publish(...last: string[]): void {
    const fs = this.#fs;
    const taken = (): Error =>
      new GitbaleError("CHANGED", `someone else has put files in ${this.#destination} meanwhile`);
    if (!isVacant(fs, this.#destination)) throw taken();
    try {
      if (this.#inside) this.#moveEntries(last);
      else renameFile(fs, this.path, this.#destination);
    } catch (error) {
      throw hasCode(error, "ENOTEMPTY", "EEXIST") ? taken() : error;
    }
    syncPathTo(fs, dirname(this.path));
    // Whoever was building there too has been killed, or has lost.
    const leftovers = this.#inside
      ? listFolder(fs, this.#destination).filter((name) => name.startsWith(PREFIX))
      : [];
    for (const name of leftovers) removeTree(fs, join(this.#destination, name));
  }

  #discard(): void {
    try {
      this.#takeBack(this.#moved);
      removeFile(this.#fs, this.path + JOURNAL);
      removeTree(this.#fs, this.path);
      for (const folder of this.#created.toReversed()) removeEmptyFolder(this.#fs, folder);
    } finally {
      this.#claim.release();
    }
  }

  #takeBack(names: string[]): void {
    for (const name of names) removeTree(this.#fs, join(this.#destination, name));
    if (names.length > 0) syncFolder(this.#fs, this.#destination);
  }

  #moveEntries(last: string[]): void {
    const fs = this.#fs;
    const names = listFolder(fs, this.path).sort((a, b) => last.indexOf(a) - last.indexOf(b));
    withFile(fs, this.path + JOURNAL, "wx", (fd) => {
      writeAll(fs, fd, encodeText(names.map((name) => `${name}\0`).join("")));
      fs.fsyncSync(fd);
    });
    syncFolder(fs, this.#destination);
    for (const name of names) {
      if (last.includes(name)) syncFolder(fs, this.#destination);
      renameFile(fs, join(this.path, name), join(this.#destination, name));
      this.#moved.push(name);
    }
    this.#moved = [];
  }
}
