import { GitbaleError, toGitbaleError } from "../base/core/errors.js";
import { Job } from "../base/jobs/job.js";
import { checkOptions } from "../base/jobs/options.js";
import { findSnapshot, openStore } from "../store/choose.js";
import { warnOfUnknownTimeZone } from "../store/clocks.js";
import {
  FORGET_OPTIONS,
  forgetRepository,
  type ForgetOptions as OneForgetOptions,
  type ForgetResult as OneForgetResult,
} from "../store/forget/forget.js";
import { checkPolicy } from "../store/forget/retention.js";
import { clearRetiredData } from "../store/forget/retired-data.js";
import { sweepSharedFiles } from "../store/forget/sweep.js";
import { StoreLocation } from "../store/location.js";
import { formatNumbered } from "../store/records/formats.js";
import { formatOf, MARKER } from "../store/records/marker.js";
import { ANY_STORE_BUT_AN_ARCHIVE } from "../store/registry.js";
import { DamageMarks } from "../store/repositories/damage-marks.js";
import { StoredRepository } from "../store/repositories/stored-repository.js";
import { distinct } from "./whole-store.js";
import { FLEET_OPTIONS, type FleetOptions, portable, runAll } from "./workers/run-all.js";
import type { Failure } from "./workers/tasks.js";

export interface ForgetOptions extends OneForgetOptions, FleetOptions {}

export interface ForgetResult extends OneForgetResult {
  failures: Failure[];
}

/** Removes the snapshots that no rule keeps, then the files that no snapshot lists. */
export async function forget(options: ForgetOptions): Promise<ForgetResult> {
  checkOptions(options, { ...FORGET_OPTIONS, ...FLEET_OPTIONS });
  const job = new Job(options);
  return job.finish(async () => {
    checkPolicy(options);
    const location = new StoreLocation(job.fs, options.store);
    if (location.isArchive)
      throw new GitbaleError(
        "USAGE",
        `forget needs ${ANY_STORE_BUT_AN_ARCHIVE}; an archive holds only one snapshot`,
      );
    const open = await openStore(job, { ...options, store: location });
    const { markerProblem } = open;
    const [chosen, snapshot] =
      options.snapshot === undefined ? [] : await findSnapshot(open, options.snapshot);
    const storedRepositories = chosen ? [chosen] : open.storedRepositories;
    warnOfUnknownTimeZone(job);
    if (markerProblem) job.findings.add("damaged-store-file", MARKER, markerProblem);
    const tasks = storedRepositories.map(({ name }) => ({
      kind: "forget" as const,
      options: { ...portable(options), name, isStoredName: true },
    }));
    // With only one repository, a failure is thrown instead of being listed in `failures`.
    const { results, failures } =
      tasks.length === 1
        ? {
            results: [await forgetRepository(job, storedRepositories[0], { ...options, snapshot })],
            failures: [] as Failure[],
          }
        : await runAll(job, tasks, options);
    const dryRun = Boolean(options.dryRun);
    const removed = results.flatMap((result) => result.removed);
    let freedBytes = results.reduce((total, result) => total + result.freedBytes, 0);
    const { store } = open;
    try {
      if (formatNumbered(await formatOf(store)).sharesFiles) {
        const wouldGo = removed.map(({ name, id }) => new StoredRepository(store, name).manifestKey(id));
        freedBytes += await sweepSharedFiles(job, store, dryRun ? new Set(wouldGo) : undefined);
        const names = open.storedRepositories.map(({ name }) => name);
        if (!chosen && options.name === undefined)
          freedBytes += await clearRetiredData(job, store, names, dryRun);
      }
      if (!dryRun) await (await DamageMarks.read(store)).tidy();
    } catch (error) {
      if (tasks.length < 2) throw error;
      // The error is listed in `failures` instead of being thrown, so that the result still lists the snapshots that
      // were removed.
      job.signal.throwIfAborted();
      const { code, message } = toGitbaleError(error);
      failures.push({ name: "the shared files", code, message });
    }
    return {
      dryRun,
      kept: results.flatMap(({ kept }) => kept),
      removed,
      freedBytes,
      failures,
      warnings: distinct([...job.findings.warnings, ...results.flatMap(({ warnings }) => warnings)]),
      findings: job.findings.all,
    };
  });
}
