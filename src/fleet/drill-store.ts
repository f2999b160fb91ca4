import {
  checkDrillOptions,
  DRILL_OPTIONS,
  drillRepository,
  type DrillOptions as OneDrillOptions,
  type DrillResult as OneDrillResult,
  worstVerdict,
} from "../backup/drill/drill.js";
import { nameOfRemote } from "../backup/save/remote/remote-origin.js";
import { defaultName } from "../backup/save/source/origin.js";
import { GitbaleError } from "../base/core/errors.js";
import { absolutePath } from "../base/fs/paths.js";
import { isUrl } from "../base/fs/remote-addresses.js";
import { Job } from "../base/jobs/job.js";
import { checkOptions, type OptionsOf } from "../base/jobs/options.js";
import { kindOfService } from "../network/forges/services.js";
import { withForgeToken } from "../network/forges/token-options.js";
import { Repository } from "../repository/gitdir/repository.js";
import { findSnapshot, noSnapshotsError, type OpenStore, openStore } from "../store/choose.js";
import { StoreLocation } from "../store/location.js";
import { ANY_STORE_BUT_AN_ARCHIVE } from "../store/registry.js";
import type { StoredRepository } from "../store/repositories/stored-repository.js";
import { FORGE_LOGIN } from "./forge/forge-options.js";
import { traceSharedDamage } from "./shared-damage.js";
import { distinct, repositoriesIn } from "./whole-store.js";
import {
  FLEET_OPTIONS,
  type FleetOptions,
  portable,
  portableSource,
  QUEUE_OPTIONS,
  type QueueOptions,
  runAll,
} from "./workers/run-all.js";
import type { Failure } from "./workers/tasks.js";

export interface DrillOptions
  extends OneDrillOptions,
    FleetOptions,
    QueueOptions,
    OptionsOf<typeof FORGE_LOGIN> {}

export interface DrillResult extends OneDrillResult {
  /**
   * The repositories that could not be drilled, for example because their decryption key was not given. The verdict is
   * then `failed` or worse.
   */
  failures: Failure[];
}

/** Rehearses recovery. A bad backup is a result, not an error: look at `verdict`. */
export async function drill(options: DrillOptions): Promise<DrillResult> {
  checkOptions(options, { ...DRILL_OPTIONS, ...FORGE_LOGIN, ...FLEET_OPTIONS, ...QUEUE_OPTIONS });
  const { against, forgeKind, tokenFile, tokenCommand, ...plain } = options;
  if (against !== undefined && (forgeKind !== undefined || isOwnerOnService(against)))
    return drillAgainstForge(options, against, plain);
  if (forgeKind ?? tokenFile ?? tokenCommand)
    throw new GitbaleError(
      "USAGE",
      "--forge-kind and the token go with --against and the URL of a forge or an owner",
    );
  return drillStore(options);
}

