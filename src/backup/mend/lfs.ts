/** Brings back the LFS files that the history names, where they are missing or have other content. */
import { createHash } from "node:crypto";
import { basename, dirname, join } from "node:path";
import { hasCode } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { makeFoldersDurably, PendingFile } from "../../base/durable/durable.js";
import { linkStatusOf, readBlocks } from "../../base/fs/file-system.js";
import { BLOB } from "../../format/object/types.js";
import { findLfsFile, lfsFolders, lfsPath } from "../../repository/gitdir/lfs.js";
import { lfsPointerAt } from "../../repository/objects/lfs-pointers.js";
import type { ObjectSet } from "../../repository/walk/object-set.js";
import { contentOf } from "../../store/records/manifest.js";
import type { ObjectPool } from "./objects/object-pool.js";
import type { ObjectSearch } from "./objects/search.js";
import { filesBelow } from "./objects/stray-files.js";
import type { Backups } from "./shared/backups.js";
import type { Repairs } from "./shared/repairs.js";
import type { DamagedWorkTree } from "./work-tree.js";

interface LackingFile {
  size: number;
  /** Its pointer's number in the search. */
  pointer: number;
  /** Set if there is a file with other content. */
  damagedPath?: string;
}

export class LfsRepair {
  /** By id. */
  readonly lacking = new Map<string, LackingFile>();
  restored = 0;
  readonly #pool: ObjectPool;
  readonly #repairs: Repairs;
  readonly #isDryRun: boolean;

  constructor(pool: ObjectPool, repairs: Repairs, isDryRun: boolean) {
    this.#pool = pool;
    this.#repairs = repairs;
    this.#isDryRun = isDryRun;
  }

  /** Each file goes in place at once, as no other repair depends on it. */
  async run({ objects }: ObjectSearch, workTrees: DamagedWorkTree[], backups: Backups): Promise<void> {
    const { job, hasLfsPointers } = this.#pool;
    if (!hasLfsPointers) return;
    job.startPhase("Checking LFS files");
    await job.run(this.#findLacking(objects));
    const byPointer = new Map(Array.from(this.lacking, ([id, { pointer }]) => [objects.hex(pointer), id]));
    for (const { top, entries = [] } of workTrees) {
      for (const entry of top ? entries : []) {
        const [id = "", path] = [byPointer.get(entry.id), join(top as string, entry.path)];
        const status = this.lacking.has(id) ? linkStatusOf(job.fs, path) : undefined;
        if (status?.isFile() && status.size === this.lacking.get(id)?.size)
          await this.#restore(id, readBlocks(job.fs, path));
      }
    }
    if (this.lacking.size > 0) await this.#restoreFromStrayFiles();
    if (this.lacking.size === 0) return;
    for await (const [storedRepository, file] of backups.lfsFiles()) {
      if (this.lacking.has(contentOf(file)))
        await backups.unlessDamaged(
          `LFS file ${contentOf(file)}`,
          this.#restore(contentOf(file), storedRepository.readData(file)),
        );
      if (this.lacking.size === 0) return;
    }
    for (const { damagedPath } of this.lacking.values()) if (damagedPath) this.#repairs.setAside(damagedPath);
  }

  /** A sound copy may lie in the LFS folder under another name, such as a sync service's or a temporary one. */
  async #restoreFromStrayFiles(): Promise<void> {
    const { job, repository } = this.#pool;
    const sizes = new Set(Array.from(this.lacking.values(), ({ size }) => size));
    const folder = lfsFolders(repository)[0];
    for (const { path, size } of [...filesBelow(job.fs, dirname(folder))]) {
      if (!sizes.has(size) || path === lfsPath(folder, basename(path).slice(0, 64))) continue;
      const id = (await job.run(this.#hashOf(path))) ?? "";
      if (this.lacking.has(id)) await this.#restore(id, readBlocks(job.fs, path));
    }
  }

  *#findLacking(objects: ObjectSet): Work<void> {
    const { repository, store, job } = this.#pool;
    const seen = new Set<string>();
    for (const pointer of objects.included()) {
      const found = objects.types[pointer] === BLOB ? lfsPointerAt(store, objects.id(pointer)) : undefined;
      yield;
      if (!found || seen.has(found.id)) continue;
      seen.add(found.id);
      job.done++;
      const path = findLfsFile(repository, found.id);
      if (path && (yield* this.#hashOf(path)) === found.id) continue;
      // One in a repository that lends its objects is not ours to move.
      const damagedPath =
        path && !store.folders.slice(1).some((folder) => path.startsWith(join(folder, "../lfs")))
          ? path
          : undefined;
      if (damagedPath) this.#repairs.note(damagedPath, "its content is not that of its name", "set aside");
      this.lacking.set(found.id, { size: found.size, pointer, damagedPath });
    }
  }

  *#hashOf(path: string): Work<string | undefined> {
    const hasher = createHash("sha256");
    try {
      for (const block of readBlocks(this.#pool.job.fs, path)) yield void hasher.update(block);
    } catch (error) {
      if (!hasCode(error, "EIO")) throw error;
    }
    return hasher.digest("hex");
  }

  async #restore(id: string, blocks: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<void> {
    const { job, repository } = this.#pool;
    const { damagedPath } = this.lacking.get(id) as LackingFile;
    const path = damagedPath ?? lfsPath(lfsFolders(repository)[0], id);
    if (!this.#isDryRun) makeFoldersDurably(repository.fs, dirname(path));
    const copy = this.#isDryRun ? undefined : PendingFile.beside(repository.fs, path);
    try {
      const hasher = createHash("sha256");
      for await (const block of blocks) {
        hasher.update(block);
        copy?.write(block);
        await job.pause();
      }
      if (hasher.digest("hex") !== id) return;
      if (copy && damagedPath) this.#repairs.keep(damagedPath);
      copy?.publish(path);
    } finally {
      copy?.discard();
    }
    this.lacking.delete(id);
    this.restored++;
  }
}
