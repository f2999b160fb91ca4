import type { BackupResult } from "../../backup/save/backup.js";
import type { HistoryToSave } from "../../backup/save/sharing/defer.js";
import { planForks } from "../../backup/save/sharing/plan-forks.js";
import { groupBy } from "../../base/core/grouping.js";
import type { Job } from "../../base/jobs/job.js";
import type { Store } from "../../store/backends/store.js";
import { StoreLocation } from "../../store/location.js";
import { REPOSITORIES } from "../../store/records/marker.js";
import { folderOfName } from "../../store/repositories/names.js";
import type { NamedSource } from "../discover/find-repositories.js";
import { type FleetOptions, type QueueOptions, runSome, startRun } from "../workers/run-all.js";
import type { Failure, Task } from "../workers/tasks.js";

type Backup = Task<"backup">;
type RunOptions = FleetOptions & QueueOptions & { store: string };

/**
 * Runs the backups of `sources`. Forks can reuse each other's bundles, so each fork is backed up after the forks whose
 * bundles it reuses. `store` is `undefined` if the store's format has no shared files.
 *
 * The first pass backs up the repositories that the store has already. A fork with new commits is put off, and only
 * reports which commits are new. The second pass compares the histories of those forks and of the new repositories, and
 * backs them up in rounds.
 */
export async function runBackups(
  job: Job,
  store: Store | undefined,
  tasks: Backup[],
  sources: NamedSource[],
  options: RunOptions & Pick<Backup["options"], "omit">,
): Promise<{ results: BackupResult[]; failures: Failure[] }> {
  const results = new Map<string, BackupResult>();
  const failures = new Map<string, Failure>();
  const deferred = new Map<string, HistoryToSave | null>();
  /** By repository, the hashes of the bundles that this run has written. */
  const written = new Map<string, string[]>();
  const run = async (
    some: Backup[],
    more: (task: Backup) => Partial<Backup["options"]>,
    jobs = options.jobs,
  ): Promise<void> => {
    if (some.length === 0) return;
    const completed = some.map((task) => ({ ...task, options: { ...task.options, ...more(task) } }));
    const ended = await runSome(job, completed, { ...options, jobs });
    for (const failure of ended.failures) failures.set(failure.name, failure);
    for (const outcome of ended.results) {
      if ("deferred" in outcome) {
        deferred.set(outcome.name, outcome.deferred);
        // A deferred repository comes up again in the second pass, so the progress bar must not count it yet.
        job.done--;
        continue;
      }
      const { written: hashes = [], ...result } = outcome;
      written.set(result.name, hashes);
      results.set(result.name, result);
    }
  };

  startRun(job, tasks.length);
  const mayShare = store !== undefined && tasks.length > 1;
  const known = new Set(mayShare ? (await store.list(REPOSITORIES)).folders : []);
  const goesFirst = ({ options: { name, full } }: Backup): boolean =>
    !mayShare || (!full && known.has(folderOfName(name)));
  await run(
    tasks.filter(goesFirst),
    () => ({ mayDefer: mayShare }),
    mayShare ? jobsOfFirstPass(job, options) : options.jobs,
  );

  const rest = tasks.filter((task) => !goesFirst(task) || deferred.has(task.options.name));
  const names = new Set(rest.map((task) => task.options.name));
  const candidates = sources.filter(({ name }) => names.has(name));
  const forks = await planForks(
    job,
    candidates.map((each) => ({ ...each, history: deferred.get(each.name), omit: options.omit })),
  );
  const families = groupBy(forks.keys(), (name) => forks.get(name)?.family);
  const sharingOf = ({ options: { name, full } }: Backup): Partial<Backup["options"]> => {
    const fork = forks.get(name);
    // A full backup must not depend on older bundles, so it reuses only bundles that this run has written.
    const borrow = full
      ? (families.get(fork?.family) ?? []).flatMap((each) => written.get(each) ?? [])
      : "any";
    return { sharing: fork && { borrow, cuts: fork.cuts } };
  };
  const rounds = groupBy(rest, (task) => forks.get(task.options.name)?.round ?? 0);
  for (const [, round] of [...rounds].sort(([a], [b]) => a - b)) await run(round, sharingOf);
  const inOrder = <T>(byName: Map<string, T>): T[] =>
    tasks.flatMap((task) => byName.get(task.options.name) ?? []);
  return { results: inOrder(results), failures: inOrder(failures) };
}

/** How many known repositories to back up at once. A user who has limited the jobs or the threads gets no more. */
function jobsOfFirstPass(job: Job, { jobs, threads, store }: RunOptions): number | undefined {
  if (jobs !== undefined || threads !== undefined) return jobs;
  return Math.max(job.threads, new StoreLocation(job.fs, store).remote?.leastJobs ?? 1);
}