/** Whether a URL is like `https://github.com/OWNER`, which can name no repository. */
function isOwnerOnService(url: string): boolean {
  return kindOfService(url) !== undefined && /^https?:\/\/[^/]+\/[^/]+\/*$/i.test(url);
}

/** Drills the store with the `plain` options, which name no forge, and then compares it with the forge. */
async function drillAgainstForge(
  given: DrillOptions,
  against: string,
  plain: DrillOptions,
): Promise<DrillResult> {
  // The comparison runs in this process, so the token need not be that of a queue's workers.
  const options = await withForgeToken({ ...given, against, queue: undefined });
  const job = new Job(options);
  return job.finish(async () => {
    if (new StoreLocation(job.fs, options.store).isArchive)
      throw new GitbaleError("USAGE", `a drill against a forge needs ${ANY_STORE_BUT_AN_ARCHIVE}`);
    const { compareWithForge } = await import("./forge/drill-forge.js");
    const drilled = await drillStore(plain);
    // A store that is damaged is reported as that, whatever the forge has.
    if (drilled.verdict === "damaged" || drilled.failures.length > 0) return drilled;
    const { differences, failures } = await compareWithForge(job, await openStore(job, options), options);
    const repositories = drilled.repositories.map((each) => {
      const found = differences.get(each.name) ?? [];
      return {
        ...each,
        differences: found,
        verdict: worstVerdict([each.verdict, found.length > 0 ? "different" : "good"]),
      };
    });
    const verdict = worstVerdict([
      drilled.verdict,
      ...repositories.map((each) => each.verdict),
      ...job.findings.skipped.map(() => "different" as const),
      ...failures.map(() => "failed" as const),
    ]);
    return {
      ...drilled,
      verdict,
      repositories: repositories.filter(({ name }) => !failures.some((failure) => failure.name === name)),
      failures,
      warnings: distinct([...drilled.warnings, ...job.findings.warnings]),
      findings: [...drilled.findings, ...job.findings.all],
    };
  });
}

function drillStore(options: DrillOptions): Promise<DrillResult> {
  const job = new Job(options);
  return job.finish(async () => {
    checkDrillOptions(options);
    const location = new StoreLocation(job.fs, options.store);
    const drillAll = options.queue === undefined ? drillHere : drillOnQueue;
    const { results, failures } = await drillAll(job, location, options);
    if (failures.length === 0 && results.every(({ repositories }) => repositories.length === 0))
      throw new GitbaleError("NOT_FOUND", results.flatMap(({ warnings }) => warnings).join("\n"));
    const repositories = results.flatMap((result) => result.repositories);
    const damage = repositories.flatMap((repository) => repository.damage);
    if (!location.isArchive)
      await traceSharedDamage(job, options.store, damage).catch((error) => {
        // A failure to find out which repositories share a damaged file is only a warning. With a queue, the workers
        // may have access to the store while this process has none.
        job.signal.throwIfAborted();
        job.findings.add(
          "needs-attention",
          "shared files",
          `other repositories may need the damaged files too: ${error.message}`,
        );
      });
    return {
      verdict: worstVerdict([
        ...results.map(({ verdict }) => verdict),
        ...failures.map(() => "failed" as const),
      ]),
      repositories,
      damage: distinct(
        results.flatMap(({ damage }) => damage),
        ({ file }) => file,
      ),
      failures,
      warnings: distinct([...results.flatMap(({ warnings }) => warnings), ...job.findings.warnings]),
      findings: job.findings.all,
    };
  });
}

interface Drills {
  results: OneDrillResult[];
  failures: Failure[];
}

async function drillHere(job: Job, location: StoreLocation, options: DrillOptions): Promise<Drills> {
  const open = await openStore(job, { ...options, store: location }, true);
  const chosen = await chooseForDrill(job, open, options);
  if (chosen.length > 1 && !location.isArchive) {
    await open.identities.unlockForThreads();
    return drillOnWorkers(job, location, options, chosen);
  }
  // A tar archive was unpacked into this job's scratch folder, so its drills run here and not on workers. The same goes
  // for a store's only repository.
  const results: OneDrillResult[] = [];
  for (const storedRepository of chosen)
    results.push(await drillRepository(job, open, storedRepository, options));
  return { results, failures: [] };
}

async function chooseForDrill(
  job: Job,
  open: OpenStore,
  { snapshot, against }: DrillOptions,
): Promise<StoredRepository[]> {
  if (snapshot !== undefined) return [(await findSnapshot(open, snapshot))[0]];
  const all = open.storedRepositories;
  if (all.length === 0) throw noSnapshotsError(open.store);
  if (against === undefined || all.length === 1) return all;
  const liveName = isUrl(job.fs, against)
    ? nameOfRemote(job, against)
    : defaultName(Repository.open(job, against));
  const same = all.filter(({ name }) => name === liveName);
  if (same.length > 0) return same;
  throw new GitbaleError("USAGE", "the store has several repositories; say with --name which one to compare");
}

/**
 * Drills through a queue. If `--name` is given, this process never opens the store, so only the workers need access to
 * it.
 */
async function drillOnQueue(job: Job, location: StoreLocation, options: DrillOptions): Promise<Drills> {
  const { name, snapshot, against } = options;
  if (location.isArchive || (name === undefined && (snapshot ?? against) !== undefined)) {
    throw new GitbaleError(
      "USAGE",
      `a queued drill needs ${ANY_STORE_BUT_AN_ARCHIVE}, and --name with --snapshot or --against`,
    );
  }
  job.ignorePassphrase("with --queue; give the passphrase to the workers");
  const chosen = name === undefined ? await repositoriesIn(job, location) : [{ name }];
  return drillOnWorkers(job, location, options, chosen);
}

/**
 * Drills each repository on a worker thread or a queue's worker. Paths are made absolute, since a worker may have
 * another current folder.
 */
function drillOnWorkers(
  job: Job,
  location: StoreLocation,
  options: DrillOptions,
  repositories: { name: string }[],
): Promise<Drills> {
  const common = {
    ...portable(options),
    store: location.address,
    against: options.against && portableSource(job, options.against, options.queue),
    identities: options.identities?.map((path) => absolutePath(job.fs, path)),
    isStoredName: options.name === undefined,
  };
  const tasks = repositories.map(({ name }) => ({ kind: "drill" as const, options: { ...common, name } }));
  return runAll(job, tasks, options);
}
