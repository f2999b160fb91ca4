import { basename, join } from "node:path";
import { PendingFile, syncFolder, writeFileDurably } from "../../base/durable/durable.js";
import { OwnerMark } from "../../base/durable/owner-mark.js";
import { temporaryName } from "../../base/durable/temporary-names.js";
import { type FileSystem, removeFile, statusOf } from "../../base/fs/file-system.js";
import type { PackIndex } from "../../format/pack/pack-index.js";
import type { Repository } from "./repository.js";

type Home = Pick<Repository, "fs" | "commonDir">;

export function packName(index: PackIndex): string {
  return `pack-${index.packChecksum.toString("hex")}.pack`;
}

/** The suffixes of files that describe a pack, and are useless without the pack. */
export const COMPANIONS = [".rev", ".bitmap", ".mtimes"];

export function temporaryPack(fs: FileSystem, folder: string): PendingFile {
  return PendingFile.inside(fs, folder, temporaryName.pack, 0o444);
}

/** Adds a finished pack to a repository. The pack must already be in the pack folder, under a temporary name. */
export class PackInstallation {
  readonly #repository: Home;
  readonly #folder: string;
  /** The path that the pack will have, without `.pack`. */
  readonly stem: string;
  readonly #pack: PendingFile;
  readonly #index: PendingFile;
  #keep: OwnerMark | undefined;

  /**
   * Writes the index and syncs it and the pack to disk, which is the slow part. The caller must call `finish`
   * afterwards, whether or not it calls `publish`.
   */
  constructor(repository: Home, pack: PendingFile, index: PackIndex) {
    this.#repository = repository;
    this.#folder = join(repository.commonDir, "objects", "pack");
    this.stem = join(this.#folder, packName(index).slice(0, -".pack".length));
    this.#pack = pack;
    pack.seal();
    this.#index = PendingFile.inside(
      repository.fs,
      this.#folder,
      (mark) => temporaryName.packIndex(mark, basename(this.stem)),
      0o444,
    );
    try {
      this.#index.write(index.bytes);
      this.#index.seal();
      syncFolder(repository.fs, this.#folder);
    } catch (error) {
      this.#index.discard();
      throw error;
    }
  }

  /**
   * Gives the pack and its index their final names, and returns the pack's path. With `withKeepFile`, a `.keep` file
   * protects the pack from `git gc` until `finish`, so the caller should update the refs before then.
   */
  publish({ isPromisor = false, withKeepFile = true }): string {
    const { fs } = this.#repository;
    const isNew = (suffix: string): boolean => !statusOf(fs, this.stem + suffix);
    const added = [".idx", ".pack", ".promisor"].filter(isNew);
    try {
      if (withKeepFile && isNew(".keep")) {
        this.#keep = new OwnerMark();
        writeFileDurably(
          fs,
          `${this.stem}.keep`,
          Buffer.from(`gitbale load ${process.pid} ${this.#keep.text}\n`),
        );
      }
      if (isPromisor && isNew(".promisor")) writeFileDurably(fs, `${this.stem}.promisor`, Buffer.alloc(0));
      this.#pack.publish(`${this.stem}.pack`);
      this.#index.publish(`${this.stem}.idx`);
      return `${this.stem}.pack`;
    } catch (error) {
      // Remove the files that this call has added, unless the `.idx` file is in place. Once it is, Git may already
      // depend on the pack.
      if (isNew(".idx")) for (const suffix of added) removeFile(fs, this.stem + suffix);
      throw error;
    }
  }

  finish(): void {
    this.#keep?.release();
    this.#index.discard();
    if (!this.#keep) return;
    removeFile(this.#repository.fs, `${this.stem}.keep`);
    syncFolder(this.#repository.fs, this.#folder);
  }
}
