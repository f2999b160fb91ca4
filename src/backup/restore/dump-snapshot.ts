/**
 * Makes one ordinary bundle of a snapshot, by restoring the snapshot's bundles to a temporary repository and dumping
 * that repository.
 */

import { Job, type JobOptions } from "../../base/jobs/job.js";
import { checkOptions, type OptionsOf } from "../../base/jobs/options.js";
import { watchSources } from "../../format/bundle/source.js";
import { selectNames } from "../../format/refs/patterns.js";
import { symbolic } from "../../format/refs/ref-store.js";
import { writeInitialFiles } from "../../repository/refs/initial-refs.js";
import { SNAPSHOT_CHOICE, STORE_CHOICE } from "../../store/choose.js";
import { refValues } from "../../store/records/state.js";
import { asStream, type BlockWriter, type DumpStream, runChain } from "../../transfer/dump/dump.js";
import { BUNDLE_OPTIONS, type DumpResult, withFindingsOf } from "../../transfer/dump/job.js";
import { splitRanges } from "../../transfer/dump/revision-syntax.js";
import { unrestoredContent, unsavedRefs } from "./left-behind.js";
import { restoreToScratch } from "./restore-objects.js";
import { warnOfUnusedIdentity } from "./unused-identity.js";
import { withSnapshot } from "./with-snapshot.js";

const OPTIONS = { ...STORE_CHOICE, ...SNAPSHOT_CHOICE, ...BUNDLE_OPTIONS };

export interface DumpSnapshotOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export function dumpSnapshot(options: DumpSnapshotOptions): DumpStream {
  return asStream((write, cancel) => dumpSnapshotInto(options, write, cancel));
}

/**
 * Like `dumpSnapshot`, but gives the bundle to `write`. Nothing is written until all of the snapshot's bundles are
 * verified.
 */
export async function dumpSnapshotInto(
  options: DumpSnapshotOptions,
  write: BlockWriter,
  cancel?: AbortSignal,
): Promise<DumpResult> {
  checkOptions(options, OPTIONS);
  const job = new Job(options);
  cancel?.addEventListener("abort", () => job.abort());
  watchSources(job, options.since ?? []);
  return job.finish(() =>
    withSnapshot(job, options, async (storedRepository, manifest) => {
      warnOfUnusedIdentity(job, options, [manifest]);
      const state = await storedRepository.readState(manifest);
      const [own] = state.parts;
      const label = storedRepository.describeSnapshot(manifest);
      const values = refValues(own.refs);
      const { named } = splitRanges(options.refs ?? []);
      // A mistyped name should fail before any bundle is read.
      selectNames([...named, ...(options.omit ?? [])], new Set(values.keys()), label);
      const { repository } = await restoreToScratch(job, storedRepository, manifest.parts[0], own);
      const { gitDir, hash, objects } = repository;
      if (!values.has("HEAD")) values.set("HEAD", symbolic("refs/heads/unborn/HEAD"));
      writeInitialFiles(job.fs, gitDir, { hash, values, logs: new Map(), peel: (id) => objects.peel(id) });
      if (named.length === 0) job.findings.adopt(unsavedRefs(state));
      job.findings.adopt(unrestoredContent(state));
      const result = await runChain({ ...options, ...job.childOptions(), repository: gitDir, label }, write);
      return withFindingsOf(job, result);
    }),
  );
}
