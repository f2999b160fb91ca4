/** Restores a project's snapshots to temporary repositories, which verifies them. They exist until the job ends. */
import { restoreToScratch } from "../../backup/restore/restore-objects.js";
import { damaged } from "../../base/core/errors.js";
import { readBlocks } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { Attachment } from "../../format/forge/metadata.js";
import { type RefValue, resolveRef } from "../../format/refs/ref-store.js";
import type { RequestBody } from "../../network/transport/connection.js";
import { contentOf, type DataFile } from "../../store/records/manifest.js";
import { refValues, type State } from "../../store/records/state.js";
import { copyData } from "../../store/repositories/read-stored.js";
import type { PushSource } from "../../transfer/remote/send-pack.js";
import { SavedMetadata } from "../history/saved-metadata.js";
import type { Snapshot } from "./find-projects.js";

export interface OpenSnapshot extends Snapshot {
  state: State;
  refs: Map<string, RefValue>;
  source: PushSource;
  objects: number;
}

export interface OpenMetadata {
  saved: SavedMetadata;
  state: State;
  /** Whether the store has the content of an attachment. */
  hasFile(file: Attachment): boolean;
  /** Runs `use` on a temporary copy of an attachment, whose hash has been checked. */
  withFile<T>(file: Attachment, use: (body: RequestBody) => Promise<T>): Promise<T>;
}

export async function refsOf(snapshot: Snapshot | undefined): Promise<Map<string, RefValue>> {
  return refValues(snapshot ? (await snapshot.repository.readState(snapshot.manifest)).parts[0].refs : []);
}

export async function openSnapshot(job: Job, snapshot: Snapshot): Promise<OpenSnapshot> {
  const state = await snapshot.repository.readState(snapshot.manifest);
  const [own] = state.parts;
  const { repository, objects } = await restoreToScratch(
    job,
    snapshot.repository,
    snapshot.manifest.parts[0],
    own,
  );
  const source = { store: repository.objects, shallow: repository.shallowCommits() };
  return { ...snapshot, state, refs: refValues(own.refs), source, objects };
}

export async function openMetadata(job: Job, snapshot: Snapshot): Promise<OpenMetadata> {
  const { repository, manifest, state, refs, source } = await openSnapshot(job, snapshot);
  const commit = resolveRef(refs, "HEAD");
  if (!commit) throw damaged(`${repository.describeSnapshot(manifest)} has no commit`);
  const list = await repository.readLfsList(manifest.parts[0].lfs);
  const files = new Map<string | undefined, DataFile>(list.map((file) => [contentOf(file), file]));
  return {
    saved: new SavedMetadata(source.store, commit),
    state,
    hasFile: ({ sha256 }) => files.has(sha256),
    async withFile({ sha256 }, use) {
      const copy = job.scratch.createFile();
      try {
        await copyData(job, repository, files.get(sha256) as DataFile, copy);
        return await use({ size: copy.size, blocks: () => readBlocks(job.fs, copy.path) });
      } finally {
        copy.discard();
      }
    },
  };
}
