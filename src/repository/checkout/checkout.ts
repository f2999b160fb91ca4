import { hash } from "node:crypto";
import { join } from "node:path";
import { hasText } from "../../base/bytes/bytes.js";
import { decodeText, systemPath } from "../../base/core/byte-text.js";
import { hasCode, locateFailure } from "../../base/core/errors.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import type { Counter, Work } from "../../base/core/work.js";
import { exactStatusOf } from "../../base/fs/exact-status.js";
import {
  type FileSystem,
  linkStatusOf,
  readBlocks,
  trySymlink,
  writeAll,
} from "../../base/fs/file-system.js";
import { isDotGit, isPlainName } from "../../base/fs/safe-paths.js";
import type { Unsynced } from "../../base/jobs/syncing.js";
import type { Config } from "../../format/config/config.js";
import { LARGEST_POINTER, parseAnyLfsPointer } from "../../format/object/lfs-pointer.js";
import { BLOB } from "../../format/object/types.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import type { ObjectStore } from "../objects/object-store.js";
import { EXECUTABLE, FOLDER, GITLINK, readAs, readTree, SYMLINK, type TreeEntry } from "../objects/trees.js";
import { checkDepth, checkTreeSize } from "../objects/whole-trees.js";
import { AttributeRules, type Attributes } from "./attributes.js";
import { converted, foreignConversion, ownConversion } from "./conversion.js";
import { type IndexEntry, statFields } from "./index-file.js";

/**
 * How many seconds into the past each checked-out file's modification time is set, to make the file older than the
 * index. Git rereads a file that is as new as the index. That would run the file's filters, which may not be installed.
 */
export const BACKDATE_SECONDS = 2;

export const NO_LINKS = "no symbolic link can be made here, so it is a file that holds the link's text";

/** Whether a blob's content could be the target of a symbolic link. */
export function isLinkTarget(data: Buffer): boolean {
  return data.length > 0 && data.length <= LARGE_OBJECT && !data.includes(0);
}

export interface CheckoutSettings {
  config?: Config;
  /** The attribute rules that do not come from the tree: the system's, the user's and `info/attributes`. */
  attributes?: AttributeRules;
  /**
   * Limits the checkout to one path. `a/b` writes only `b` into the target folder, and `a/b/` writes only what is
   * inside `b`.
   */
  prefix?: string;
  /** Returns the local path of the LFS file with this id, if the file is available. */
  findLfs?(id: string, path: string): string | undefined;
  /** Returns the local path of the git-annex file with this key, if the file is available. */
  findAnnexed?(key: string): string | undefined;
}

/**
 * Writes a tree's files into an empty folder. No entry name or symlink can make the checkout write outside that folder,
 * because it never overwrites a file, and writes only into folders that it has just created.
 */
export class Checkout {
  readonly entries: IndexEntry[] = [];
  /** Paths that could not be written. */
  readonly skipped: SkippedRef[] = [];
  /** Files that were written unconverted, grouped by the attribute or LFS extension that gitbale cannot apply. */
  readonly unconverted = new Map<string, string[]>();
  /**
   * The written files whose content differs from their blob, by path. Each has the path of the LFS or git-annex file
   * that it was copied from, or else the SHA-256 of its converted content.
   */
  readonly altered = new Map<string, { copyOf: string } | { sha256: string }>();
  /**
   * How many entries were not written because a partial clone lacks their objects. The index marks such files as
   * outside a sparse checkout.
   */
  absent = 0;
  /** The files and folders that were written, which the caller must sync to disk. */
  readonly unsynced: Unsynced = { files: [], folders: [] };
  readonly #fs: FileSystem;
  readonly #store: ObjectStore;
  readonly #root: string;
  readonly #settings: CheckoutSettings;

  constructor(fs: FileSystem, store: ObjectStore, root: string, settings: CheckoutSettings = {}) {
    this.#fs = fs;
    this.#store = store;
    this.#root = root;
    this.#settings = settings;
  }

  /** The number of files written, not counting submodules. */
  get files(): number {
    return this.entries.filter(({ mode, isSkipped }) => mode !== GITLINK && !isSkipped).length;
  }

