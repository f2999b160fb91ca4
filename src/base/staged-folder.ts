import { basename, dirname, join } from "node:path";
import { systemPath } from "./byte-text.js";
import { makeFoldersDurably, randomSuffix, syncFolder } from "./durable.js";
import { GitbaleError, hasCode } from "./errors.js";
import {
  type FileSystem,
  linkStatusOf,
  listFolder,
  removeEmptyFolder,
  removeTree,
  statusOf,
} from "./file-system.js";

const PREFIX = ".gitbale-tmp-";

/** Whether a path is absent or an empty folder. What a killed run of ours has left does not count. */
export function isVacant(fs: FileSystem, path: string): boolean {
  if (!linkStatusOf(fs, path)) return true;
  return (
    statusOf(fs, path)?.isDirectory() === true &&
    listFolder(fs, path).every((name) => name.startsWith(PREFIX))
  );
}

/** A folder that is built out of sight, and then takes the place of a vacant one. */
export class StagedFolder {
  /** Where to build. */
  readonly path: string;
  readonly #fs: FileSystem;
  readonly #destination: string;
  /** A folder that exists may be a mount point or someone's current folder, so it is filled, not replaced. */
  readonly #inside: boolean;
  readonly #created: string[];

  constructor(fs: FileSystem, destination: string) {
    this.#fs = fs;
    this.#destination = destination;
    this.#inside = statusOf(fs, destination) !== undefined;
    const home = this.#inside ? destination : dirname(destination);
    this.path = join(home, `${PREFIX}${randomSuffix()}-${basename(destination).slice(0, 40)}`);
    this.#created = makeFoldersDurably(fs, this.path);
  }

  /** In a folder that exists, the entries named `last` arrive last. */
  publish(...last: string[]): void {
    const fs = this.#fs;
    const taken = (): Error =>
      new GitbaleError("CHANGED", `someone else has put files in ${this.#destination} meanwhile`);
    if (!isVacant(fs, this.#destination)) throw taken();
    try {
      if (this.#inside) this.#moveEntries(last);
      else fs.renameSync(this.path, this.#destination);
    } catch (error) {
      throw hasCode(error, "ENOTEMPTY", "EEXIST") ? taken() : error;
    }
    // Whoever was building there too has been killed, or has lost.
    const leftovers = this.#inside
      ? listFolder(fs, this.#destination).filter((name) => name.startsWith(PREFIX))
      : [];
    for (const name of leftovers) removeTree(fs, join(this.#destination, name));
    syncFolder(fs, dirname(this.path));
  }

  /** Safe after `publish`. */
  discard(): void {
    removeTree(this.#fs, this.path);
    for (const folder of this.#created.toReversed()) removeEmptyFolder(this.#fs, folder);
  }

  #moveEntries(last: string[]): void {
    const move = (name: string, from: string, to: string): void =>
      this.#fs.renameSync(systemPath(join(from, name)), systemPath(join(to, name)));
    const names = listFolder(this.#fs, this.path).sort((a, b) => last.indexOf(a) - last.indexOf(b));
    const moved: string[] = [];
    try {
      for (const name of names) {
        if (last.includes(name)) syncFolder(this.#fs, this.#destination);
        move(name, this.path, this.#destination);
        moved.push(name);
      }
    } catch (error) {
      for (const name of moved) move(name, this.#destination, this.path);
      throw error;
    }
  }
}
