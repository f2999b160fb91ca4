import { GitbaleError } from "../../base/core/errors.js";
import { before } from "../../base/core/times.js";
import { asSkipped, type Finding, makeFinding, type Reported } from "../../base/findings/findings.js";
import { quoted } from "../../base/findings/remedy.js";
import type { Job, JobOptions } from "../../base/jobs/job.js";
import { looseFlag, type OptionsOf, text } from "../../base/jobs/options.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import { findSnapshot, type OpenStore, STORE_CHOICE } from "../../store/choose.js";
import { CLOCK_TOLERANCE_MS, snapshotOrderWarning } from "../../store/clocks.js";
import { sizeOf } from "../../store/records/manifest.js";
import { CATALOG, MARKER } from "../../store/records/marker.js";
import { Acceptances, noteOfAccepted } from "../../store/repositories/acceptances.js";
import { Catalog, isRetired } from "../../store/repositories/catalog.js";
import { storeCommand } from "../../store/repositories/remedies.js";
import type { StoredRepository } from "../../store/repositories/stored-repository.js";
import { warnOfUnusedIdentity } from "../restore/unused-identity.js";
import { type RefComparison, readLiveRefs } from "./live-refs.js";
import { type Damage, RepositoryDrill } from "./repository-drill.js";
import type { RefDifference } from "./trial-restore.js";

export const DRILL_OPTIONS = {
  ...STORE_CHOICE,
  /** The snapshot to drill. Default: the newest snapshot of each repository. */
  snapshot: text,
  allSnapshots: looseFlag,
  /** The path or URL of a live repository. The drill compares that repository's refs with the snapshot's refs. */
  against: text,
  /** How old the newest snapshot may be before the verdict is `stale`, such as `26h`. */
  maxAge: text,
};

export interface DrillOptions extends JobOptions, OptionsOf<typeof DRILL_OPTIONS> {}

/** The verdicts of a drill, from best to worst. */
export const VERDICTS = ["good", "incomplete", "different", "stale", "failed", "damaged"] as const;
export type Verdict = (typeof VERDICTS)[number];

export interface DrilledSnapshot {
  id: string;
  /** When the snapshot was taken, or `null` if its manifest cannot be read. */
  time: string | null;
  /** The size of the snapshot's files in the store, without LFS files. */
  bytes: number | null;
  restores: boolean;
  restoreSeconds: number | null;
  objects: number;
  lfsObjects: number;
  refs: number;
  skipped: SkippedRef[];
}

export interface DrilledRepository {
  name: string;
  verdict: Verdict;
  /** Whether the repository is marked as gone on purpose. A retired repository is never `stale` or `incomplete`. */
  retired: boolean;
  /** The age of the newest drilled snapshot. `null` if its manifest is unreadable, or its time is in the future. */
  ageSeconds: number | null;
  snapshots: DrilledSnapshot[];
  differences: RefDifference[];
  damage: Damage[];
  /** The id of the newest snapshot that the drill has restored successfully. */
  newestGood: string | null;
}

export interface DrillResult extends Reported {
  /** The worst verdict of any repository, or `damaged` if the store itself is damaged. */
  verdict: Verdict;
  repositories: DrilledRepository[];
  /** Damage to the store's own files, such as its marker file, which belong to no single repository. */
  damage: Damage[];
}

export function checkDrillOptions({ snapshot, allSnapshots, maxAge }: DrillOptions): void {
  if (snapshot !== undefined && allSnapshots)
    throw new GitbaleError("USAGE", "give one snapshot or ask for all, not both");
  if (maxAge !== undefined) before(0, maxAge);
}

/** Drills one repository of an open store. Damage gives the verdict `damaged`, and is not thrown. */
export async function drillRepository(
  job: Job,
  open: OpenStore,
  storedRepository: StoredRepository,
  { snapshot, allSnapshots, against, maxAge, identities }: DrillOptions,
): Promise<DrillResult> {
  const oldest = maxAge === undefined ? -Infinity : before(Date.now(), maxAge);
  const live = against === undefined ? undefined : await readLiveRefs(job, against);
  const ids = await storedRepository.snapshotIds();
  const [, chosen] =
    snapshot === undefined
      ? []
      : await findSnapshot({ ...open, storedRepositories: [storedRepository] }, snapshot);
  const asked = chosen ? [chosen] : allSnapshots ? ids : ids.slice(-1);
  const { name, store } = storedRepository;
  const damage = open.markerProblem ? [{ file: MARKER, problem: open.markerProblem, spoils: [] }] : [];
  if (ids.length === 0 && storedRepository.absence === "unfinished") {
    job.findings.adopt([noSnapshotYet(name)]);
    const verdict = damage.length > 0 ? "damaged" : "good";
    return { verdict, repositories: [], damage, ...job.findings.reported };
  }
  const run = new RepositoryDrill(job, storedRepository, ids);
  const entry = await new Catalog(store).entryOf(name);
  const expected = { oldest, live, retired: isRetired(entry, ids), accepted: entry?.accepted };
  const report = (...findings: Finding[]): void => {
    const labelled = findings.map((each) => ({ ...each, repository: name }));
    job.findings.adopt(labelled, true);
  };
  if (entry?.isDamaged) {
    const message = "its entry in the catalog is damaged; the next backup writes it again";
    report(makeFinding("damaged-store-file", CATALOG, message));
  }
  const repository =
    ids.length === 0
      ? withoutSnapshots(storedRepository)
      : await drillSnapshots(run, name, asked, expected, report);
  if (!open.location.isArchive)
    await run.updateMarks().catch((error) => {
      // `updateMarks` records in the store which files are damaged. A drill must also work on a read-only store, so a
      // failure to write is only a warning.
      job.signal.throwIfAborted();
      const message = `the damage could not be noted in the store, so take the next backup with --full: ${error.message}`;
      if (run.damage.length > 0) report(makeFinding("needs-attention", CATALOG, message));
    });
  const newest =
    asked.length > 0 && asked.at(-1) === ids.at(-1) ? await run.manifestOf(ids[ids.length - 1]) : undefined;
  // An unused decryption key is reported only for a tar file. In any other store, another repository may need the key.
  if (newest && open.location.isArchive) warnOfUnusedIdentity(job, { identities }, [newest]);
  const doubt =
    newest && snapshotOrderWarning(await storedRepository.soundManifests(ids.slice(0, -1)), newest);
  if (doubt) report(makeFinding("snapshot-order", name, doubt));
  const verdict = damage.length > 0 ? "damaged" : repository.verdict;
  return { verdict, repositories: [repository], damage, ...job.findings.reported };
}

