import type { PendingFile } from "../../base/durable/durable.js";
import { readBlocks } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { BundleRef } from "../../format/bundle/header.js";
import { BLOB } from "../../format/object/types.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import { LFS_TRANSFERS, LfsBatchClient, LfsUnavailable } from "../../network/lfs/batch-client.js";
import { withoutSecrets } from "../../network/settings/remote-url.js";
import type { RequestBody } from "../../network/transport/connection.js";
import { lfsPointerAt } from "../../repository/objects/lfs-pointers.js";
import { walkObjects } from "../../repository/walk/walk.js";
import { mapAtOnce } from "../../store/backends/store.js";
import { contentOf, type DataFile, type Part } from "../../store/records/manifest.js";
import { copyData } from "../../store/repositories/read-stored.js";
import type { StoredRepository } from "../../store/repositories/stored-repository.js";
import { readLfsConfig } from "../../transfer/remote/lfs-config.js";
import type { Remote } from "../../transfer/remote/remote.js";
import type { PushSource } from "../../transfer/remote/send-pack.js";

export interface LfsPush {
  storedRepository: StoredRepository;
  part: Part;
  source: PushSource;
  refs: BundleRef[];
  head: string | undefined;
  /** Reads and checks the LFS files, and uploads none. */
  dryRun?: boolean;
}

/**
 * Uploads the LFS files that the history of `refs` points to. The snapshot's other LFS files are not sent, as they
 * may have been purged on purpose.
 */
export async function pushLfs(
  job: Job,
  remote: Remote,
  { storedRepository, part, source: { store, shallow }, refs, head, dryRun }: LfsPush,
): Promise<{ count: number; skipped: SkippedRef[] }> {
  const files = new Map(
    (await storedRepository.readLfsList(part.lfs)).map((file) => [contentOf(file), file]),
  );
  if (files.size === 0) return { count: 0, skipped: [] };
  job.startPhase("Counting objects");
  const { objects } = await job.run(walkObjects(store, { wanted: refs.map(({ id }) => id), shallow }, job));
  const sizes = new Map<string, number>();
  for (const number of objects.included()) {
    const pointer = objects.types[number] === BLOB ? lfsPointerAt(store, objects.id(number)) : undefined;
    if (pointer && files.has(pointer.id)) sizes.set(pointer.id, pointer.size);
    await job.pause();
  }
  // The LFS files go to the server that the user named, even if the snapshot's `.lfsconfig` names another server.
  const named = readLfsConfig(store, head)?.url;
  if (named && sizes.size > 0)
    job.findings.add(
      "needs-attention",
      ".lfsconfig",
      `its .lfsconfig names ${quoteServer(withoutSecrets(named))}, where clones will look for LFS files. They were not sent there`,
    );
  const client = new LfsBatchClient(job, remote, "upload", sizes);
  job.startPhase("Pushing LFS files", sizes.size);
  const refusals = await mapAtOnce(LFS_TRANSFERS, [...sizes.keys()], async (id): Promise<SkippedRef[]> => {
    let copy: PendingFile | undefined;
    // Each file is copied to a scratch file first, so that its hash is checked before any byte is sent.
    const open = async (): Promise<RequestBody> => {
      copy?.discard();
      copy = job.scratch.createFile();
      await copyData(job, storedRepository, files.get(id) as DataFile, copy);
      const { path, size } = copy;
      return { size, blocks: () => readBlocks(job.fs, path) };
    };
    try {
      await (dryRun ? open() : client.upload(id, open));
      return [];
    } catch (error) {
      if (!(error instanceof LfsUnavailable)) throw error;
      return [{ name: `LFS object ${id}`, reason: error.message }];
    } finally {
      copy?.discard();
      job.done++;
    }
  });
  return { count: sizes.size - refusals.flat().length, skipped: refusals.flat() };
}
