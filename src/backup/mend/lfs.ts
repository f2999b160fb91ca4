/** Brings back the LFS files that the history names, where they are missing or have other content. */
import { createHash } from "node:crypto";
import { basename, dirname, join } from "node:path";
import { hasCode } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { makeFoldersDurably, PendingFile } from "../../base/durable/durable.js";
import { type FileSystem, linkStatusOf, readBlocks } from "../../base/fs/file-system.js";
import { BLOB } from "../../format/object/types.js";
import { findLfsFile, lfsFolders, lfsPath } from "../../repository/gitdir/lfs.js";
import { lfsPointerAt } from "../../repository/objects/lfs-pointers.js";
import type { ObjectSet } from "../../repository/walk/object-set.js";
import { contentOf } from "../../store/records/manifest.js";
import type { Blocks } from "../restore/folder-writer.js";
import type { ObjectPool } from "./objects/object-pool.js";
import { filesBelow } from "./objects/stray-files.js";
import type { Backups } from "./shared/backups.js";
import type { Repairs } from "./shared/repairs.js";
import type { DamagedWorkTree } from "./work-tree.js";

interface LackingFile {
  size: number;
  /** The position of the file's pointer blob in `ObjectSearch.objects`. */
  pointer: number;
  /** The path of the repository's copy, if that copy exists and has the wrong content. */
  damagedPath?: string;
}

export interface LfsOutcome {
  /** How many files were brought back. */
  restored: number;
  /** The files that are still missing or damaged, by id. */
  lacking: Map<string, LackingFile>;
}

/**
 * Looks for each missing or damaged LFS file in the work trees, then under other names in the LFS folder, then in the
 * backups. A file that is found goes in place at once, without waiting for `Repairs.apply`, as no other repair depends
 * on LFS files.
 */
export async function mendLfsFiles(
  pool: ObjectPool,
  repairs: Repairs,
  objects: ObjectSet,
  workTrees: DamagedWorkTree[],
  backups: Backups,
): Promise<LfsOutcome> {
  const { job, repository } = pool;
  if (!pool.hasLfsPointers) return { restored: 0, lacking: new Map() };
  job.startPhase("Checking LFS files");
  const lacking = await job.run(findLacking(pool, repairs, objects));
  const total = lacking.size;
  const restore = async (id: string, blocks: Blocks): Promise<void> => {
    if (await putInPlace(pool, repairs, id, lacking.get(id)?.damagedPath, blocks)) lacking.delete(id);
  };

  const byPointer = new Map(Array.from(lacking, ([id, { pointer }]) => [objects.hex(pointer), id]));
  for (const { top, entries = [] } of workTrees) {
    for (const entry of top ? entries : []) {
      const id = byPointer.get(entry.id) ?? "";
      const path = join(top as string, entry.path);
      const status = lacking.has(id) ? linkStatusOf(job.fs, path) : undefined;
      if (status?.isFile() && status.size === lacking.get(id)?.size)
        await restore(id, readBlocks(job.fs, path));
    }
  }
  if (lacking.size > 0) {
    // A sound copy may lie in the LFS folder under another name, such as a temporary name or one from a sync service.
    const sizes = new Set(Array.from(lacking.values(), ({ size }) => size));
    const folder = lfsFolders(repository)[0];
    for (const { path, size } of [...filesBelow(job.fs, dirname(folder))]) {
      if (!sizes.has(size) || path === lfsPath(folder, basename(path).slice(0, 64))) continue;
      const id = await job.run(hashOf(job.fs, path));
      if (lacking.has(id)) await restore(id, readBlocks(job.fs, path));
    }
  }
  for await (const [storedRepository, file] of lacking.size > 0 ? backups.lfsFiles() : []) {
    const id = contentOf(file);
    if (lacking.has(id))
      await backups.unlessDamaged(`LFS file ${id}`, restore(id, storedRepository.readData(file)));
    if (lacking.size === 0) break;
  }
  for (const { damagedPath } of lacking.values()) if (damagedPath) repairs.setAside(damagedPath);
  return { restored: total - lacking.size, lacking };
}

function* findLacking(
  { repository, store, job }: ObjectPool,
  repairs: Repairs,
  objects: ObjectSet,
): Work<Map<string, LackingFile>> {
  const lacking = new Map<string, LackingFile>();
  const seen = new Set<string>();
  for (const pointer of objects.included()) {
    const found = objects.types[pointer] === BLOB ? lfsPointerAt(store, objects.id(pointer)) : undefined;
    yield;
    if (!found || seen.has(found.id)) continue;
    seen.add(found.id);
    job.done++;
    const path = findLfsFile(repository, found.id);
    if (path && (yield* hashOf(job.fs, path)) === found.id) continue;
    // A damaged file in an alternate belongs to another repository, and stays where it is.
    const isBorrowed = store.folders.slice(1).some((folder) => path?.startsWith(join(folder, "../lfs")));
    const damagedPath = isBorrowed ? undefined : path;
    if (damagedPath) repairs.report(damagedPath, "its content is not that of its name", "set aside");
    lacking.set(found.id, { size: found.size, pointer, damagedPath });
  }
  return lacking;
}

/** The SHA-256 of as much of a file as the disk can read. */
function* hashOf(fs: FileSystem, path: string): Work<string> {
  const hasher = createHash("sha256");
  try {
    for (const block of readBlocks(fs, path)) yield void hasher.update(block);
  } catch (error) {
    if (!hasCode(error, "EIO")) throw error;
  }
  return hasher.digest("hex");
}

/**
 * Stores `blocks` as the LFS file `id` if their SHA-256 is `id`, and returns whether the hash matched. A dry run only
 * hashes them.
 */
async function putInPlace(
  { job, repository, isDryRun }: ObjectPool,
  repairs: Repairs,
  id: string,
  damagedPath: string | undefined,
  blocks: Blocks,
): Promise<boolean> {
  const path = damagedPath ?? lfsPath(lfsFolders(repository)[0], id);
  if (!isDryRun) makeFoldersDurably(repository.fs, dirname(path));
  const copy = isDryRun ? undefined : PendingFile.beside(repository.fs, path);
  try {
    const hasher = createHash("sha256");
    for await (const block of blocks) {
      hasher.update(block);
      copy?.write(block);
      await job.pause();
    }
    if (hasher.digest("hex") !== id) return false;
    if (copy && damagedPath) repairs.keepCopy(damagedPath);
    copy?.publish(path);
    return true;
  } finally {
    copy?.discard();
  }
}
