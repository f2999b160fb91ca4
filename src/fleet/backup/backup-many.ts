import { checkedLfsStore } from "../../backup/save/1-open-source.js";
import type { BackupResult } from "../../backup/save/backup.js";
import { SNAPSHOT_OPTIONS, warnOfIdleOptions } from "../../backup/save/options.js";
import { checkPatterns, noteIdlePatterns } from "../../backup/save/source/omitted-refs.js";
import { GitbaleError, toGitbaleError } from "../../base/core/errors.js";
import { asSkipped, makeFinding, type Reported, type Skipped } from "../../base/findings/findings.js";
import { absolutePath } from "../../base/fs/paths.js";
import { isUrl } from "../../base/fs/remote-addresses.js";
import { Job } from "../../base/jobs/job.js";
import { checkOptions, flag, type OptionsOf, required, text } from "../../base/jobs/options.js";
import { withForgeToken } from "../../network/forges/token-options.js";
import { withoutSecrets } from "../../network/settings/remote-url.js";
import { mapRequests, type Store } from "../../store/backends/store.js";
import { checkRecipients } from "../../store/keys/key-files.js";
import { StoreLocation } from "../../store/location.js";
import { openOrCreate } from "../../store/open.js";
import { Recipients } from "../../store/records/age.js";
import { formatNumbered } from "../../store/records/formats.js";
import { ensureMarker } from "../../store/records/marker.js";
import { ANY_STORE_BUT_AN_ARCHIVE } from "../../store/registry.js";
import { amendSourceRecord } from "../../store/repositories/source-records.js";
import { StoredRepository } from "../../store/repositories/stored-repository.js";
import { retire } from "../../store/retire.js";
import { rememberStore, warnIfVanished } from "../../store/used-stores.js";
import { SOURCE_CHOICE } from "../discover/find-repositories.js";
import { compareScans } from "../discover/scan-records.js";
import { isExpected, reportForgeLosses, withoutEmptyWikis } from "../forge/forge-losses.js";
import { FORGE_CHOICE } from "../forge/list-forges.js";
import type { WithMetadata } from "../forge/metadata-sources.js";
import type { Absence } from "../names/missing.js";
import {
  FLEET_OPTIONS,
  type FleetOptions,
  portableSource,
  QUEUE_OPTIONS,
  type QueueOptions,
  runSome,
} from "../workers/run-all.js";
import type { Failure } from "../workers/tasks.js";
import { completeCatalog } from "./complete-catalog.js";
import { rememberNotes } from "./known-notes.js";
import { planRun, type RunPlan } from "./plan-run.js";
import { runBackups } from "./run-backups.js";

const OPTIONS = {
  /** A folder, or a store on a server. */
  store: required(text),
  ...SOURCE_CHOICE,
  ...FORGE_CHOICE,
  /** The repository's name in the store. Allowed only if the run has one repository. */
  name: text,
  /** The URL at which the forge used to be, or the folder in which the scanned repositories used to lie. */
  movedFrom: text,
  /** Writes nothing, and lists in `planned` what would be saved. */
  dryRun: flag,
  ...SNAPSHOT_OPTIONS,
  ...FLEET_OPTIONS,
  ...QUEUE_OPTIONS,
};

export interface BackupManyOptions extends FleetOptions, QueueOptions, OptionsOf<typeof OPTIONS> {}

export interface PlannedBackup {
  name: string;
  repository: string;
  /** Whether the store has no snapshot under that name yet. */
  isNew: boolean;
}

export interface BackupManyResult extends Reported {
  repositories: BackupResult[];
  /** The backups that the run would take. Only a dry run sets this list. */
  planned?: PlannedBackup[];
  failures: Failure[];
  /**
   * The repositories that an earlier scan or forge listing found and this run did not. Retired repositories are not
   * listed.
   */
  gone: string[];
  /**
   * The losses that belong to no single backup, such as a scanned folder that has lost its repositories. `findings`
   * also has the losses of each backup.
   */
  skipped: Skipped[];
}

