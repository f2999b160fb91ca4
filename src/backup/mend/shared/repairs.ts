import { dirname, join } from "node:path";
import { encodeText, systemPath } from "../../../base/core/byte-text.js";
import { GitbaleError, hasCode } from "../../../base/core/errors.js";
import type { Work } from "../../../base/core/work.js";
import {
  makeFoldersDurably,
  PendingFile,
  randomSuffix,
  syncFolder,
  writeFileDurably,
} from "../../../base/durable/durable.js";
import { withLock } from "../../../base/durable/lock.js";
import {
  type FileSystem,
  linkStatusOf,
  listFolder,
  readBlocks,
  readFile,
  readLines,
  removeFile,
  renameFile,
  statusOf,
  unlessItFails,
} from "../../../base/fs/file-system.js";
import { behindLinks, pathBelow } from "../../../base/fs/paths.js";
import { DAMAGED_FILES } from "../../save/files/file-kinds.js";

export interface Repair {
  /** Relative to the Git folder, or a full path for a file outside it. */
  path: string;
  problem: string;
  remedy: string;
}

export interface Rewrite {
  path: string;
  /**
   * The file's content when the mend read it. If the file has changed since, the mend fails and leaves the file
   * alone.
   */
  seen: Buffer | undefined;
  /** The new content, or `undefined` to remove the file. */
  content: Buffer | undefined;
  /** The mode of a new file. A file that exists keeps its mode. */
  mode?: number;
}

/** Words for what is wrong with a file whose content is `bytes`. */
export function problemOf(bytes: Buffer | undefined, otherwise = "it is damaged"): string {
  if (!bytes) return "it is missing";
  return bytes.length === 0 ? "it is empty" : otherwise;
}

/**
 * The planned changes to a repository's files. Nothing changes before `apply`, which keeps a copy of every file that
 * it replaces or removes.
 */
export class Repairs {
  /** What the mend reports about each damaged file. */
  readonly reported: Repair[] = [];
  readonly #fs: FileSystem;
  readonly #root: string;
  /** The folder in which this mend keeps a copy of each file that it replaces or removes. */
  readonly #folder: string;
  readonly #removals = new Set<string>();
  readonly #notes = new Map<string, Buffer>();
  readonly #steps: (Rewrite | { folder: string })[] = [];

  constructor(fs: FileSystem, root: string) {
    this.#fs = fs;
    this.#root = root;
    const stamp = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
    this.#folder = join(root, DAMAGED_FILES, `${stamp}-${randomSuffix().slice(0, 4)}`);
  }

  /** The folder into which this mend has put damaged files, or `null` if it has put none aside. */
  get damagedFolder(): string | null {
    return statusOf(this.#fs, this.#folder) ? this.#folder : null;
  }

  /** Adds a file to the mend's report, and plans no change. */
  report(path: string, problem: string, remedy: string): void {
    this.reported.push({ path: pathBelow(this.#root, path) ?? path, problem, remedy });
  }

  /**
   * Plans to move a file to the folder of damaged files, without a lock. Only for files that Git never changes in
   * place, such as packs.
   */
  setAside(path: string): void {
    if (linkStatusOf(this.#fs, path)) this.#removals.add(path);
  }

  isSetAside(path: string): boolean {
    return this.#removals.has(path);
  }

  hasPlanFor(path: string): boolean {
    return this.#steps.some((step) => ("folder" in step ? step.folder : step.path) === path);
  }

  /** Plans to replace or remove a file under Git's lock. Rewrites are carried out in the order of the calls. */
  rewrite(rewrite: Rewrite): void {
    this.#steps.push(rewrite);
  }

  /**
   * Plans a rewrite and reports it. A missing or empty file is reported as missing or empty, and any other file with
   * `problem`.
   */
  replace(rewrite: Rewrite, remedy: string, problem = "it is damaged"): void {
    this.report(rewrite.path, problemOf(rewrite.seen, problem), remedy);
    this.rewrite(rewrite);
  }

  /**
   * Plans a file in the folder of damaged files, for later mends to read. `apply` writes this file before changing
   * anything.
   */
  leaveNote(name: string, lines: string[]): void {
    if (lines.length > 0) this.#notes.set(name, encodeText(`${lines.join("\n")}\n`));
  }

  /** The lines that earlier mends have left under `name` with `leaveNote`. */
  earlierNotes(name: string): string[] {
    const top = dirname(this.#folder);
    return listFolder(this.#fs, top).flatMap((run) => readLines(this.#fs, join(top, run, name)));
  }

  /** Plans and reports the making of a folder, unless the folder exists. */
  ensureFolder(folder: string): void {
    if (linkStatusOf(this.#fs, folder)) return;
    this.report(folder, "it is missing", "made anew");
    this.#steps.push({ folder });
  }

  /**
   * Carries out the plan. `install` adds the new packs, and returns the paths of their files. Those paths are not
   * removed, since a new pack may get the name of the damaged pack that it replaces.
   */
  *apply(install: () => string[]): Work<void> {
    const fs = this.#fs;
    for (const [name, content] of this.#notes) {
      makeFoldersDurably(fs, this.#folder);
      writeFileDurably(fs, join(this.#folder, name), content);
    }
    for (const path of this.#removals) yield this.keepCopy(path);
    const written = new Set(install());
    const removals = [...this.#removals].filter((path) => !written.has(path));
    for (const path of removals) removeFile(fs, path);
    for (const folder of new Set(removals.map(dirname))) syncFolder(fs, folder);
    for (const step of this.#steps) {
      if ("folder" in step) makeFoldersDurably(fs, step.folder);
      else yield* this.#rewrite(step);
    }
  }

  *#rewrite({ path, seen, content, mode }: Rewrite): Work<void> {
    const fs = this.#fs;
    const target = behindLinks(fs, path);
    makeFoldersDurably(fs, dirname(target));
    yield* withLock(fs, target, () => {
      const now = readFile(fs, target);
      if (now && seen ? !now.equals(seen) : now !== seen)
        throw new GitbaleError("CHANGED", `${path} was changed by someone else meanwhile; try again`);
      this.keepCopy(path);
      if (content) return writeFileDurably(fs, target, content, now ? this.#modeOf(target) : mode);
      removeFile(fs, target);
      syncFolder(fs, dirname(target));
    });
  }

  /**
   * Hard-links or copies a file into the folder of damaged files. The file also stays in its place, as Git may be
   * reading it.
   */
  keepCopy(path: string): void {
    const fs = this.#fs;
    const source = behindLinks(fs, path);
    if (!statusOf(fs, source)) return;
    const destination = join(
      this.#folder,
      pathBelow(this.#root, path) ?? join("outside", path.replace(":", "")),
    );
    makeFoldersDurably(fs, dirname(destination));
    unlessItFails(() => fs.linkSync?.(systemPath(source), systemPath(destination)));
    if (!statusOf(fs, destination)) this.#copy(source, destination);
    syncFolder(fs, dirname(destination));
  }

  #copy(source: string, destination: string): void {
    const fs = this.#fs;
    const copy = PendingFile.beside(fs, destination, this.#modeOf(source));
    try {
      for (const block of readBlocks(fs, source)) copy.write(block);
      copy.publish(destination);
    } catch (error) {
      // A file that the disk cannot read cannot be copied, but it can still be moved.
      if (!hasCode(error, "EIO")) throw error;
      renameFile(fs, source, destination);
    } finally {
      copy.discard();
    }
  }

  #modeOf(path: string): number {
    return (statusOf(this.#fs, path)?.mode ?? 0o666) & 0o777;
  }
}
