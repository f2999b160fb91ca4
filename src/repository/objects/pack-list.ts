import { basename, dirname, join } from "node:path";
import { type HashAlgorithm, hasValidTrailer } from "../../base/bytes/hash.js";
import { damaged, hasCode, prefixDamage } from "../../base/core/errors.js";
import { KiB } from "../../base/core/limits.js";
import { quoted } from "../../base/findings/remedy.js";
import { type FileSystem, ifPresent, linkStatusOf, listFolder, statusOf } from "../../base/fs/file-system.js";
import { PagedFile } from "../../base/fs/paged-file.js";
import { Pack } from "../../format/pack/pack.js";
import { PackFiles, PackVanished } from "../../format/pack/pack-files.js";
import { PackIndex } from "../../format/pack/pack-index.js";

const SMALLEST_PAGED_INDEX = 256 * KiB;
const MOST_PAGED_INDEXES = 4;

/** The packs in a repository's object folders. A pack's number in the list never changes, and new packs go last. */
export class PackList {
  /** The packs by number. The slot of a pack that was deleted or left out is `undefined`. */
  readonly packs: (Pack | undefined)[] = [];
  /** Why packs could not be used, by path. */
  readonly unusable = new Map<string, { problem: string; isDamage: boolean }>();
  readonly #fs: FileSystem;
  readonly #hash: HashAlgorithm;
  readonly #folders: string[];
  readonly #files: PackFiles;
  readonly #indexFiles: PagedFile[] = [];
  readonly #leftOut = new Set<string>();

  constructor(fs: FileSystem, hash: HashAlgorithm, folders: string[], files = new PackFiles(fs)) {
    this.#fs = fs;
    this.#hash = hash;
    this.#folders = folders;
    this.#files = files;
  }

  /** Adds any new packs to the list. Returns true if it added a pack, or if a pack vanished during the scan. */
  scan(): boolean {
    const known = new Set(this.packs.map((pack) => pack?.path));
    const found: { path: string; size: number }[] = [];
    this.unusable.clear();
    for (const folder of this.#folders) {
      for (const name of listFolder(this.#fs, join(folder, "pack"))) {
        const path = join(folder, "pack", name);
        if (!name.endsWith(".pack") || known.has(path) || this.#leftOut.has(path)) continue;
        found.push({ path, size: statusOf(this.#fs, path)?.size ?? 0 });
      }
    }
    // Put the largest packs first, since most lookups find their object there.
    found.sort((a, b) => b.size - a.size);
    const count = this.packs.length;
    for (const { path } of found) {
      this.#open(path);
      // A killed `git repack` may leave a pack whose name starts with a dot. Git reads such packs, so gitbale does too,
      // but does not report one that is unusable.
      if (basename(path).startsWith(".")) this.unusable.delete(path);
    }
    // A pack that vanished during the scan may have been renamed, so the caller should scan again.
    return this.packs.length > count || found.some(({ path }) => !linkStatusOf(this.#fs, path));
  }

  add(path: string, index: PackIndex, start = 0): Pack {
    const pack = new Pack(this.#files, path, this.#hash, index, start);
    this.packs.push(pack);
    return pack;
  }

  /** Ignores a pack from now on, because the pack or its index is damaged. */
  leaveOut(path: string): void {
    const number = this.packs.findIndex((pack) => pack?.path === path);
    this.packs[number]?.index.file?.close();
    if (number >= 0) this.packs[number] = undefined;
    this.#files.close(path);
    this.#leftOut.add(path);
  }

  get hasOutsidePacks(): boolean {
    return this.packs.some(
      (pack) => pack && !(pack.path.endsWith(".pack") && this.#folders.includes(dirname(dirname(pack.path)))),
    );
  }

  /** If `error` says that a pack has vanished, drops that pack, scans for new packs and returns true. */
  recover(error: unknown): boolean {
    if (!(error instanceof PackVanished)) return false;
    const number = this.packs.findIndex((pack) => pack?.path === error.path);
    if (number >= 0) this.packs[number] = undefined;
    this.scan();
    return true;
  }

  /** Reads every index to its end, to find those that are damaged. */
  checkIndexes(): void {
    for (const pack of this.packs) {
      try {
        pack?.index.file?.needAll();
      } catch (error) {
        if (!hasCode(error, "DAMAGED")) throw error;
        this.unusable.set((pack as Pack).path, { problem: error.message, isDamage: true });
      }
    }
  }

  /**
   * Closes the files of a pack and its index, because Windows cannot replace an open file. The index is first read into
   * memory, so the pack stays readable.
   */
  closeFilesOf(path: string): void {
    const number = this.packs.findIndex((pack) => pack?.path === path);
    const file = this.packs[number]?.index.file;
    try {
      file?.needAll();
    } catch (error) {
      if (!hasCode(error, "DAMAGED")) throw error;
      file?.close();
      this.packs[number] = undefined;
    }
    this.#files.close(path);
  }

  close(): void {
    for (const index of this.#indexFiles) index.close();
    this.#files.close();
  }

  #open(path: string): void {
    try {
      const index = ifPresent(() => this.#openIndex(path));
      const problem = `${path} has no index and was not read; ${mend(path)} makes one`;
      if (index) this.#addChecked(path, index);
      else if (statusOf(this.#fs, path)) this.unusable.set(path, { problem, isDamage: false });
    } catch (error) {
      if (error instanceof PackVanished) return;
      if (!hasCode(error, "DAMAGED")) throw error;
      this.unusable.set(path, { problem: error.message, isDamage: true });
    }
  }

  #addChecked(path: string, index: PackIndex): void {
    try {
      this.add(path, index);
    } catch (error) {
      // The index may be the damaged file. Reading all of it checks its checksum, and throws if so.
      index.file?.needAll();
      throw prefixDamage(error, `${path} is damaged and was not read`, path);
    }
  }

  /**
   * Opens a pack's index. The first few large indexes are read page by page as lookups need, to keep small jobs fast.
   */
  #openIndex(packPath: string): PackIndex {
    const path = packPath.replace(/pack$/, "idx");
    const broken = (why: string): Error =>
      damaged(`${path} is damaged (${why}); ${mend(packPath)} makes a new one`, path);
    const file = new PagedFile(this.#fs, path, (bytes) => {
      if (!hasValidTrailer(bytes, this.#hash)) throw broken("its checksum is wrong");
    });
    let index: PackIndex;
    try {
      if (file.bytes.length < SMALLEST_PAGED_INDEX || this.#indexFiles.length === MOST_PAGED_INDEXES)
        file.needAll();
      try {
        index = new PackIndex(file.bytes, this.#hash, file.isWhole ? undefined : file);
      } catch (error) {
        throw hasCode(error, "DAMAGED") ? broken(error.message) : error;
      }
    } catch (error) {
      file.close();
      throw error;
    }
    if (!file.isWhole) this.#indexFiles.push(file);
    return index;
  }
}

function mend(pack: string): string {
  return quoted(["gitbale", "indexpack", pack]);
}