/** Backs up many repositories. A repository that fails is listed in `failures`, and does not stop the others. */
export async function backupMany(options: BackupManyOptions): Promise<BackupManyResult> {
  checkOptions(options, OPTIONS);
  checkPatterns(options.omit);
  const job = new Job(options.forge?.length ? await withForgeToken(options) : options);
  return job.finish(async () => {
    checkChoice(job, options);
    const location = new StoreLocation(job.fs, options.store);
    if (location.isArchive)
      throw new GitbaleError(
        typeof options.store !== "string" || /^-$|\.tar$/i.test(options.store) ? "USAGE" : "REFUSED",
        `many repositories need ${ANY_STORE_BUT_AN_ARCHIVE}; an archive holds only one`,
      );
    // A bad public key, LFS folder or store would fail every backup, so each is checked once here.
    const recipients = await Recipients.of(options.recipients);
    const lfsStore = checkedLfsStore(job.fs, options.lfsStore);
    const store = await openOrCreate(job, location);
    await checkRecipients(store, recipients, job.findings);
    await warnIfVanished(job, store);
    const plan = await planRun(job, store, options, [location.address, ...(lfsStore ? [lfsStore] : [])]);
    const { sources, failures, forges, scans } = plan;
    const mayMissSome =
      (forges && isExpected(forges)) ||
      scans.some(({ earlier, isExcluded }) => !earlier.names.every(isExcluded));
    if (sources.length + failures.length + (forges?.metadata.length ?? 0) === 0 && !mayMissSome)
      throw new GitbaleError("NOT_FOUND", "no repository was found to back up");
    const urls = sources.filter(({ repository }) => isUrl(job.fs, repository));
    warnOfIdleOptions(job, options, { hasUrl: urls.length > 0, hasLocal: urls.length < sources.length });

    const dryRun = options.dryRun === true;
    const result: BackupManyResult = {
      repositories: [],
      failures,
      gone: [],
      ...job.findings.reportedWithSkipped,
    };
    if (dryRun) result.planned = await listPlanned(job, store, plan);
    else {
      const run = await saveAll(job, store, plan, { ...options, store: location.address, lfsStore });
      result.repositories = run.results;
      failures.push(...(forges ? withoutEmptyWikis(forges, run.failures) : run.failures));
    }
    try {
      const saved = (result.planned ?? result.repositories).map(({ name }) => name);
      if (!dryRun) await recordRun(job, store, plan, result.repositories);
      const absence: Absence = { job, store, acceptMissing: options.acceptMissing === true, dryRun };
      result.gone.push(...(await compareScans(absence, scans, new Set(saved), plan.movedScan)));
      if (forges) result.gone.push(...(await reportForgeLosses(absence, forges, options.exclude)));
      const places = [...scans.map(({ root }) => root), ...(options.forge ?? [])];
      // Only a scan or a forge has a record of its notes, so any other run would print this one under -q every night.
      if (result.repositories.length > 0)
        noteIdlePatterns(options.omit, job.findings.all, job.findings, places.length > 0);
      if (places.length > 0 && saved.length > 0)
        await rememberNotes(store, job.findings.all, {
          places,
          salt: recipients?.salt.toString("hex"),
          dryRun,
        });
    } catch (error) {
      // A failure to update the catalog becomes a finding, so that the result still lists the snapshots that were
      // taken.
      job.signal.throwIfAborted();
      job.findings.add("catalog-not-written", "the store's catalog", toGitbaleError(error).message);
    }
    return result;
  });
}

function listPlanned(job: Job, store: Store, { sources, forges }: RunPlan): Promise<PlannedBackup[]> {
  const metadata = (forges?.metadata ?? []).map(({ name, settings }) => ({
    name,
    repository: settings.forge + settings.path,
  }));
  return mapRequests(store, [...sources, ...metadata], async ({ name, repository }) => ({
    name,
    repository: isUrl(job.fs, repository) ? withoutSecrets(repository) : repository,
    isNew: (await new StoredRepository(store, name).snapshotIds()).length === 0,
  }));
}

