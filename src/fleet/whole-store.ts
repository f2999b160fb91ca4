/** Drill, forget and restore over every repository of a store. */

import { join } from "node:path";
import {
  checkDrillOptions,
  drillRepository,
  type DrillOptions as OneDrillOptions,
  type DrillResult as OneDrillResult,
  worst,
} from "../backup/drill/drill.js";
import { checkVacant, type RestoreOptions, type RestoreResult } from "../backup/restore/restore.js";
import { defaultName } from "../backup/save/backup.js";
import { GitbaleError } from "../base/core/errors.js";
import { parseTime } from "../base/core/times.js";
import { absolutePath } from "../base/fs/paths.js";
import { refuseRemoteAddress } from "../base/fs/remote-addresses.js";
import { isSafePath } from "../base/fs/safe-paths.js";
import { Job } from "../base/jobs/job.js";
import { checkOptionNames } from "../base/jobs/option-names.js";
import { Repository } from "../repository/gitdir/repository.js";
import { findSnapshot, nothingIn, type OpenStore, openStore } from "../store/choose.js";
import {
  forgetRepository,
  type ForgetOptions as OneForgetOptions,
  type ForgetResult as OneForgetResult,
} from "../store/forget.js";
import { absolute, isArchive } from "../store/open.js";
import { Identities } from "../store/records/age.js";
import { checkPolicy } from "../store/retention.js";
import type { StoredRepository } from "../store/v1/stored-repository.js";
import {
  type FleetOptions,
  portable,
  type QueueOptions,
  runAll,
  runSome,
  startRun,
} from "./workers/run-all.js";
import type { Failure } from "./workers/tasks.js";

export interface DrillOptions extends OneDrillOptions, FleetOptions, QueueOptions {}
export interface ForgetOptions extends OneForgetOptions, FleetOptions {}

export interface RestoreAllOptions extends Omit<RestoreOptions, "store" | "name" | "snapshot">, FleetOptions {
  store: string;
}

export interface DrillResult extends OneDrillResult {
  /** Repositories that could not be drilled, such as for want of their key. The verdict is then at best `failed`. */
  failures: Failure[];
}

export interface ForgetResult extends OneForgetResult {
  failures: Failure[];
}

export interface RestoreAllResult {
  repositories: RestoreResult[];
  failures: Failure[];
}

async function namesIn(job: Job, store: string): Promise<string[]> {
  const open = await openStore(job, { store }, true);
  if (open.storedRepositories.length === 0) throw nothingIn(open.store);
  return open.storedRepositories.map(({ name }) => name);
}

const distinct = <T>(items: T[], key: (item: T) => unknown = (item) => item): T[] => [
  ...new Map(items.map((item) => [key(item), item])).values(),
];

/** Rehearses recovery. A bad backup is a result, not an error: look at `verdict`. */
export async function drill(options: DrillOptions): Promise<DrillResult> {
  checkOptionNames(options, [
    "store",
    "name",
    "snapshot",
    "allSnapshots",
    "against",
    "maxAge",
    "identities",
    "jobs",
    "queue",
  ]);
  const job = new Job(options);
  return job.finish(async () => {
    checkDrillOptions(options);
    const { results, failures } = await (options.queue === undefined ? drillHere : drillOnQueue)(
      job,
      options,
    );
    return {
      verdict: worst([...results.map(({ verdict }) => verdict), ...failures.map(() => "failed" as const)]),
      repositories: results.flatMap(({ repositories }) => repositories),
      damage: distinct(
        results.flatMap(({ damage }) => damage),
        ({ file }) => file,
      ),
      failures,
      warnings: distinct(results.flatMap(({ warnings }) => warnings)),
    };
  });
}

interface Drills {
  results: OneDrillResult[];
  failures: Failure[];
}

async function drillHere(job: Job, options: DrillOptions): Promise<Drills> {
  const open = await openStore(job, options, true);
  const chosen = await chooseForDrill(job, open, options);
  if (chosen.length > 1 && !isArchive(job, options.store))
    return drillApart(
      job,
      options,
      chosen.map(({ name }) => name),
    );
  // An archive has been unpacked for this job alone.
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
  if (all.length === 0) throw nothingIn(open.store);
  if (against === undefined || all.length === 1) return all;
  const liveName = defaultName(Repository.open(job, against));
  const same = all.filter(({ name }) => name === liveName);
  if (same.length > 0) return same;
  throw new GitbaleError("USAGE", "the store has several repositories; say with --name which one to compare");
}

