import type { Job } from "../base/jobs/job.js";
import { resolveRef } from "../format/refs/ref-store.js";
import type { ReadSource } from "../repository/gitdir/read-source.js";
import { contentOf, type Manifest } from "../store/records/manifest.js";
import { refValues } from "../store/records/state.js";
import { copyData, proveStored } from "../store/repositories/read-stored.js";
import type { StoredRepository } from "../store/repositories/stored-repository.js";
import type { IndexCache } from "./index-cache.js";
import { type ChainLink, openChain } from "./indexed-chain.js";

/**
 * Opens a snapshot's main repository for reading. Its refs are read now, and its bundles only when objects are needed.
 */
export async function snapshotSource(
  job: Job,
  cache: IndexCache,
  storedRepository: StoredRepository,
  manifest: Manifest,
): Promise<ReadSource> {
  const [part] = manifest.parts;
  const { parts, uncommitted } = await storedRepository.readState(manifest);
  const [state] = parts;
  const refs = refValues(state.refs);
  const links = part.bundles.map(
    (bundle): ChainLink => ({
      // An encrypted bundle gets no cache key, since a cached pack index would reveal its object ids.
      key: bundle.content === undefined ? bundle.sha256 : undefined,
      path: storedRepository.store.localPath?.(storedRepository.dataKey(bundle)),
      prove: (chain) => proveStored(chain, storedRepository, bundle),
    }),
  );

  async function fetchLfs(ids: string[]): Promise<Map<string, string>> {
    const wanted = new Set(ids);
    const files = (await storedRepository.readLfsList(part.lfs)).filter((file) =>
      wanted.has(contentOf(file)),
    );
    const paths = new Map<string, string>();
    for (const file of files) {
      const copy = job.scratch.createFile();
      try {
        await copyData(job, storedRepository, file, copy);
      } finally {
        copy.close();
      }
      paths.set(contentOf(file), copy.path);
    }
    return paths;
  }

  return {
    label: storedRepository.describeSnapshot(manifest),
    home: storedRepository.store.localPath?.(""),
    refs,
    brokenRefs: [],
    head: resolveRef(refs, "HEAD"),
    shallow: new Set(state.shallow),
    isPartial: state.filter !== null,
    hasUncommittedWork: Boolean(uncommitted),
    openObjects: () => openChain(job, cache, part.hash, links, { boundary: state }),
    fetchLfs: part.lfs ? fetchLfs : undefined,
  };
}
