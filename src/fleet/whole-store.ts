/** Drill, forget and restore over every repository of a store. */

import { join } from "node:path";
import {
  drill as drillHere,
  type DrillOptions as OneDrillOptions,
  type DrillResult as OneDrillResult,
  worst,
} from "../backup/drill/drill.js";
import { checkVacant, type RestoreOptions, type RestoreResult } from "../backup/restore/restore.js";
import { GitbaleError } from "../base/core/errors.js";
import { before, parseTime } from "../base/core/times.js";
import { absolutePath } from "../base/fs/paths.js";
import { refuseRemoteAddress } from "../base/fs/remote-addresses.js";
import { isSafePath } from "../base/fs/safe-paths.js";
import { Job } from "../base/jobs/job.js";
import { checkOptionNames } from "../base/jobs/option-names.js";
import { nothingIn } from "../store/choose.js";
import {
  forget as forgetHere,
  type ForgetOptions as OneForgetOptions,
  type ForgetResult as OneForgetResult,
} from "../store/forget.js";
import { absolute, isArchive, openForReading } from "../store/open.js";
import { Identities } from "../store/records/age.js";
import { checkMarker } from "../store/records/marker.js";
import { checkPolicy } from "../store/retention.js";
import { StoredRepository } from "../store/v1/stored-repository.js";
import { type FleetOptions, portable, type QueueOptions, runAll } from "./workers/run-all.js";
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

async function namesIn(job: Job, location: string, orData = false): Promise<string[]> {
  const store = await openForReading(job, location);
  await checkMarker(store);
  const storedRepositories = await StoredRepository.find(store, undefined, orData);
  if (storedRepositories.length === 0 && orData) throw nothingIn(store);
  return storedRepositories.map(({ name }) => name);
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
  const { store, name, snapshot, against, queue, maxAge } = options;
  const job = new Job(options);
  return job.finish(async () => {
    if (
      queue !== undefined &&
      (isArchive(job, store) || (name === undefined && (snapshot ?? against) !== undefined))
    ) {
      throw new GitbaleError(
        "USAGE",
        "a queued drill needs a folder or an S3 store, and --name with --snapshot or --against",
      );
    }
    const isOne =
      typeof store !== "string" || isArchive(job, store) || (name ?? snapshot ?? against) !== undefined;
    const names = isOne ? [name as string] : await namesIn(job, store, true);
    if (names.length === 1 && queue === undefined) return { ...(await drillHere(options)), failures: [] };
    if (maxAge !== undefined) before(0, maxAge);
    if (queue === undefined) await Identities.read(job, options.identities);
    const common = {
      ...portable(options),
      store: absolute(job, store as string),
      against: against && absolutePath(job.fs, against),
      identities: options.identities?.map((path) => absolutePath(job.fs, path)),
    };
    const { results, failures } = await runAll(
      job,
      names.map((each) => ({ kind: "drill" as const, options: { ...common, name: each } })),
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
    const { store, name } = options;
    const names = name !== undefined || isArchive(job, store) ? [] : await namesIn(job, store);
    if (names.length < 2) return { ...(await forgetHere(options)), failures: [] };
    const tasks = names.map((each) => ({
      kind: "forget" as const,
      options: { ...portable(options), name: each },
    }));
    const { results, failures } = await runAll(job, tasks, options);
    return {
      dryRun: options.dryRun === true,
      kept: results.flatMap(({ kept }) => kept),
      removed: results.flatMap(({ removed }) => removed),
      freedBytes: results.reduce((total, { freedBytes }) => total + freedBytes, 0),
      failures,
      warnings: distinct(results.flatMap(({ warnings }) => warnings)),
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
    const names = await namesIn(job, options.store, true);
    const runs = [];
    for (const wave of outermostFirst(names.filter(isSafePath))) {
      const tasks = wave.map((name) => ({
        kind: "restore" as const,
        options: { ...portable(options), name, at, destination: join(root, name), marksBare: true },
      }));
      runs.push(await runAll(job, tasks, options));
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
