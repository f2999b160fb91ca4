/** Hashes every stored object, and takes damaged files out of the pool. */

import { basename, dirname, join } from "node:path";
import { hasCode, LocatedError, unlessDamaged } from "../../../base/core/errors.js";
import type { Work } from "../../../base/core/work.js";
import { listFolder, readFile, statusOf } from "../../../base/fs/file-system.js";
import { LARGEST_POINTER, parseLfsPointer } from "../../../format/object/lfs-pointer.js";
import type { ObjectStream } from "../../../format/object/types.js";
import { hasRightChecksum } from "../../../format/pack/checksum.js";
import type { PackIndex } from "../../../format/pack/pack-index.js";
import { COMPANIONS } from "../../../repository/gitdir/install-pack.js";
import { problemOf, type Repairs } from "../shared/repairs.js";
import { indexPackFile, soundIndexIn } from "./index-pack-file.js";
import type { ObjectPool } from "./object-pool.js";
import type { PackSalvage } from "./salvage.js";

export class Examination {
  /** What damaged and missing files are known to have held, and salvage has not given back at once. */
  readonly damagedIds = new Set<string>();
  readonly #oldIndexes: PackIndex[] = [];
  /** The Git folders of damaged repositories that lend objects to this one. */
  readonly damagedLenders = new Set<string>();
  readonly salvages: PackSalvage[] = [];
  readonly #pool: ObjectPool;
  readonly #repairs: Repairs;

  constructor(pool: ObjectPool, repairs: Repairs) {
    this.#pool = pool;
    this.#repairs = repairs;
  }

  async run(): Promise<void> {
    const { job, store } = this.#pool;
    for (const folder of store.folders) {
      const stems = listFolder(job.fs, join(folder, "pack")).flatMap(
        (name) => /^(.*)\.(?:pack|idx)$/s.exec(name)?.[1] ?? [],
      );
      for (const stem of new Set(stems)) await this.#examinePack(join(folder, "pack", stem));
    }
    job.startPhase("Reading loose objects");
    await this.#pool.addObjects(await job.run(this.#examineLoose()));
    await this.#pool.salvage();
    for (const index of this.#oldIndexes)
      for (let position = 0; position < index.count; position++)
        if (!this.#pool.isKept(index.bytes, index.idAt(position)))
          this.damagedIds.add(index.id(position).toString("hex"));
  }

  async #examinePack(stem: string): Promise<void> {
    const pool = this.#pool;
    const { job, store } = pool;
    const [path, indexPath] = [`${stem}.pack`, `${stem}.idx`];
    const seen = readFile(job.fs, indexPath);
    // Another program's pack that is still being written.
    if (!seen && basename(stem).startsWith(".")) return;
    const old = soundIndexIn(seen, store.hash);
    const size = statusOf(job.fs, path)?.size;
    const index = size ? await this.#indexIfSound(path) : undefined;
    if (index && old && agree(old, index)) return;
    store.packList.leaveOut(path);
    if (old) this.#oldIndexes.push(old);
    if (index) {
      store.packList.add(path, index);
      if (!this.#isOwn(indexPath, problemOf(seen), "made anew from its pack")) return;
      this.#repairs.rewrite({ path: indexPath, seen, content: index.bytes, mode: 0o444 });
      return;
    }
    const problem =
      size === undefined ? "it is missing" : size === 0 ? "it is empty" : "it is damaged or cut short";
    const isOwn = this.#isOwn(path, problem, size ? "salvaged, and set aside" : "its files were set aside");
    const isPromisor = statusOf(job.fs, `${stem}.promisor`) !== undefined;
    if (size)
      this.salvages.push(
        pool.addDamaged(path, old, { isKept: isOwn, isPromisor, keepFile: readFile(job.fs, `${stem}.keep`) }),
      );
    // The pack goes first. If the run is killed, its index still tells what it held.
    if (isOwn)
      for (const suffix of [".pack", ...COMPANIONS, ".keep", ".promisor", ".idx"])
        this.#repairs.setAside(stem + suffix);
  }

  async #indexIfSound(path: string): Promise<PackIndex | undefined> {
    const pool = this.#pool;
    const { job, store } = pool;
    try {
      // That is quick, and spares a damaged pack the slow part.
      if (!(await job.run(hasRightChecksum(job.fs, path, store.hash)))) return undefined;
      const { index, hasLfsPointers } = await indexPackFile(job, store.hash, path);
      pool.hasLfsPointers ||= hasLfsPointers;
      return index;
    } catch (error) {
      if (hasCode(error, "DAMAGED", "EIO")) return undefined;
      throw error;
    }
  }

  /** Returns the objects that are whole though their files are not. */
  *#examineLoose(): Work<ObjectStream[]> {
    const { job, store } = this.#pool;
    const readable: ObjectStream[] = [];
    for (const hex of store.loose.allIds()) {
      for (let path = store.loose.pathOf(hex); path; path = store.loose.pathOf(hex)) {
        const problem = yield* this.#problemOfLoose(hex, readable);
        if (!problem) break;
        store.loose.leaveOut(hex);
        this.damagedIds.add(hex);
        if (this.#isOwn(path, problem, "set aside")) this.#repairs.setAside(path);
      }
      job.done++;
    }
    return readable;
  }

  *#problemOfLoose(hex: string, readable: ObjectStream[]): Work<string | undefined> {
    const pool = this.#pool;
    try {
      const object = pool.store.openLoose(Buffer.from(hex, "hex"));
      if (!object) return undefined;
      const { hadGarbageAtEnd } = pool.store.loose;
      for (const block of object.blocks) {
        if (object.size < LARGEST_POINTER && parseLfsPointer(Buffer.from(block), 0, block.length))
          pool.hasLfsPointers = true;
        yield;
      }
      if (hadGarbageAtEnd) readable.push(object);
      return hadGarbageAtEnd ? "it has garbage at its end" : undefined;
    } catch (error) {
      if (hasCode(error, "EIO")) return "the disk cannot read it";
      if (!hasCode(error, "DAMAGED")) throw error;
      return error instanceof LocatedError ? error.problem : error.message;
    }
  }

  /** Reports a damaged file. One that is borrowed is another repository's to change. */
  #isOwn(path: string, problem: string, remedy: string): boolean {
    const { store } = this.#pool;
    const folder = dirname(dirname(path));
    if (folder === store.folders[0]) this.#repairs.note(path, problem, remedy);
    else this.damagedLenders.add(dirname(folder));
    return folder === store.folders[0];
  }
}

/** An index of an older version has other bytes. */
function agree(stored: PackIndex, fresh: PackIndex): boolean {
  if (stored.bytes.equals(fresh.bytes)) return true;
  if (stored.count !== fresh.count || !stored.packChecksum.equals(fresh.packChecksum)) return false;
  for (let position = 0; position < fresh.count; position++) {
    const isSame =
      stored.find(fresh.id(position), 0) >= 0 &&
      stored.id(position).equals(fresh.id(position)) &&
      unlessDamaged(() => stored.offset(position)) === fresh.offset(position) &&
      (!stored.hasCrcs || stored.crc(position) === fresh.crc(position));
    if (!isSame) return false;
  }
  return true;
}
