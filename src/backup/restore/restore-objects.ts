import { dirname, join } from "node:path";
import { type HashAlgorithm, hashNamed } from "../../base/bytes/hash.js";
import { damaged } from "../../base/core/errors.js";
import { makeFoldersDurably, PendingFile, writeFileDurably } from "../../base/durable/durable.js";
import type { Job } from "../../base/jobs/job.js";
import type { EntryTable } from "../../format/indexer/entry-table.js";
import { layOutBareRepository } from "../../repository/gitdir/create.js";
import { PackInstallation, temporaryPack } from "../../repository/gitdir/install-pack.js";
import { lfsPath } from "../../repository/gitdir/lfs.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { mapRequests } from "../../store/backends/store.js";
import { contentOf, type Part } from "../../store/records/manifest.js";
import { idsOfRefs, type PartState } from "../../store/records/state.js";
import { copyData, proveStored } from "../../store/repositories/read-stored.js";
import type { StoredRepository } from "../../store/repositories/stored-repository.js";
import { ChainJob } from "../../transfer/verify/chain.js";

/**
 * Verifies the bundles of the main repository or a submodule, installs their packs in `gitDir`, and writes the
 * `shallow` file. Fails unless the packs hold all of `tips`. Returns the number of objects, and as `bundled` the ids
 * that the bundles' headers list as refs.
 */
export async function restoreBundles(
  parent: Job,
  storedRepository: StoredRepository,
  { bundles, hash }: Part,
  state: PartState,
  gitDir: string,
  tips: string[],
  provenPacks?: Map<string, EntryTable>,
): Promise<{ objects: number; bundled: string[] }> {
  const { fs } = parent;
  const createSpool = (): PendingFile => temporaryPack(fs, join(gitDir, "objects", "pack"));
  const job = new ChainJob({ ...parent.childOptions(), boundary: state, createSpool });
  const installed = await job.finish(async () => {
    let objects = 0;
    const bundled = new Set<string>();
    for (const bundle of bundles) {
      const proven = await proveStored(job, storedRepository, bundle, ({ header, index, incomingPack }) => {
        if (header.hash !== hash || (header.filter !== null && state.filter === null))
          throw damaged("it is not of the kind that the snapshot says");
        const pack = new PackInstallation({ fs, commonDir: gitDir }, incomingPack.spool, index);
        try {
          incomingPack.prerequisiteObjects.store.packList.closeFilesOf(`${pack.stem}.pack`);
          return pack.publish({ isPromisor: state.filter !== null, withKeepFile: false });
        } finally {
          pack.finish();
        }
      });
      objects += proven.objects;
      provenPacks?.set(proven.index.packChecksum.toString("hex"), proven.entries);
      for (const { id } of proven.header.refs) bundled.add(id);
    }
    const lacking = tips.find((id) => !job.prerequisiteObjects?.provenType(id));
    if (lacking) throw damaged(`the snapshot's bundles do not hold ${lacking}`);
    return { objects, bundled: [...bundled] };
  });
  if (state.shallow.length > 0)
    writeFileDurably(fs, join(gitDir, "shallow"), Buffer.from(`${state.shallow.join("\n")}\n`));
  return installed;
}

/**
 * Makes a bare repository in a scratch folder, with the objects of `part` (the main repository or a submodule) and no
 * refs.
 */
export async function restoreToScratch(
  job: Job,
  storedRepository: StoredRepository,
  part: Part,
  state: PartState,
): Promise<{ repository: Repository; objects: number }> {
  const gitDir = job.scratch.createFolder();
  layOutBareRepository(job.fs, gitDir, { hash: hashNamed(part.hash) as HashAlgorithm, filter: state.filter });
  const { objects } = await restoreBundles(job, storedRepository, part, state, gitDir, idsOfRefs(state.refs));
  return { repository: new Repository(job, { gitDir, commonDir: gitDir }), objects };
}

/**
 * Restores the LFS files of the main repository or a submodule, except the `unwanted` ids. Returns the ids of the
 * restored files. Each file's hash is checked as it is read.
 */
export async function restoreLfs(
  job: Job,
  storedRepository: StoredRepository,
  { lfs }: Part,
  { lfsCount }: PartState,
  gitDir: string,
  unwanted: ReadonlySet<string>,
): Promise<string[]> {
  const files = (await storedRepository.readLfsList(lfs))
    .slice(0, lfsCount)
    .filter((file) => !unwanted.has(contentOf(file)));
  if (files.length > 0) job.startPhase("Restoring LFS files", files.length);
  await mapRequests(storedRepository.store, files, async (file) => {
    const path = lfsPath(join(gitDir, "lfs", "objects"), contentOf(file));
    makeFoldersDurably(job.fs, dirname(path));
    const copy = PendingFile.beside(job.fs, path);
    try {
      await copyData(job, storedRepository, file, copy);
      copy.publish(path);
    } finally {
      copy.discard();
    }
    job.done++;
  });
  return files.map(contentOf);
}
