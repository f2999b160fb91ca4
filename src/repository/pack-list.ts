import { join } from "node:path";
import { hasCode } from "../base/errors.js";
import { type FileSystem, listFolder, readFile, statusOf } from "../base/file-system.js";
import type { HashAlgorithm } from "../base/hash.js";
import { Pack } from "../pack/pack.js";
import { PackFiles, PackVanished } from "../pack/pack-files.js";
import { PackIndex } from "../pack/pack-index.js";

/** The packs of some object folders. A pack keeps its number for good, and new ones come last. */
export class PackList {
  /** A pack that has vanished leaves a hole. */
  readonly packs: (Pack | undefined)[] = [];
  /** Why packs could not be used, by path. */
  readonly unusable = new Map<string, { problem: string; isDamage: boolean }>();
  readonly #fs: FileSystem;
  readonly #hash: HashAlgorithm;
  readonly #folders: string[];
  readonly #files: PackFiles;

  constructor(fs: FileSystem, hash: HashAlgorithm, folders: string[], files = new PackFiles(fs)) {
    this.#fs = fs;
    this.#hash = hash;
    this.#folders = folders;
    this.#files = files;
  }

  /** Looks for new packs, and says whether the folders have changed. */
  scan(): boolean {
    const known = new Set(this.packs.map((pack) => pack?.path));
    const found: { path: string; size: number }[] = [];
    this.unusable.clear();
    for (const folder of this.#folders) {
      for (const name of listFolder(this.#fs, join(folder, "pack"))) {
        const path = join(folder, "pack", name);
        // Git gives a pack a hidden name while it writes it.
        if (!name.endsWith(".pack") || name.startsWith(".") || known.has(path)) continue;
        found.push({ path, size: statusOf(this.#fs, path)?.size ?? 0 });
      }
    }
    // Largest first, as that is where most lookups end.
    found.sort((a, b) => b.size - a.size);
    for (const { path } of found) this.#open(path);
    return found.length > this.unusable.size;
  }

  add(path: string, index: PackIndex): Pack {
    const pack = new Pack(this.#files, path, this.#hash, index);
    this.packs.push(pack);
    return pack;
  }

  /** If the error says that a pack has vanished, forgets that pack and looks for its successor. */
  recover(error: unknown): boolean {
    if (!(error instanceof PackVanished)) return false;
    const number = this.packs.findIndex((pack) => pack?.path === error.path);
    if (number >= 0) this.packs[number] = undefined;
    this.scan();
    return true;
  }

  close(): void {
    this.#files.close();
  }

  #open(path: string): void {
    const indexPath = path.replace(/pack$/, "idx");
    const mend = `\`git index-pack ${path}\``;
    const bytes = readFile(this.#fs, indexPath);
    if (!bytes) {
      const problem = `${path} has no index and was not read; ${mend} makes one`;
      if (statusOf(this.#fs, path)) this.unusable.set(path, { problem, isDamage: false });
      return;
    }
    let index: PackIndex | undefined;
    try {
      index = new PackIndex(bytes, this.#hash);
      this.add(path, index);
    } catch (error) {
      if (error instanceof PackVanished) return;
      if (!hasCode(error, "DAMAGED")) throw error;
      const advice = index ? "" : `; remove it, and ${mend} makes a new one`;
      const problem = `${index ? path : indexPath} is damaged and was not read: ${error.message}${advice}`;
      this.unusable.set(path, { problem, isDamage: true });
    }
  }
}