/** With a name, only the workers need reach the store. */
async function drillOnQueue(job: Job, options: DrillOptions): Promise<Drills> {
  const { store, name, snapshot, against } = options;
  if (isArchive(job, store) || (name === undefined && (snapshot ?? against) !== undefined)) {
    throw new GitbaleError(
      "USAGE",
      "a queued drill needs a folder or an S3 store, and --name with --snapshot or --against",
    );
  }
  return drillApart(job, options, name === undefined ? await namesIn(job, store as string) : [name]);
}

/** On other threads or machines, which need whole paths. */
function drillApart(job: Job, options: DrillOptions, names: string[]): Promise<Drills> {
  const common = {
    ...portable(options),
    store: absolute(job, options.store as string),
    against: options.against && absolutePath(job.fs, options.against),
    identities: options.identities?.map((path) => absolutePath(job.fs, path)),
  };
  return runAll(
    job,
    names.map((name) => ({ kind: "drill" as const, options: { ...common, name } })),
    options,
  );
}

/** Removes the snapshots that no rule keeps, then the files that no snapshot lists. */
export async function forget(options: ForgetOptions): Promise<ForgetResult> {
  checkOptionNames(options, [
    "store",
    "name",
    "keepLast",
    "keepHourly",
    "keepDaily",
    "keepWeekly",
    "keepMonthly",
    "keepYearly",
    "keepWithin",
    "dryRun",
    "jobs",
  ]);
  const job = new Job(options);
  return job.finish(async () => {
    checkPolicy(options);
    if (isArchive(job, options.store))
      throw new GitbaleError(
        "USAGE",
        "forget needs a folder or an S3 store; an archive holds only one snapshot",
      );
    const { storedRepositories, markerProblem } = await openStore(job, options);
    if (markerProblem) job.warn(markerProblem);
    const tasks = storedRepositories.map(({ name }) => ({
      kind: "forget" as const,
      options: { ...portable(options), name },
    }));
    // With only one repository, its failure is the call's.
    const { results, failures } =
      tasks.length === 1
        ? { results: [await forgetRepository(job, storedRepositories[0], options)], failures: [] }
        : await runAll(job, tasks, options);
    return {
      dryRun: Boolean(options.dryRun),
      kept: results.flatMap(({ kept }) => kept),
      removed: results.flatMap(({ removed }) => removed),
      freedBytes: results.reduce((total, { freedBytes }) => total + freedBytes, 0),
      failures,
      warnings: distinct([...job.warnings, ...results.flatMap(({ warnings }) => warnings)]),
    };
  });
}

/** A name that lies below another may be restored inside that one's folder, so it goes in a later wave. */
function outermostFirst(names: string[]): string[][] {
  const known = new Set(names);
  const waves: string[][] = [];
  for (const name of names) {
    const above = [...name.matchAll(/\//g)].map(({ index }) => name.slice(0, index));
    const depth = above.filter((each) => known.has(each) || known.has(each.replace(/\.git$/, ""))).length;
    waves[depth] ??= [];
    waves[depth].push(name);
  }
  return waves.filter(Boolean);
}

/** Restores every repository below `destination`, under its name, with `.git` added for a bare one. */
export async function restoreAll(options: RestoreAllOptions): Promise<RestoreAllResult> {
  checkOptionNames(options, [
    "store",
    "destination",
    "at",
    "bare",
    "objectsOnly",
    "dryRun",
    "identities",
    "jobs",
  ]);
  const job = new Job(options);
  return job.finish(async () => {
    if (!options.destination) throw new GitbaleError("USAGE", "name a folder to restore into");
    refuseRemoteAddress(job.fs, options.destination);
    const root = absolutePath(job.fs, options.destination);
    checkVacant(job, root);
    // Fixed now, so that `3d` means one moment for all.
    const at = options.at === undefined ? undefined : new Date(parseTime(options.at));
    await Identities.read(job, options.identities);
    const names = await namesIn(job, options.store);
    const runs = [];
    const safe = names.filter(isSafePath);
    startRun(job, safe.length);
    for (const wave of outermostFirst(safe)) {
      const tasks = wave.map((name) => ({
        kind: "restore" as const,
        options: { ...portable(options), name, at, destination: join(root, name), marksBare: true },
      }));
      runs.push(await runSome(job, tasks, options));
    }
    const unsafe = names.filter((name) => !isSafePath(name));
    const refusals = unsafe.map(
      (name): Failure => ({
        name,
        code: "REFUSED",
        message: "this name is not safe as a path; restore it by itself with --name",
      }),
    );
    return {
      repositories: runs.flatMap(({ results }) => results),
      failures: [...runs.flatMap(({ failures }) => failures), ...refusals],
    };
  });
}
