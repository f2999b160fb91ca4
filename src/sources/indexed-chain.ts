import type { HashName } from "../base/bytes/hash.js";
import { hasCode } from "../base/core/errors.js";
import { readBlocks } from "../base/fs/file-system.js";
import type { Job } from "../base/jobs/job.js";
import { isGzip } from "../format/bundle/diagnosis.js";
import type { BundleHeader } from "../format/bundle/header.js";
import type { PrerequisiteObjects } from "../repository/integrity/prerequisite-objects.js";
import type { ObjectStore } from "../repository/objects/object-store.js";
import type { ProvenMessage } from "../transfer/load/3-index-pack.js";
import { ChainJob, type ChainOptions } from "../transfer/verify/chain.js";
import type { CachedPack, IndexCache } from "./index-cache.js";

export interface ChainLink {
  /** The bundle's cache key, a hash of its content. If it is undefined, the bundle is not cached. */
  key: string | undefined;
  /** The bundle's path, if it is stored as a plain local file, from which its pack can be read in place. */
  path?: string;
  /**
   * The bundle's header. If given, the bundle's prerequisites are checked even on a cache hit, as Git may since have
   * pruned them from the repository that supplies them.
   */
  header?: BundleHeader;
  prove(job: ChainJob): Promise<ProvenMessage>;
}

/**
 * Opens the objects of a chain of bundles. Each bundle is verified the first time, and later read with its cached
 * index.
 */
export async function openChain(
  parent: Job,
  cache: IndexCache,
  hash: HashName,
  links: ChainLink[],
  options: Pick<ChainOptions, "repository" | "boundary">,
): Promise<ObjectStore> {
  const job = new ChainJob({ ...parent.childOptions(), ...options });
  parent.defer(() => job.close());
  const prerequisiteObjects = job.prerequisiteObjectsFor(hash);
  for (const link of links) {
    const cached = link.key === undefined ? undefined : cache.find(link.key, prerequisiteObjects.store.hash);
    if (cached && link.header) await job.run(prerequisiteObjects.provePrerequisites(link.header));
    if (cached && adopt(job, prerequisiteObjects, link, cached)) continue;
    const { index, incomingPack, objects } = await link.prove(job);
    // The pack can be read straight from the bundle file only if it was not thin. A thin pack has had its missing bases
    // appended, so the index no longer fits the bundle, and the completed pack is cached too.
    const isInPlace = link.path !== undefined && index.count === objects && packStart(job, link.path) > 0;
    if (link.key !== undefined)
      await cache.add(link.key, index, isInPlace ? undefined : incomingPack.spool.path);
  }
  parent.findings.adopt(job.findings.all);
  return prerequisiteObjects.store;
}

function adopt(
  job: Job,
  prerequisiteObjects: PrerequisiteObjects,
  { path }: ChainLink,
  { index, copy }: CachedPack,
): boolean {
  try {
    if (copy) prerequisiteObjects.addKnownPack(copy, index, 0);
    else if (path) prerequisiteObjects.addKnownPack(path, index, packStart(job, path));
    return (copy ?? path) !== undefined;
  } catch (error) {
    if (hasCode(error, "DAMAGED", "CHANGED", "ENOENT")) return false;
    throw error;
  }
}

/** Where a bundle file's pack begins, or 0 if the file is compressed. */
export function packStart({ fs }: Job, path: string): number {
  let position = 0;
  let last = 0;
  for (const block of readBlocks(fs, path)) {
    if (position === 0 && isGzip(block)) return 0;
    if (last === 10 && block[0] === 10) return position + 1;
    const end = block.indexOf("\n\n");
    if (end >= 0) return position + end + 2;
    position += block.length;
    last = block[block.length - 1];
  }
  return 0;
}
