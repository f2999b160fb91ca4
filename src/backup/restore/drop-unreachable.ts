/**
 * Removes the objects that a restored snapshot does not reach. The snapshot's bundles also hold the history of
 * earlier snapshots, such as a secret that was purged since, and a restore must not bring that history back.
 */
import { join } from "node:path";
import { syncFolder } from "../../base/durable/durable.js";
import { removeFile } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { BLOB } from "../../format/object/types.js";
import type { Pack } from "../../format/pack/pack.js";
import { PackInstallation, temporaryPack } from "../../repository/gitdir/install-pack.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { lfsIdOfObject } from "../../repository/objects/lfs-pointers.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { commitsAmong } from "../../repository/objects/trees.js";
import { writePack } from "../../repository/packing/new-pack.js";
import { DUMP_SETTINGS } from "../../repository/packing/pack-settings.js";
import type { ObjectSet } from "../../repository/walk/object-set.js";
import { walkObjects } from "../../repository/walk/walk.js";

export interface Reachability {
  /** The ids that the snapshot's refs, reflogs and indexes name. */
  tips: string[];
  /**
   * For a submodule: the commits that the superproject's history points to. They are kept if the submodule has them.
   */
  pinned: string[];
  /** The ids that the bundles' headers list as refs. They include the tips of earlier snapshots. */
  bundled: string[];
  hasSubmodules: boolean;
  hasLfs: boolean;
  isPartial: boolean;
}

export interface Dropped {
  objects: number;
  /** The ids of the LFS files whose pointers were all among the removed objects. */
  lfsIds: Set<string>;
  /** The submodule commits that the remaining history points to. Only looked for with `hasSubmodules`. */
  gitlinks: string[];
}

/** Replaces the packs that have unreachable objects with one pack of their reachable objects. */
export async function dropUnreachable(job: Job, gitDir: string, reach: Reachability): Promise<Dropped> {
  const nothing: Dropped = { objects: 0, lfsIds: new Set(), gitlinks: [] };
  const tips = new Set(reach.tips);
  const old = reach.bundled.filter((id) => !tips.has(id));
  if (old.length === 0 && !reach.hasSubmodules) return nothing;
  const repository = new Repository(job, { gitDir, commonDir: gitDir });
  const { fs, objects: store } = repository;
  const shallow = repository.shallowCommits();
  for (const id of commitsAmong(store, reach.pinned)) tips.add(id);
  job.startPhase("Checking links");
  try {
    // The tips of earlier snapshots are usually ancestors of the current tips. If a short walk confirms this, no object
    // is unreachable and the full walk is skipped.
    const beyond = await job.run(walkObjects(store, { wanted: old, excluded: tips, shallow }, job));
    if (beyond.objects.included().length === 0 && !reach.hasSubmodules) return nothing;
    const gitlinks = new Set<string>();
    const { objects } = await job.run(walkObjects(store, { wanted: tips, shallow, gitlinks }, job));
    const { stale, kept, dropped } = findStalePacks(store, objects);
    const lfsIds = new Set(reach.hasLfs ? dropped.flatMap((id) => lfsIdOfObject(store, id) ?? []) : []);
    for (const number of lfsIds.size > 0 ? objects.included() : []) {
      if (objects.types[number] === BLOB) lfsIds.delete(lfsIdOfObject(store, objects.id(number)) ?? "");
      await job.pause();
    }
    const folder = join(gitDir, "objects", "pack");
    let replacement: string | undefined;
    if (kept.length > 0) {
      const file = temporaryPack(fs, folder);
      job.defer(() => file.discard());
      const { index } = await writePack(job, store, objects, kept, DUMP_SETTINGS, file);
      const installation = new PackInstallation(repository, file, index);
      try {
        replacement = installation.publish({ isPromisor: reach.isPartial, withKeepFile: false });
      } finally {
        installation.finish();
      }
    }
    store.close();
    for (const { path } of stale.filter((pack) => pack.path !== replacement))
      for (const suffix of [".idx", ".pack", ".promisor"]) removeFile(fs, path.replace(/\.pack$/, suffix));
    if (stale.length > 0) syncFolder(fs, folder);
    return { objects: dropped.length, lfsIds, gitlinks: [...gitlinks] };
  } finally {
    store.close();
  }
}

/**
 * Returns the packs that have unreachable objects as `stale`, and those objects as `dropped`. `kept` lists the
 * reachable objects that only `stale` packs have, as positions in `reached`.
 */
function findStalePacks(
  store: ObjectStore,
  reached: ObjectSet,
): { stale: Pack[]; kept: number[]; dropped: Uint8Array[] } {
  const IN_STALE = 1;
  const IN_CLEAN = 2;
  const homes = new Uint8Array(reached.count);
  const stale: Pack[] = [];
  const dropped: Uint8Array[] = [];
  for (const pack of store.packList.packs) {
    if (!pack) continue;
    const numbers = Int32Array.from({ length: pack.index.count }, (_, position) =>
      reached.find(pack.index.id(position), 0),
    );
    const isStale = numbers.includes(-1);
    if (isStale) stale.push(pack);
    for (const [position, number] of numbers.entries()) {
      if (number < 0) dropped.push(Buffer.from(pack.index.id(position)));
      else homes[number] |= isStale ? IN_STALE : IN_CLEAN;
    }
  }
  return { stale, kept: [...homes.keys()].filter((number) => homes[number] === IN_STALE), dropped };
}