async function saveAll(
  job: Job,
  store: Store,
  { sources, forges }: RunPlan,
  options: BackupManyOptions,
): ReturnType<typeof runBackups> {
  const format =
    sources.length + (forges?.metadata.length ?? 0) > 0 ? await ensureMarker(store, job.findings) : 0;
  const { full, omit, recipients, lfsStore, uncommitted, acceptMissing } = options;
  const identities = options.identities?.map((path) => absolutePath(job.fs, path));
  const tasks = sources.map(({ name, repository, listed, gotWorkTrees, linkedWorkTrees, replaces }) => ({
    kind: "backup" as const,
    options: {
      store: options.store,
      repository: portableSource(job, repository, options.queue),
      ...(isUrl(job.fs, repository) ? { listed, identities } : { gotWorkTrees, linkedWorkTrees, replaces }),
      name,
      full,
      omit,
      recipients,
      lfsStore,
      uncommitted,
      acceptMissing,
    },
  }));
  // The names of the forge's repositories are recorded first, so that each keeps its name even if this run is
  // interrupted.
  await forges?.entries.write();
  // Metadata is read before the refs, so that the repository's snapshot has every commit that the metadata names.
  const metadata = await saveMetadata(job, forges?.metadata ?? [], { ...options, identities });
  const run = await runBackups(
    job,
    formatNumbered(format).sharesFiles ? store : undefined,
    tasks,
    sources,
    options,
  );
  for (const { name, skipped } of uncommitted
    ? run.results.filter((each) => each.uncommitted === undefined)
    : []) {
    const loss = makeFinding("not-saved", "uncommitted work", "the worker's gitbale is too old to save it", {
      repository: name,
    });
    skipped.push(asSkipped(loss));
    job.findings.include([loss]);
  }
  return {
    results: [...run.results, ...metadata.results],
    failures: [...run.failures, ...metadata.failures],
  };
}

async function saveMetadata(
  job: Job,
  repositories: WithMetadata[],
  options: BackupManyOptions,
): ReturnType<typeof runBackups> {
  if (repositories.length === 0) return { results: [], failures: [] };
  const { store, full, omit, recipients, identities, acceptMissing } = options;
  const { withTeams } = await import("../forge/metadata-sources.js");
  job.startPhase("Metadata", repositories.length);
  const tasks = (await withTeams(repositories)).map((source) => ({
    kind: "metadata" as const,
    options: { ...source, store, full, omit, recipients, identities, acceptMissing },
  }));
  return runSome(job, tasks, options);
}

/** Updates the catalog after a run, and retires each name whose repository is now saved under another name. */
async function recordRun(
  job: Job,
  store: Store,
  { forges, superseded }: RunPlan,
  results: BackupResult[],
): Promise<void> {
  const saved = results.map(({ name }) => name);
  await rememberStore(job, store, results.at(-1));
  if (saved.length > 0) await completeCatalog(store, saved);
  await forges?.entries.write(saved);
  for (const { name, by } of superseded.filter((each) => saved.includes(each.by))) {
    if ((await new StoredRepository(store, name).snapshotIds()).length === 0) continue;
    await retire({ ...job.childOptions(), store: store.describe(), name });
    await amendSourceRecord({ store, name }, { renamedTo: by });
    job.findings.add(
      "repository-retired",
      name,
      `'${name}' is retired, as its repository is saved as '${by}' again`,
      { repository: name },
    );
  }
}

function checkChoice(
  { fs }: Job,
  {
    scan,
    exclude,
    forge,
    forgeKind,
    noForks,
    noArchived,
    metadata,
    name,
    movedFrom,
    tokenFile,
    tokenCommand,
  }: BackupManyOptions,
): void {
  const refuse = (problem: string): never => {
    throw new GitbaleError("USAGE", problem);
  };
  if (movedFrom !== undefined) {
    const isForge = /^https?:\/\//i.test(movedFrom) && URL.canParse(movedFrom) && !movedFrom.includes("@");
    const isFolder = typeof movedFrom === "string" && movedFrom !== "" && !isUrl(fs, movedFrom);
    if (name !== undefined || !((isForge && forge?.length) || (isFolder && scan?.length)))
      refuse(
        "--moved-from takes a forge's former URL with --forge, or a former folder with --scan, and no --name",
      );
  }
  if (forge?.length && name !== undefined) refuse("--name is for one repository, and a forge names its own");
  if (forge?.length) return;
  if (exclude?.length && !scan?.length) refuse("--exclude applies only to what --scan or --forge finds");
  if (metadata === true)
    refuse("--metadata goes with --forge, as only a forge's API gives out issues and releases");
  if (forgeKind || noForks || noArchived)
    refuse("--forge-kind, --no-forks and --no-archived go with --forge");
  if (tokenFile || tokenCommand) refuse("--token-file and --token-command go with --forge");
}