/** The finding for a repository whose first backup has begun and not finished. */
export function noSnapshotYet(name: string): Finding {
  const message = `'${name}' has no snapshot yet: its first backup is still running, or was cut short`;
  return makeFinding("no-snapshot", name, message, { repository: name });
}

function withoutSnapshots({ name, store, folder }: StoredRepository): DrilledRepository {
  const problem = `${store.describe(folder)} has lost all its snapshots. Back it up again, or if that was on purpose, retire it: ${quoted(storeCommand("retire", { store, name }))}`;
  return {
    name,
    verdict: "damaged",
    retired: false,
    ageSeconds: null,
    snapshots: [],
    differences: [],
    damage: [{ file: null, problem, spoils: [] }],
    newestGood: null,
  };
}

export function worstVerdict(verdicts: Verdict[]): Verdict {
  return VERDICTS.findLast((verdict) => verdicts.includes(verdict)) ?? "good";
}

interface Expectation {
  /** If the newest snapshot was taken before this time, in milliseconds, the verdict is `stale`. */
  oldest: number;
  live: RefComparison | undefined;
  retired: boolean;
  /** The catalog's record of the losses that the user has accepted with `--accept-missing`. */
  accepted: string[] | undefined;
}

async function drillSnapshots(
  run: RepositoryDrill,
  name: string,
  ids: string[],
  { oldest, live, retired, accepted }: Expectation,
  report: (...findings: Finding[]) => void,
): Promise<DrilledRepository> {
  const snapshots: DrilledSnapshot[] = [];
  for (const id of ids) {
    const manifest = await run.manifestOf(id);
    const outcome = await run.restore(id);
    const { restoreSeconds = null, objects = 0, lfsObjects = 0, losses = [], leftOut = [] } = outcome ?? {};
    // A snapshot's own manifest also counts as proof that its losses were accepted. The catalog alone is not enough for
    // an older snapshot, as the catalog forgets an accepted loss once a later snapshot has the missing item again.
    const wasAccepted = manifest?.accepted === manifest?.skipped && manifest?.accepted === losses.length;
    const acceptances = new Acceptances(accepted, outcome?.salt);
    const isKnown = (loss: Finding): boolean => retired || wasAccepted || acceptances.coversStored(loss);
    const open = losses.filter((loss) => !isKnown(loss));
    for (const loss of open) report({ ...loss, message: `${loss.message} (in snapshot ${id})` });
    if (id === ids.at(-1)) report(...leftOut, ...noteOfAccepted(losses.filter(isKnown), false));
    snapshots.push({
      id,
      time: manifest?.time ?? null,
      bytes: manifest ? sizeOf(manifest) : null,
      restores: outcome !== undefined,
      restoreSeconds,
      objects,
      lfsObjects,
      refs: outcome?.refs.size ?? 0,
      skipped: open.map(asSkipped),
    });
  }
  const newest = snapshots[snapshots.length - 1];
  const time = newest.time === null ? undefined : Date.parse(newest.time);
  // A snapshot that is dated in the future was taken with a wrong clock, so its age is unknown.
  const isAhead = time !== undefined && time > Date.now() + CLOCK_TOLERANCE_MS;
  const restored = await run.restore(newest.id);
  const changed = live && restored ? live(restored.refs, restored.omit) : [];
  const findings: [Verdict, boolean][] = [
    ["incomplete", snapshots.some(({ skipped }) => skipped.length > 0)],
    ["different", changed.length > 0],
    ["stale", !retired && time !== undefined && (time < oldest || (isAhead && oldest > -Infinity))],
    ["damaged", run.damage.length > 0],
  ];
  return {
    name,
    verdict: worstVerdict(findings.filter(([, isFound]) => isFound).map(([verdict]) => verdict)),
    retired,
    ageSeconds: time === undefined || isAhead ? null : Math.max(0, Date.now() - time) / 1000,
    snapshots,
    differences: changed,
    newestGood: run.damage.length > 0 ? await run.newestGood() : newest.id,
    damage: run.damage,
  };
}
