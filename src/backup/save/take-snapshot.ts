import { toGitbaleError } from "../../base/core/errors.js";
import { Limit } from "../../base/core/limits.js";
import { randomSuffix } from "../../base/durable/durable.js";
import { type Finding, isLoss } from "../../base/findings/findings.js";
import { flagWith } from "../../base/findings/remedy.js";
import type { Job } from "../../base/jobs/job.js";
import { totalSize } from "../../store/backends/store.js";
import type { Verdict } from "../../store/identity/judge.js";
import type { Recipients } from "../../store/records/age.js";
import { formatNumbered } from "../../store/records/formats.js";
import { encodeWithChecksum, type Manifest } from "../../store/records/manifest.js";
import { writeMarker } from "../../store/records/marker.js";
import { countRefs, idsOfRefs } from "../../store/records/state.js";
import { Acceptances, noteOfAccepted } from "../../store/repositories/acceptances.js";
import { Catalog, isRetired } from "../../store/repositories/catalog.js";
import { commitManifest } from "../../store/repositories/commit-manifest.js";
import { DataWriter } from "../../store/repositories/data-writer.js";
import { sequenceOf } from "../../store/repositories/names.js";
import type { RepositoryLock } from "../../store/repositories/repository-lock.js";
import { StoredData } from "../../store/repositories/stored-data.js";
import type { StoredRepository } from "../../store/repositories/stored-repository.js";
import { keyOf, type SharingPlan, saveContents } from "./4-write-files.js";
import { LastSeen } from "./changes/last-seen.js";
import { LastSnapshot } from "./changes/last-snapshot.js";
import { findRewrittenRefs, watchRefs } from "./changes/rewritten-refs.js";
import { SourceChanges } from "./changes/source-changes.js";
import type { SavedObjects } from "./contents/save-objects.js";
import { type HistoryToSave, historyToSave } from "./sharing/history-to-save.js";
import type { FetchStart, Source } from "./source/source.js";

export interface TakenSnapshot {
  id: string;
  name: string;
  time: string;
  /** Whether the main repository's objects went into a new chain, an increment, or were all there already. */
  kind: SavedObjects["kind"];
  /** Whether uncommitted work was saved too. */
  uncommitted: boolean;
  refs: number;
  /** The objects in new bundles. */
  objects: number;
  addedBytes: number;
  /** The size of the bundles that it has newly taken over from other repositories, in place of writing its own. */
  sharedBytes: number;
  /** @internal The hashes of the bundles that it has written, if it had a plan. */
  written?: string[];
}

/** No snapshot was taken, so that the run can first compare this fork's new history with that of the others. */
export interface Deferred {
  name: string;
  /** `null` if it has no snapshot yet. */
  deferred: HistoryToSave | null;
}

interface SnapshotSettings {
  mayDefer: boolean;
  format: number;
  full: boolean;
  plan?: SharingPlan;
  acceptMissing: boolean;
  /** Set if the run has found that the name is to pass to this source from another place. */
  replaces: boolean;
  recipients?: Recipients;
  /** Absent for an archive, which has no catalog either. */
  lock?: RepositoryLock;
}

