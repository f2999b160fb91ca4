import type { HashAlgorithm } from "../../../base/bytes/hash.js";
import type { Job } from "../../../base/jobs/job.js";
import type { DataFile } from "../../../store/records/manifest.js";
import { proveStored } from "../../../store/repositories/read-stored.js";
import { DamagedFile, type StoredRepository } from "../../../store/repositories/stored-repository.js";
import { ChainJob } from "../../../transfer/verify/chain.js";
import { ChainContents } from "./chain-contents.js";

export interface StoredChain {
  storedRepository: StoredRepository;
  hash: HashAlgorithm;
  bundles: DataFile[];
  /** The server's HEAD commit, whose `.lfsconfig` names the LFS server. The bundles may not hold this commit yet. */
  head: string | undefined;
}

/** Verifies the chain's bundles that `contents` does not cover yet, and adds their objects to `contents`. */
export async function readChain(
  parent: Job,
  chain: StoredChain,
  contents: ChainContents,
): Promise<ChainContents> {
  const { storedRepository, hash, bundles, head } = chain;
  const first = contents.bundleCount;
  const job = new ChainJob(parent.childOptions());
  try {
    return await job.finish(async () => {
      const prerequisiteObjects = job.prerequisiteObjectsFor(hash.name);
      prerequisiteObjects.addIds(contents);
      for (let position = first; position < bundles.length; position++) {
        const proven = await proveStored(job, storedRepository, bundles[position]);
        contents.add(proven);
        contents.endAt(bundles.slice(0, position + 1));
        // The server's HEAD may be in none of the bundles. So the `.lfsconfig` of each bundle's first ref is recorded
        // too. That ref is usually the HEAD of the backup that wrote the bundle.
        contents.lfs.noteHead(prerequisiteObjects.store, proven.header.refs[0]?.id);
      }
      contents.lfs.noteHead(prerequisiteObjects.store, head);
      return contents;
    });
  } catch (error) {
    // A bundle that was written from a repository on disk may have deltas against objects in earlier bundles. The cache
    // has only the ids of those objects, and not their content, so the chain is read again from its first bundle.
    if (!(error instanceof DamagedFile) || first === 0) throw error;
    return readChain(parent, chain, new ChainContents(hash));
  }
}
