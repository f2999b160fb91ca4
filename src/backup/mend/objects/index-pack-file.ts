import { type HashAlgorithm, hasValidTrailer } from "../../../base/bytes/hash.js";
import { unlessDamaged } from "../../../base/core/errors.js";
import type { PendingFile } from "../../../base/durable/durable.js";
import { readBlocks } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import type { EntryTable } from "../../../format/indexer/entry-table.js";
import { PackIndexer } from "../../../format/indexer/indexer.js";
import { appendBases } from "../../../format/indexer/thin.js";
import type { ObjectStream } from "../../../format/object/types.js";
import { encodePackIndex, orderById, PackIndex } from "../../../format/pack/pack-index.js";
import { distinctObjects } from "../../../repository/integrity/links.js";
import type { ObjectStore } from "../../../repository/objects/object-store.js";

export interface IndexedPack {
  entries: EntryTable;
  /** Absent if the bases of some deltas are missing. Those deltas then have the type 0 in `entries`. */
  index: PackIndex | undefined;
  missingBases: string[];
  hasLfsPointers: boolean;
}

/**
 * Hashes all of a pack's objects, without a connectivity check. If `thin` is given, the pack may be a thin pack: the
 * delta bases that it lacks are read from `thin.store` and appended to `thin.file`.
 */
export async function indexPackFile(
  job: Job,
  hash: HashAlgorithm,
  path: string,
  thin?: { file: PendingFile; store: ObjectStore },
): Promise<IndexedPack> {
  const indexer = new PackIndexer(job, hash, path);
  const findBase = (id: Uint8Array): ObjectStream | undefined =>
    thin?.store.isListed(id) ? thin.store.open(id) : undefined;
  try {
    for (const block of readBlocks(job.fs, path)) await indexer.scan(block);
    let checksum = indexer.scanner.finish();
    const { entries, missingBases, borrowed, links } = await indexer.resolve(findBase);
    const found = {
      entries,
      missingBases,
      hasLfsPointers: links.some(({ lfsPointers }) => lfsPointers.length > 0),
    };
    if (missingBases.length > 0) return { ...found, index: undefined };
    if (thin && borrowed.length > 0) {
      const { ids } = distinctObjects(entries);
      const bases = borrowed.map((number) => entries.baseIds.id(number)).filter((id) => ids.find(id, 0) < 0);
      checksum = await job.run(appendBases(thin.file, entries, bases, (id) => findBase(id) as ObjectStream));
    }
    const order = orderById(entries.ids, entries.count, hash.length);
    return { ...found, index: new PackIndex(encodePackIndex(entries, order, checksum, hash), hash) };
  } finally {
    indexer.stop();
  }
}

/** Parses a pack index. Returns nothing if the index is missing or damaged. */
export function soundIndexIn(bytes: Buffer | undefined, hash: HashAlgorithm): PackIndex | undefined {
  return bytes && hasValidTrailer(bytes, hash) ? unlessDamaged(() => new PackIndex(bytes, hash)) : undefined;
}
