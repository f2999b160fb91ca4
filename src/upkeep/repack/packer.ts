import { join } from "node:path";
import { makeFoldersDurably, writeFileDurably } from "../../base/durable/durable.js";
import { removeFile } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { encodeReverseIndex, encodeTimes } from "../../format/lookup/companions.js";
import type { Pack } from "../../format/pack/pack.js";
import { PackInstallation, packName, temporaryPack } from "../../repository/gitdir/install-pack.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { type NewPack, writePack } from "../../repository/packing/new-pack.js";
import type { PackSettings } from "../../repository/packing/pack-settings.js";
import type { ObjectSet } from "../../repository/walk/object-set.js";

/** When a pack is split, each part aims a little below the limit, because deltas that lose their bases make it grow. */
const MARGIN = 0.95;

export interface PackerSettings extends PackSettings {
  maxPackSize: number;
  reverseIndex: boolean;
  /** If true, packs are written to scratch files only to measure their size, and are not installed. */
  dryRun: boolean;
}

/** Writes objects from an `ObjectSet` into new packs, and installs the packs in the repository. */
export class Packer {
  /** The size in bytes of each pack made so far, by file name. */
  readonly sizes = new Map<string, number>();
  readonly #job: Job;
  readonly #repository: Repository;
  readonly #objects: ObjectSet;
  readonly #settings: PackerSettings;

  constructor(job: Job, repository: Repository, objects: ObjectSet, settings: PackerSettings) {
    this.#job = job;
    this.#repository = repository;
    this.#objects = objects;
    this.#settings = settings;
  }

  /**
   * Packs the objects, and returns the installed packs, or none in a dry run. If `times` is given, with each object's
   * modification time in seconds by object number, the packs are cruft packs.
   */
  async pack(numbers: ArrayLike<number>, times?: Uint32Array): Promise<Pack[]> {
    if (numbers.length === 0) return [];
    const whole = await this.#write(numbers, this.#settings);
    const parts =
      whole.file.size > this.#settings.maxPackSize && numbers.length > 1 ? await this.#split(whole) : [whole];
    for (const { index, file } of parts) this.sizes.set(packName(index), file.size);
    return this.#settings.dryRun ? [] : parts.map((part) => this.#install(part, times));
  }

  async #write(numbers: ArrayLike<number>, settings: PackSettings): Promise<NewPack> {
    const job = this.#job;
    const { fs, commonDir, objects: store } = this.#repository;
    const folder = join(commonDir, "objects", "pack");
    if (!this.#settings.dryRun) makeFoldersDurably(fs, folder);
    const file = this.#settings.dryRun ? job.scratch.createFile() : temporaryPack(fs, folder);
    job.defer(() => file.discard());
    return writePack(job, store, this.#objects, numbers, settings, file);
  }

  /** Splits a pack into several that fit the size limit. An object that alone exceeds the limit gets its own pack. */
  async #split({ file, index, numbers, offsets, positions }: NewPack): Promise<NewPack[]> {
    const objects = this.#objects;
    const { packList } = this.#repository.objects;
    const { maxPackSize } = this.#settings;
    const number = packList.packs.indexOf(packList.add(file.path, index));
    for (let packPosition = 0; packPosition < numbers.length; packPosition++)
      objects.place(numbers[packPosition], number, positions[packPosition]);
    const parts: NewPack[] = [];
    for (let start = 0, budget = maxPackSize * MARGIN; start < numbers.length; ) {
      let end = start + 1;
      while (end < numbers.length && offsets[end + 1] - offsets[start] <= budget) end++;
      const part = await this.#write(numbers.subarray(start, end), { ...this.#settings, reuse: "all" });
      const fits = part.file.size <= maxPackSize || end === start + 1;
      budget = fits
        ? maxPackSize * MARGIN
        : ((offsets[end] - offsets[start]) * MARGIN * maxPackSize) / part.file.size;
      if (fits) {
        part.file.seal();
        parts.push(part);
        start = end;
      } else {
        part.file.discard();
      }
    }
    packList.packs[number] = undefined;
    file.discard();
    return parts;
  }

  #install({ file, index, numbers, positions }: NewPack, times: Uint32Array | undefined): Pack {
    const { fs, hash, objects: store } = this.#repository;
    const installation = new PackInstallation(this.#repository, file, index);
    const { stem } = installation;
    try {
      if (this.#settings.reverseIndex)
        writeFileDurably(fs, `${stem}.rev`, encodeReverseIndex(positions, index, hash), 0o444);
      // An identical pack may have been a cruft pack before, so remove its `.mtimes` file.
      if (!times) removeFile(fs, `${stem}.mtimes`);
      if (times) {
        const seconds = new Uint32Array(numbers.length);
        for (let packPosition = 0; packPosition < numbers.length; packPosition++)
          seconds[positions[packPosition]] = times[numbers[packPosition]];
        writeFileDurably(fs, `${stem}.mtimes`, encodeTimes(seconds, index, hash), 0o444);
      }
      store.packList.closeFilesOf(`${stem}.pack`);
      const path = installation.publish({ withKeepFile: false });
      return store.packList.packs.find((pack) => pack?.path === path) ?? store.packList.add(path, index);
    } finally {
      installation.finish();
    }
  }
}
