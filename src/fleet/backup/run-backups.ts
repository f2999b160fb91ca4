import type { BackupResult } from "../../backup/save/backup.js";
import type { HistoryToSave } from "../../backup/save/sharing/history-to-save.js";
import { type PlannedFork, planFamilies, planSharing } from "../../backup/save/sharing/plan-forks.js";
import { isUrl } from "../../base/fs/remote-addresses.js";
import type { Job } from "../../base/jobs/job.js";
import type { Store } from "../../store/backends/store.js";
import { REPOSITORIES } from "../../store/records/marker.js";
import { folderOfName } from "../../store/repositories/names.js";
import type { NamedSource } from "../discover/find-repositories.js";
import { type FleetOptions, type QueueOptions, runSome, startRun } from "../workers/run-all.js";
import type { Failure, Task } from "../workers/tasks.js";

type Backup = Task<"backup">;

/**
 * Runs backups, forks after those whose bundles they borrow. `store` is given if it can share files, and `sources` are those of the tasks.
 *
 * Known repositories go first. Of those, a fork with new commits only says which they are, and waits. It is then
 * compared with the other such forks, and with the repositories that begin a chain.
 */
export async function runBackups(
  job: Job,
  store: Store | undefined,
  tasks: Backup[],
  sources: NamedSource[],
  options: FleetOptions & QueueOptions,
): Promise<{ results: BackupResult[]; failures: Failure[] }> {
  const results = new Map<string, BackupResult>();
  const failures = new Map<string, Failure>();
  const deferred = new Map<string, HistoryToSave | null>();
  /** By their forks' root: the bundles that the run has written. */
  const written = new Map<string | undefined, string[]>();
  let plans = new Map<string, PlannedFork>();
  const run = async (some: Backup[], more: (task: Backup) => Partial<Backup["options"]>): Promise<void> => {
    if (some.length === 0) return;
    const ended = await runSome(
      job,
      some.map((task) => ({ ...task, options: { ...task.options, ...more(task) } })),
      options,
    );
    for (const failure of ended.failures) failures.set(failure.name, failure);
    for (const outcome of ended.results) {
      if ("deferred" in outcome) {
        deferred.set(outcome.name, outcome.deferred);
        job.done--;
        continue;
      }
      const { written: hashes = [], ...result } = outcome;
      const root = plans.get(result.name)?.root;
      if (hashes.length > 0 && !written.get(root)?.push(...hashes)) written.set(root, hashes);
      results.set(result.name, result);
    }
  };

  startRun(job, tasks.length);
  const mayShare = store !== undefined && tasks.length > 1;
  const known = new Set(mayShare ? (await store.list(REPOSITORIES)).folders : []);
  const goesFirst = ({ options: { name, full } }: Backup): boolean =>
    !mayShare || (!full && known.has(folderOfName(name)));
  await run(tasks.filter(goesFirst), () => ({ mayDefer: mayShare }));

  const rest = tasks.filter((task) => !goesFirst(task) || deferred.has(task.options.name));
  const names = new Set(rest.map((task) => task.options.name));
  const remotes = sources.filter(({ repository }) => isUrl(job.fs, repository));
  const local = sources.filter(({ name, repository }) => names.has(name) && !isUrl(job.fs, repository));
  plans = new Map([
    ...(await planSharing(
      job,
      local.map(({ name, repository }) => ({ name, repository, history: deferred.get(name) ?? undefined })),
    )),
    ...planFamilies(remotes.filter(({ name }) => names.has(name))),
  ]);
  const roundOf = (task: Backup): number => plans.get(task.options.name)?.round ?? 0;
  for (const round of new Set(rest.map(roundOf).sort((a, b) => a - b)))
    await run(
      rest.filter((task) => roundOf(task) === round),
      ({ options: { name, full } }) => {
        const fork = plans.get(name);
        return {
          plan: fork && {
            cuts: fork.cuts,
            expectsForks: fork.expectsForks,
            written: (full && written.get(fork.root)) || [],
          },
        };
      },
    );
  const inOrder = <T>(byName: Map<string, T>): T[] =>
    tasks.flatMap((task) => byName.get(task.options.name) ?? []);
  return { results: inOrder(results), failures: inOrder(failures) };
}