  /** Writes the files of `tree`, whose own path is `folder`: empty at the top, and otherwise ending in a slash. */
  *write(
    tree: string,
    counter: Counter,
    folder = "",
    inherited = this.#settings.attributes ?? new AttributeRules(),
    depth = 0,
  ): Work<void> {
    const store = this.#store;
    if (folder === (this.#settings.prefix ?? "")) checkTreeSize(store, tree);
    checkDepth(depth);
    const entries = readTree(store, tree);
    const own = entries.find(
      ({ name, mode, id }) => name === ".gitattributes" && mode >> 12 === 8 && this.#has(id),
    );
    const rules = own ? inherited.with(decodeText(readAs(store, own.id, BLOB).data), folder) : inherited;
    const { prefix = "" } = this.#settings;
    for (const entry of entries) {
      const path = folder + entry.name;
      if (prefix.startsWith(`${path}/`) && entry.mode === FOLDER) {
        // This tree lies above `prefix`, so only its `.gitattributes` is used, and none of its files is written.
        return yield* this.write(entry.id, counter, `${path}/`, rules, depth + 1);
      }
      if (folder.length < prefix.length && path !== prefix) continue;
      if (!isPlainName(entry.name) || isDotGit(entry.name)) {
        this.skipped.push({ name: path, reason: "this name is not safe to write" });
      } else if (entry.mode !== GITLINK && !this.#has(entry.id)) {
        this.absent++;
        if (entry.mode !== FOLDER) this.#list(path, entry, true);
      } else if (entry.mode === FOLDER) {
        if (yield* this.#attempt(path, this.#makeFolder(path, true)))
          yield* this.write(entry.id, counter, `${path}/`, rules, depth + 1);
      } else {
        const attributes = rules.apply(path);
        const work =
          entry.mode === GITLINK ? this.#makeFolder(path, false) : this.#writeBlob(path, entry, attributes);
        if (yield* this.#attempt(path, work)) this.#list(path, entry, false);
        counter.done++;
      }
    }
    this.unsynced.folders.push(this.#placeOf(folder));
  }

  #placeOf(path: string): string {
    return join(this.#root, path.slice((this.#settings.prefix ?? "").lastIndexOf("/") + 1));
  }

  #has(id: string): boolean {
    return this.#store.isListed(Buffer.from(id, "hex"));
  }

  /**
   * Runs `work`, which creates `path`. If the name is taken or invalid on this disk, adds the path to `skipped` and
   * returns false.
   */
  *#attempt(path: string, work: Work<void>): Work<boolean> {
    try {
      yield* work;
      return true;
    } catch (error) {
      if (!hasCode(error, "EEXIST", "ENAMETOOLONG", "EILSEQ")) throw error;
      this.skipped.push({
        name: path,
        reason:
          error.code === "EEXIST" ? "another entry has this name here" : "this disk cannot hold the name",
      });
      return false;
    }
  }

  /** Creates a folder. `mayExist` is for disks that ignore case, where the trees `A` and `a` share one folder. */
  *#makeFolder(path: string, mayExist: boolean): Work<void> {
    const target = this.#placeOf(path);
    const isOurs =
      mayExist &&
      linkStatusOf(this.#fs, target)?.isDirectory() &&
      !this.entries.some(
        (entry) => entry.mode === GITLINK && entry.path.toLowerCase() === path.toLowerCase(),
      );
    if (!isOurs) this.#fs.mkdirSync(systemPath(target));
    yield;
  }

  *#writeBlob(path: string, { id, mode }: TreeEntry, attributes: Attributes): Work<void> {
    const fs = this.#fs;
    const target = systemPath(this.#placeOf(path));
    const [store, raw] = [this.#store, Buffer.from(id, "hex")];
    // The next read from the object store may overwrite `data`. No copy is needed, because the file is written before
    // that read.
    const data = (store.sizeOf(raw) as number) <= LARGE_OBJECT ? store.loadChecked(raw)?.data() : undefined;
    const large = data ? undefined : store.open(raw);
    if (!data && !large) throw store.missing([`blob ${id}`]);
    const isLink = mode === SYMLINK && this.#settings.config?.isOn("core.symlinks") !== false;
    if (isLink && data && isLinkTarget(data)) {
      if (trySymlink(fs, data, this.#placeOf(path))) return;
      this.skipped.push({ name: path, reason: NO_LINKS });
    }
    const blocks = mode === SYMLINK || !data ? undefined : this.#convert(path, id, data, attributes);
    const foreign =
      foreignConversion(attributes) ?? (data ? undefined : ownConversion(attributes, this.#settings.config));
    if (foreign && mode !== SYMLINK) this.#noteUnconverted(foreign, path);
    const fd = fs.openSync(target, "wx", mode === EXECUTABLE ? 0o777 : 0o666);
    try {
      for (const block of blocks ?? large?.blocks ?? [data as Buffer]) yield writeAll(fs, fd, block);
    } catch (error) {
      throw locateFailure(error, this.#placeOf(path));
    } finally {
      fs.closeSync(fd);
    }
    const earlier = Date.now() / 1000 - BACKDATE_SECONDS;
    fs.utimesSync(target, earlier, earlier);
    this.unsynced.files.push(this.#placeOf(path));
  }

  #convert(path: string, id: string, data: Buffer, attributes: Attributes): Iterable<Uint8Array> {
    const pointer = attributes.get("filter") === "lfs" ? parseAnyLfsPointer(data, 0, data.length) : undefined;
    if (pointer?.size === 0) {
      this.altered.set(path, { sha256: hash("sha256", "") });
      return [];
    }
    // An LFS file with extensions has its real content only after the user's extension programs have run on it. So the
    // pointer is written, for git-lfs to replace later.
    const extensions = pointer?.extensions.map(({ name }) => `lfs.extension.${name}`).join(" and ");
    if (extensions) this.#noteUnconverted(extensions, path);
    const lfsId = extensions ? undefined : pointer?.id;
    // An unlocked annexed file's blob is one line that names its git-annex key.
    const key =
      data.length < LARGEST_POINTER &&
      hasText(data, 0, data.length, "/annex/") &&
      /^\/annex\/objects\/([^/\r\n]+)\r?\n?$/.exec(decodeText(data))?.[1];
    const large =
      (lfsId && this.#settings.findLfs?.(lfsId, path)) || (key && this.#settings.findAnnexed?.(key));
    const bytes = large ? data : converted(data, id, attributes, this.#settings.config);
    if (large) this.altered.set(path, { copyOf: large });
    else if (bytes !== data) this.altered.set(path, { sha256: hash("sha256", bytes) });
    return large ? readBlocks(this.#fs, large) : [bytes];
  }

  #noteUnconverted(conversion: string, path: string): void {
    const paths = this.unconverted.get(conversion) ?? [];
    paths.push(path);
    this.unconverted.set(conversion, paths);
  }

  #list(path: string, { mode, id }: TreeEntry, isSkipped: boolean): void {
    const stat =
      isSkipped || mode === GITLINK ? [] : statFields(exactStatusOf(this.#fs, this.#placeOf(path)));
    this.entries.push({ path, mode, id, stat, stage: 0, isSkipped });
  }
}
