/**
 * Hashes every object of the repository and its alternates, stops the `ObjectPool` from reading the damaged files, and
 * plans the repair of those files.
 */

import { basename, dirname, join } from "node:path";
import { hasCode, LocatedError, unlessDamaged } from "../../../base/core/errors.js";
import type { Work } from "../../../base/core/work.js";
import { listFolder, readFile, statusOf } from "../../../base/fs/file-system.js";
import { LARGEST_POINTER, parseLfsPointer } from "../../../format/object/lfs-pointer.js";
import type { ObjectStream } from "../../../format/object/types.js";
import { hasRightChecksum } from "../../../format/pack/checksum.js";
import type { PackIndex } from "../../../format/pack/pack-index.js";
import { COMPANIONS } from "../../../repository/gitdir/install-pack.js";
import type { Repairs } from "../shared/repairs.js";
import { indexPackFile, soundIndexIn } from "./index-pack-file.js";
import type { ObjectPool } from "./object-pool.js";
import type { PackSalvage } from "./salvage.js";

export interface ObjectDamage {
  /**
   * The ids of the objects that were in damaged or missing files, as far as known. Objects that were already salvaged
   * from a damaged pack are not listed.
   */
  damagedIds: Set<string>;
  /** The Git folders of the alternates that have damaged files. A mend changes no other repository's files. */
  damagedLenders: Set<string>;
  /** For each damaged pack, the `PackSalvage` that recovers the pack's undamaged entries. */
  salvages: PackSalvage[];
}

interface Examination extends ObjectDamage {
  pool: ObjectPool;
  repairs: Repairs;
}

export async function examineObjects(pool: ObjectPool, repairs: Repairs): Promise<ObjectDamage> {
  const { job, store } = pool;
  const found: Examination = {
    pool,
    repairs,
    damagedIds: new Set(),
    damagedLenders: new Set(),
    salvages: [],
  };
  const oldIndexes: PackIndex[] = [];
  for (const folder of store.folders) {
    const stems = listFolder(job.fs, join(folder, "pack")).flatMap(
      (name) => /^(.*)\.(?:pack|idx)$/s.exec(name)?.[1] ?? [],
    );
    for (const stem of new Set(stems)) {
      const old = await examinePack(found, join(folder, "pack", stem));
      if (old) oldIndexes.push(old);
    }
  }
  job.startPhase("Reading loose objects");
  await pool.addObjects(await job.run(examineLoose(found)));
  await pool.salvage();
  for (const index of oldIndexes)
    for (let position = 0; position < index.count; position++)
      if (!pool.isKept(index.bytes, index.idAt(position)))
        found.damagedIds.add(index.id(position).toString("hex"));
  return found;
}

/**
 * Checks a pack against its index. If they disagree and the index is readable, returns the index, which lists the
 * objects that may be lost.
 */
async function examinePack(found: Examination, stem: string): Promise<PackIndex | undefined> {
  const { pool, repairs } = found;
  const { job, store } = pool;
  const path = `${stem}.pack`;
  const indexPath = `${stem}.idx`;
  const seen = readFile(job.fs, indexPath);
  // A hidden pack without an index is still being written by another program.
  if (!seen && basename(stem).startsWith(".")) return undefined;
  const old = soundIndexIn(seen, store.hash);
  const size = statusOf(job.fs, path)?.size;
  const index = size ? await indexIfSound(pool, path) : undefined;
  if (index && old && agree(old, index)) return undefined;
  store.packList.leaveOut(path);
  if (index) {
    store.packList.add(path, index);
    if (claimForRepair(found, indexPath))
      repairs.replace(
        { path: indexPath, seen, content: index.bytes, mode: 0o444 },
        "made anew from its pack",
      );
    return old;
  }
  const problem =
    size === undefined ? "it is missing" : size === 0 ? "it is empty" : "it is damaged or cut short";
  const isKept = claimForRepair(found, path);
  const isPromisor = statusOf(job.fs, `${stem}.promisor`) !== undefined;
  if (size)
    found.salvages.push(
      pool.addDamaged(path, old, { isKept, isPromisor, keepFile: readFile(job.fs, `${stem}.keep`) }),
    );
  if (!isKept) return old;
  repairs.report(path, problem, size ? "salvaged, and set aside" : "its files were set aside");
  // The `.idx` file is removed last. If the mend is killed first, the next mend can still read from it what the pack
  // held.
  for (const suffix of [".pack", ...COMPANIONS, ".keep", ".promisor", ".idx"])
    repairs.setAside(stem + suffix);
  return old;
}

async function indexIfSound(pool: ObjectPool, path: string): Promise<PackIndex | undefined> {
  const { job, store } = pool;
  try {
    // The pack's checksum is compared first, as that is quick. A pack with a wrong checksum is spared the slow
    // indexing.
    if (!(await job.run(hasRightChecksum(job.fs, path, store.hash)))) return undefined;
    const { index, hasLfsPointers } = await indexPackFile(job, store.hash, path);
    pool.hasLfsPointers ||= hasLfsPointers;
    return index;
  } catch (error) {
    if (hasCode(error, "DAMAGED", "EIO")) return undefined;
    throw error;
  }
}

/** Checks every loose object. Returns the objects that can be read in full although their files are damaged. */
function* examineLoose(found: Examination): Work<ObjectStream[]> {
  const { job, store } = found.pool;
  const readable: ObjectStream[] = [];
  for (const hex of store.loose.allIds()) {
    // After a damaged file is excluded, `pathOf` may return an alternate's copy of the same object, which is checked
    // too.
    for (let path = store.loose.pathOf(hex); path; path = store.loose.pathOf(hex)) {
      const problem = yield* problemOfLoose(found.pool, hex, readable);
      if (!problem) break;
      store.loose.leaveOut(hex);
      found.damagedIds.add(hex);
      if (!claimForRepair(found, path)) continue;
      found.repairs.report(path, problem, "set aside");
      found.repairs.setAside(path);
    }
    job.done++;
  }
  return readable;
}

function* problemOfLoose(pool: ObjectPool, hex: string, readable: ObjectStream[]): Work<string | undefined> {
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

/**
 * Says whether a damaged file is this repository's to repair. If an alternate has the file, adds the alternate to
 * `damagedLenders` and returns false.
 */
function claimForRepair({ pool, damagedLenders }: Examination, path: string): boolean {
  const folder = dirname(dirname(path));
  const isOwn = folder === pool.store.folders[0];
  if (!isOwn) damagedLenders.add(dirname(folder));
  return isOwn;
}

/**
 * Whether the stored index of a pack has the same entries as the freshly built index. Their bytes may differ, as the
 * stored index may be of an older version.
 */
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
