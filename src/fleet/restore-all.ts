import { join } from "node:path";
import { checkVacant, type RestoreOptions, type RestoreResult } from "../backup/restore/restore.js";
import { GitbaleError } from "../base/core/errors.js";
import { parseTime } from "../base/core/times.js";
import { absolutePath } from "../base/fs/paths.js";
import { refuseRemoteAddress } from "../base/fs/remote-addresses.js";
import { isSafePath } from "../base/fs/safe-paths.js";
import { Job } from "../base/jobs/job.js";
import { checkOptionNames } from "../base/jobs/option-names.js";
import { Identities } from "../store/records/age.js";
import { namesIn } from "./whole-store.js";
import { type FleetOptions, portable, runSome, startRun } from "./workers/run-all.js";
import type { Failure } from "./workers/tasks.js";

export interface RestoreAllOptions extends Omit<RestoreOptions, "store" | "name" | "snapshot">, FleetOptions {
  store: string;
  /** Gives each repository the exact name of its source's folder. */
  originalNames?: boolean;
}

export interface RestoreAllResult {
  repositories: RestoreResult[];
  failures: Failure[];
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
    "committed",
    "originalNames",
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
    const naming = options.originalNames ? ("original" as const) : ("marked" as const);
    const runs = [];
    const safe = names.filter(isSafePath);
    startRun(job, safe.length);
    for (const wave of outermostFirst(safe)) {
      const tasks = wave.map((name) => ({
        kind: "restore" as const,
        options: { ...portable(options), name, at, destination: join(root, name), naming },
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
