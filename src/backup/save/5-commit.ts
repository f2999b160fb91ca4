/** Step 5: writes the manifest, which makes the snapshot exist, and then updates the store's catalog. */
import { Limit } from "../../base/core/limits.js";
import { type Finding, isLoss } from "../../base/findings/findings.js";
import type { Job } from "../../base/jobs/job.js";
import { putBytes, totalSize } from "../../store/backends/store.js";
import { encodeWithChecksum, type Manifest } from "../../store/records/manifest.js";
import { countRefs } from "../../store/records/state.js";
import { Acceptances, noteOfAccepted } from "../../store/repositories/acceptances.js";
import { Catalog } from "../../store/repositories/catalog.js";
import { commitManifest } from "../../store/repositories/commit-manifest.js";
import type { Written } from "./4-write-files.js";
import type { Changes } from "./changes/compare.js";
import { snapshotsBeforeLoss, withKeptSnapshot } from "./changes/kept-snapshots.js";
import { compareOmissions } from "./changes/new-omissions.js";
import type { NewSnapshot, PlaceInStore } from "./destination.js";
import type { BackupTask } from "./options.js";
import type { Acquired, Source } from "./source/source.js";

export interface TakenSnapshot {
  id: string;
  name: string;
  time: string;
  /**
   * `full` if the main repository's objects began a new chain of bundles, `incremental` if the last snapshot's chain
   * was extended, and `unchanged` if that chain had all the objects already.
   */
  kind: "full" | "incremental" | "unchanged";
  /** Whether uncommitted work was saved too. */
  uncommitted: boolean;
  refs: number;
  /** The objects in new bundles. */
  objects: number;
  addedBytes: number;
  /**
   * The size of the bundles that this backup did not have to write, because it reuses bundles stored for other
   * repositories.
   */
  sharedBytes: number;
  /**
   * @internal The hashes of the bundles that the backup has written, for forks to reuse. Only set if the backup was
   * given a `SharingPlan`.
   */
  written?: string[];
}

/** The results of steps 1 to 4. */
interface Steps {
  time: string;
  source: Source;
  snapshot: NewSnapshot;
  acquired: Acquired;
  changes: Changes;
  written: Written;
}

/**
 * A manifest that is not written yet, with the accepted losses to record and the findings to report once it is written.
 */
export interface Draft extends Steps {
  manifest: Manifest;
  bytes: Buffer;
  /** The accepted losses, as the catalog records them. */
  accepted: string[] | undefined;
  /** The source's findings, with one note in place of the accepted losses. */
  findings: Finding[];
}

/** Builds the manifest in memory, and works out which losses `--accept-missing` covers. It writes nothing. */
export async function draftManifest(job: Job, steps: Steps, { acceptMissing }: BackupTask): Promise<Draft> {
  const { time, source, snapshot, acquired, changes, written } = steps;
  const { id, writer, last, inStore } = snapshot;
  const losses = source.findings.all.filter(isLoss);
  const acceptances = new Acceptances(inStore?.entry?.accepted, writer.recipients?.salt.toString("hex"));
  const known = new Set(
    await acceptances.coveredAmong(losses, async () => last?.losses() ?? { accepted: 0 }),
  );
  // An LFS file that the clone never downloaded counts as an accepted loss in this snapshot, but the catalog does not
  // remember it as accepted. If a later checkout needs the file, its absence must be reported.
  const isUnfetched = (loss: Finding): boolean =>
    loss.kind === "missing-lfs-file" && written.unfetchedLfs.has(loss.id as string);
  const lasting = losses.filter((loss) => known.has(loss) || (acceptMissing && !isUnfetched(loss)));
  const accepted = new Set([...lasting, ...losses.filter(isUnfetched)]);
  const manifest: Manifest = {
    format: writer.format.version,
    id,
    name: writer.keys.name,
    time,
    source: source.origin,
    encryption: writer.recipients?.encryption ?? null,
    skipped: losses.length,
    accepted: accepted.size || undefined,
    refs: countRefs(source.parts[0].state),
    omitted: compareOmissions(source.omission, snapshot).digests,
    ...(last && (await snapshotsBeforeLoss(job, last, source, acquired))),
    lastWithMissing: changes.lastSeen.snapshotsBefore(
      losses.filter((loss) => !isUnfetched(loss)),
      (loss) => acceptances.isOnlyByName(loss) && known.has(loss),
    ),
    movedFrom: changes.movedFrom,
    marksReplaced: true,
    metadata: source.metadata,
    ...written.files,
  };
  const bytes = encodeWithChecksum(manifest);
  new Limit("GITBALE_MAX_MANIFEST_SIZE").check(bytes.length, "the size of the snapshot's manifest");
  await job.pause();
  const findings = [
    ...source.findings.all.filter((each) => !accepted.has(each)).map((each) => withKeptSnapshot(each, last)),
    ...noteOfAccepted(lasting.filter((loss) => !isUnfetched(loss))),
  ];
  return { ...steps, manifest, bytes, accepted: acceptances.encode(lasting), findings };
}

/** Writes the drafted manifest, updates the catalog and the cache, and returns a summary of the snapshot. */
export async function commit(job: Job, draft: Draft, { sharing }: BackupTask): Promise<TakenSnapshot> {
  const { manifest, bytes } = draft;
  const { id, name, time } = manifest;
  const { writer, inStore } = draft.snapshot;
  if (inStore) {
    await commitManifest(inStore.stored, manifest, bytes, inStore.lock);
    await updateCatalog(inStore, name, draft.accepted);
    await draft.acquired.parts[0].remember?.(manifest.parts[0].bundles);
  } else await putBytes(writer.sink, writer.keys.manifestKey(id), bytes, "");
  job.findings.adopt(draft.findings);
  if (inStore) await draft.changes.lastSeen.record(inStore.stored.repository, job.findings.all);

  const { chains, hasUncommitted } = draft.written;
  return {
    id,
    name,
    time,
    uncommitted: hasUncommitted,
    kind: chains[0].kind,
    refs: draft.source.parts[0].state.refs.length,
    objects: chains.reduce((total, { objects }) => total + objects, 0),
    addedBytes: writer.addedBytes + bytes.length,
    sharedBytes: totalSize(chains.flatMap(({ borrowed }) => borrowed)),
    ...(sharing && { written: chains.flatMap(({ written }) => written.map(({ sha256 }) => sha256)) }),
  };
}

/**
 * Marks the repository in the catalog as saved and not retired, and records its accepted losses. An unchanged entry
 * is not written again.
 */
async function updateCatalog(
  { stored, ids, entry }: PlaceInStore,
  name: string,
  accepted: string[] | undefined,
): Promise<void> {
  const current = { name, accepted };
  if (JSON.stringify(entry) === JSON.stringify(current)) return;
  // After a repository's first backup, its catalog entry need not be synced to disk. If a power cut undoes the write,
  // the entry says `isBegun` again, and the next backup clears that flag.
  const durability = ids.length === 0 && !entry && !accepted ? "later" : "now";
  await new Catalog(stored.repository.store).put(current, durability);
}
