import { join } from "node:path";
import { noSnapshotYet } from "../backup/drill/drill.js";
import { checkVacant, RESTORE_OPTIONS, type RestoreResult } from "../backup/restore/restore.js";
import { GitbaleError } from "../base/core/errors.js";
import { isLocalTime, parseTime } from "../base/core/times.js";
import type { Reported } from "../base/findings/findings.js";
import { absolutePath } from "../base/fs/paths.js";
import { refuseRemoteAddress } from "../base/fs/remote-addresses.js";
import { isSafePath } from "../base/fs/safe-paths.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { checkOptions, looseFlag, type OptionsOf, required, text } from "../base/jobs/options.js";
import { withForgeToken } from "../network/forges/token-options.js";
import { warnOfUnknownTimeZone } from "../store/clocks.js";
import { PresentPaths } from "../store/identity/present-paths.js";
import { Identities } from "../store/keys/identities.js";
import { FORGE_RESTORE } from "./forge/forge-options.js";
import { repositoriesIn } from "./whole-store.js";
import { FLEET_OPTIONS, portable, runSome, startRun } from "./workers/run-all.js";
import type { Failure } from "./workers/tasks.js";

const { store: _store, name: _name, snapshot: _snapshot, ...FOR_EACH_REPOSITORY } = RESTORE_OPTIONS;

const OPTIONS = {
  store: required(text),
  /** Restores each repository into a folder with exactly the name that its folder had when it was backed up. */
  originalNames: looseFlag,
  ...FOR_EACH_REPOSITORY,
  ...FORGE_RESTORE,
  ...FLEET_OPTIONS,
};

export interface RestoreAllOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface RestoreAllResult extends Reported {
  repositories: RestoreResult[];
  failures: Failure[];
}

/**
 * Groups names into waves that are restored one after another. `a/b` may be restored inside the folder of `a`, so it
 * comes in a later wave.
 */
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

/** Whether `restoreAll` takes a destination for a forge, or for an owner on one. */
function isForgeUrl(destination: string): boolean {
  return /^https?:\/\//i.test(destination);
}

/**
 * Restores every repository of a store to `destination/NAME`, with `.git` added for a bare repository. If `destination`
 * is the URL of a forge or of an owner on one, every repository that is not retired is made there.
 */
export async function restoreAll(given: RestoreAllOptions): Promise<RestoreAllResult> {
  checkOptions(given, OPTIONS);
  const options = isForgeUrl(given.destination) ? await withForgeToken(given) : given;
  const job = new Job(options);
  return job.finish(async () => {
    if (!options.destination) throw new GitbaleError("USAGE", "name a folder to restore into");
    // The time is resolved once, so that `3d` means the same moment for every repository.
    const at = options.at === undefined ? undefined : new Date(parseTime(options.at));
    if (isLocalTime(options.at)) warnOfUnknownTimeZone(job);
    if (isForgeUrl(options.destination)) {
      const { restoreAllToForge } = await import("./forge/restore-to-forge.js");
      return { ...(await restoreAllToForge(job, options, at)), ...job.findings.reported };
    }
    refuseRemoteAddress(job.fs, options.destination);
    const root = absolutePath(job.fs, options.destination);
    checkVacant(job, root);
    const identities = await Identities.read(job, options.identities);
    const found = await repositoriesIn(job, options.store);
    await identities.withKeysOf(found[0].store).unlockForThreads();
    for (const { name, absence } of found)
      if (absence === "unfinished") job.findings.adopt([noSnapshotYet(name)]);
    const names = found.filter(({ absence }) => absence !== "unfinished").map(({ name }) => name);
    const paths = await PresentPaths.read(found[0].store);
    for (const name of names) job.findings.adopt(paths.renaming(name));
    const naming = options.originalNames ? ("original" as const) : ("marked" as const);
    const common = { ...portable(options), isStoredName: true, at, naming };
    const runs = [];
    const safe = names.filter(isSafePath);
    startRun(job, safe.length);
    for (const wave of outermostFirst(safe)) {
      const tasks = wave.map((name) => ({
        kind: "restore" as const,
        options: { ...common, name, destination: join(root, name) },
      }));
      runs.push(await runSome(job, tasks, options));
    }
    const repositories = runs.flatMap(({ results }) => results);
    const failures = runs.flatMap((run) => run.failures);
    const message = "this name is not safe as a path; restore it by itself with --name";
    for (const name of names) if (!isSafePath(name)) failures.push({ name, code: "REFUSED", message });
    // A repository with no snapshot as old as `at` did not exist yet, so it only gets a warning. If no repository at
    // all was restored, these cases are failures instead.
    const tooEarly = new Set(repositories.length > 0 ? runs.flatMap((run) => run.tooEarly) : []);
    const later = failures.filter(({ name }) => tooEarly.has(name));
    for (const { name, message } of later)
      job.findings.add("no-snapshot", name, message, { repository: name });
    if (names.length === 0) throw new GitbaleError("NOT_FOUND", job.findings.warnings.join("\n"));
    return {
      repositories,
      failures: failures.filter((failure) => !later.includes(failure)),
      ...job.findings.reported,
    };
  });
}
