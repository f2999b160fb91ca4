/** Writes and reads tar archives. An archive has the files of a folder store, so `tar -x` turns it into a store. */

import { damaged, GitbaleError } from "../../base/core/errors.js";
import type { PendingFile } from "../../base/durable/durable.js";
import { readBlocks } from "../../base/fs/file-system.js";
import { isSafePath } from "../../base/fs/safe-paths.js";
import type { Job } from "../../base/jobs/job.js";
import { diagnoseArchive, isTar } from "../../format/bundle/diagnosis.js";
import { withoutGzip } from "../../format/bundle/gzip.js";
import { FolderStore } from "./folder-store.js";
import type { Sink, Store } from "./store.js";
import { readTar, TarWriter } from "./tar.js";

/** Writes the files of one snapshot into a tar archive, in the order in which they come. */
export class TarSink implements Sink {
  readonly requestsAtOnce = 1;
  readonly #job: Job;
  readonly #writer: TarWriter;
  readonly #publish: (() => unknown) | undefined;

  /** `publish` is called once the archive is complete. */
  constructor(job: Job, write: (bytes: Buffer) => unknown, publish?: () => unknown) {
    this.#job = job;
    this.#writer = new TarWriter(write);
    this.#publish = publish;
    job.defer(() => this.#writer.abandon());
  }

  stage(): PendingFile {
    return this.#job.scratch.createFile();
  }

  async put(key: string, file: PendingFile): Promise<void> {
    await this.#writer.add(
      { name: key, type: "file", mode: 0o600, size: file.size },
      readBlocks(this.#job.fs, file.path),
    );
    file.discard();
  }

  async finish(): Promise<void> {
    await this.#writer.finish();
    await this.#publish?.();
  }
}

async function* tarBlocks(source: AsyncIterable<Uint8Array>, label: string): AsyncGenerator<Buffer> {
  let isFirst = true;
  for await (const block of withoutGzip(source, label, isTar)) {
    const wrongKind = isFirst && diagnoseArchive(block, label);
    if (wrongKind) throw wrongKind;
    isFirst = false;
    yield block;
  }
}

/** Unpacks an archive into the job's scratch folder, and opens it there. */
export async function unpackStore(
  job: Job,
  source: AsyncIterable<Uint8Array>,
  label: string,
): Promise<Store> {
  const store = new FolderStore(job.fs, job.scratch.createFolder(), label);
  let hasManifest = false;
  let isStore: boolean | undefined;
  const notABackup = (): GitbaleError =>
    new GitbaleError(
      "UNSUPPORTED",
      `${label} is a tar archive, but not a backup of gitbale's; \`tar -x\` unpacks it`,
    );
  await readTar(tarBlocks(source, label), label, async ({ name, type }, blocks) => {
    const isFolder = type === "directory";
    isStore ||= /(^|\/)(gitbale\.json$|repositories\/)/.test(name);
    hasManifest ||= /\/snapshots\/.*\.json$/.test(name);
    if (!isFolder && (type !== "file" || !isSafePath(name)))
      throw isStore ? damaged(`${label} holds '${name}', which has no place in a store`) : notABackup();
    const file = isFolder ? undefined : store.stage("");
    try {
      for await (const block of blocks) {
        file?.write(block);
        await job.pause();
      }
      // Closing the file first keeps `put` from syncing it, which a temporary copy does not need.
      file?.close();
      if (file) await store.put(name, file);
    } finally {
      file?.discard();
    }
  });
  if (isStore === false) throw notABackup();
  if (!hasManifest) throw damaged(`${label} holds no snapshot: it is cut short, or is not a backup`);
  return store;
}