/** Data first, each file proven; then the manifest, which makes the snapshot exist. */
export async function takeSnapshot(
  job: Job,
  storedRepository: StoredRepository,
  readSource: () => Promise<Source>,
  settings: SnapshotSettings,
): Promise<TakenSnapshot | Deferred> {
  const { acceptMissing, recipients, lock, plan } = settings;
  const time = new Date().toISOString();
  const ids = await storedRepository.snapshotIds();
  if (ids.length > 0)
    job.mendSource = [storedRepository.store.describe(), ...flagWith("--name", storedRepository.name)];
  const source = await readSource();
  const { origin, remote } = source;
  const [main] = source.parts;
  const id = `${String(sequenceOf(ids.at(-1) ?? "0") + 1).padStart(6, "0")}-${randomSuffix().slice(0, 8)}`;
  const encryption = recipients?.encryption ?? null;
  const last = new LastSnapshot(job, storedRepository, encryption);
  await last.read(ids);
  const changes = new SourceChanges(job, storedRepository, last);
  const { name } = storedRepository;
  const mayDefer = settings.mayDefer && !remote;
  if (mayDefer && ids.length === 0) return { name, deferred: null };
  const catalog = new Catalog(storedRepository.store);
  const entry = lock && (await catalog.entryOf(name));
  const wasRetired = isRetired(entry, ids);
  // A forge's id may have passed to a sibling fork, which only the whole history can rule out.
  const isInDoubt = wasRetired || (settings.replaces && last.manifest?.source === origin);
  const checkIdentity = (): Promise<Verdict> =>
    changes.checkIdentity(source, wasRetired || settings.replaces);
  let verdict = remote ? undefined : await checkIdentity();
  if (lock && !entry && ids.length === 0) await catalog.put({ name, isBegun: true });

  // Two stores may have been copied together, and then the marker may be the older one.
  const format = Math.max(settings.format, last.format);
  if (format > settings.format) await writeMarker(storedRepository.store, format);
  const beingDeleted = formatNumbered(format).sharesFiles ? await lock?.waitForSweep(job) : undefined;
  const stored = await StoredData.read(storedRepository, beingDeleted);
  const writer = new DataWriter(job, stored, formatNumbered(format), recipients);
  writer.remember(last.privateFiles());
  const full = settings.full || last.isMarked(stored);
  // A history that has replaced another gets a chain of its own, so that each chain tells of one history.
  const coverage = verdict === "replaced" ? undefined : last.mainChain?.coverage;
  let mainChain =
    full || verdict === "replaced" ? undefined : await last.chainOf(keyOf(main), main.hash, writer);
  if (remote) {
    const start: FetchStart = {
      writer,
      chain: mainChain,
      needsAll: last.manifest?.source !== origin || isInDoubt,
      hasRelatives: async (root) =>
        plan?.expectsForks || (full ? (plan?.written ?? []) : await writer.hints.bundlesOf(root)).length > 0,
    };
    mainChain = await remote.fetch(start);
    verdict = await checkIdentity();
    if (verdict === "replaced" && mainChain) mainChain = await remote.fetch({ ...start, chain: undefined });
  }
  if (mayDefer && coverage && !full && main.objects.boundary() === null) {
    const ids = [...new Set(idsOfRefs(main.state.refs))];
    const deferred = await historyToSave(main.objects, writer.hints, ids, coverage, mainChain);
    if (deferred) return { name, deferred };
  }
  let isCommitting = false;
  try {
    const movedFrom = await changes.movedFrom(main, origin);
    const lastSeen = await LastSeen.read(storedRepository, last, recipients, job.findings);
    const watch = await lastSeen.watch(
      verdict === "same" || (verdict === "moved" && (movedFrom !== undefined || settings.replaces)),
      ids,
    );
    const movedRefs = watchRefs(watch.comparison, main.state);
    const { storedIds } = changes;
    if (last.manifest)
      await findRewrittenRefs(movedRefs, { ...main, lastId: last.manifest.id, storedIds }, source.findings);
    const unfetchedLfs = new Set<string>();
    const { state, files, logs, parts, saved, hasUncommitted } = await saveContents(job, source, {
      writer,
      last,
      full,
      mainChain,
      recipients,
      plan,
      watch,
      unfetchedLfs,
    });
    const losses = source.findings.all.filter(isLoss);
    const acceptances = new Acceptances(entry?.accepted, recipients?.salt.toString("hex"));
    const known = new Set(await acceptances.coveredAmong(losses, () => last.losses()));
    // An unfetched file counts as accepted for this snapshot alone, as a later checkout may need it.
    const isUnfetched = ({ kind, id }: Finding): boolean =>
      kind === "missing-lfs-file" && unfetchedLfs.has(id as string);
    const lasting = losses.filter((loss) => known.has(loss) || (acceptMissing && !isUnfetched(loss)));
    const accepted = [...new Set([...lasting, ...losses.filter(isUnfetched)])];
    const refs = countRefs(main.state);
    const isAccepted = new Set(accepted);
    const manifest: Manifest = {
      format,
      id,
      name,
      time,
      source: origin,
      encryption,
      skipped: losses.length,
      accepted: accepted.length || undefined,
      refs,
      ...(await changes.beforeLoss(source, ids, isInDoubt && verdict !== "replaced")),
      lastWithMissing: lastSeen.snapshotsBefore(
        losses.filter((loss) => !isUnfetched(loss)),
        (loss) => acceptances.isOnlyByName(loss) && known.has(loss),
      ),
      movedFrom,
      marksReplaced: true,
      state,
      files,
      logs,
      parts,
    };
    const manifestBytes = encodeWithChecksum(manifest);
    new Limit("GITBALE_MAX_MANIFEST_SIZE").check(manifestBytes.length, "the size of the snapshot's manifest");
    await job.pause();
    isCommitting = true;
    await commitManifest(stored, manifest, manifestBytes, lock);
    const current = {
      name,
      accepted: acceptances.encode(lasting),
    };
    // If a power cut brings back `isBegun`, the next backup clears it again.
    const durability = ids.length === 0 && !entry && !current.accepted ? "later" : "now";
    if (lock && JSON.stringify(entry) !== JSON.stringify(current)) await catalog.put(current, durability);
    await remote?.remember(parts[0].bundles);
    job.findings.adopt([
      ...source.findings.all.filter((each) => !isAccepted.has(each)).map((each) => changes.asTold(each)),
      ...noteOfAccepted(accepted.filter((loss) => !isUnfetched(loss))),
    ]);
    if (lock) await lastSeen.record(job.findings.all);
    return {
      id,
      name,
      time,
      uncommitted: hasUncommitted,
      kind: saved[0].kind,
      refs: main.state.refs.length,
      objects: saved.reduce((total, { objects }) => total + objects, 0),
      addedBytes: writer.addedBytes + manifestBytes.length,
      sharedBytes: totalSize(saved.flatMap(({ borrowed }) => borrowed)),
      ...(plan && { written: saved.flatMap(({ written }) => written.map(({ sha256 }) => sha256)) }),
    };
  } catch (error) {
    // Once the manifest may be there, or the lock lost, others may need these files. `forget` clears up then.
    if (!isCommitting)
      await Promise.resolve(lock?.confirm())
        .then(() => writer.takeBack())
        .catch(() => {});
    const failure = toGitbaleError(error);
    failure.findings = [...failure.findings, ...source.findings.all];
    throw failure;
  }
}
