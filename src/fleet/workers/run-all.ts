import { GitbaleError } from "../../base/core/errors.js";
import { type Finding, makeFinding, type Reported, type Skipped } from "../../base/findings/findings.js";
import { ABOUT_THE_STORE } from "../../base/findings/kinds.js";
import { absolutePath } from "../../base/fs/paths.js";
import { isUrl } from "../../base/fs/remote-addresses.js";
import type { Job, JobOptions } from "../../base/jobs/job.js";
import { numeric, type OptionsOf, text } from "../../base/jobs/options.js";
import { withoutSecrets } from "../../network/settings/remote-url.js";
import { TaskPool } from "./pool.js";
import type { Failure, Kind, Outcome, ResultOf, Task } from "./tasks.js";

export const FLEET_OPTIONS = {
  /** How many repositories to work on at once. Default: the number of CPU cores. */
  jobs: numeric,
};

export interface FleetOptions extends JobOptions, OptionsOf<typeof FLEET_OPTIONS> {}

export const QUEUE_OPTIONS = {
  /**
   * The Redis URL of a job queue. If it is given, `gitbale worker` processes do the work, and this call waits for them.
   */
  queue: text,
};

export interface QueueOptions extends OptionsOf<typeof QUEUE_OPTIONS> {
  /** @internal */
  onQueueNotice?: (message: string) => void;
}

/**
 * Returns the options without those that cannot be sent to a worker, such as `signal`. `jobSettings` and the
 * passphrase are removed too, because they are secrets and the options may be stored in Redis.
 */
export function portable<T extends FleetOptions & QueueOptions>(
  options: T,
): Omit<T, keyof (FleetOptions & QueueOptions)> {
  const {
    fs,
    signal,
    onProgress,
    threads,
    jobSettings,
    runConnections,
    passphrase,
    passphraseSource,
    jobs,
    queue,
    onQueueNotice,
    ...rest
  } = options;
  return rest;
}

/**
 * A repository's path or URL for a worker. A path is made absolute, and a URL with a login is refused if a queue would
 * store it.
 */
export function portableSource(job: Job, source: string, queue: string | undefined): string {
  if (!isUrl(job.fs, source)) return absolutePath(job.fs, source);
  if (queue === undefined || withoutSecrets(source) === source) return source;
  throw new GitbaleError(
    "USAGE",
    `${withoutSecrets(source)} was given with a user or password, which a queue would store; give the workers a credential helper or ~/.netrc`,
  );
}

interface Run<K extends Kind> {
  results: ResultOf<K>[];
  failures: Failure[];
  /**
   * The names of the repositories whose restore failed only because they had no snapshot yet at the time that `--at`
   * asks for.
   */
  tooEarly: string[];
}

/**
 * Runs every task, on local threads or on a queue's workers. Results and failures keep the tasks' order, and `job` gets
 * the tasks' findings.
 */
export function runAll<K extends Kind>(
  job: Job,
  tasks: Task<K>[],
  options: FleetOptions & QueueOptions,
): Promise<Run<K>> {
  startRun(job, tasks.length);
  return runSome(job, tasks, options);
}

/** Starts the one progress bar of a run over many repositories. */
export function startRun(job: Job, repositories: number): void {
  job.startPhase("Repositories", repositories);
}

/** Like `runAll`, for a run that sends its tasks in several batches. Call `startRun` once before the first batch. */
export async function runSome<K extends Kind>(
  job: Job,
  tasks: Task<K>[],
  options: FleetOptions & QueueOptions,
): Promise<Run<K>> {
  const { jobs, queue, onQueueNotice } = options;
  const count = (outcome: Outcome<K>): Outcome<K> => {
    job.done++;
    job.report();
    return outcome;
  };
  let outcomes: Outcome<K>[];
  if (queue === undefined) {
    const pool = new TaskPool(job, Math.min(jobs ?? job.threads, Math.max(1, tasks.length)));
    outcomes = await Promise.all(tasks.map((task) => pool.run(task).then(count)));
    await pool.close();
  } else {
    outcomes = await (await import("./queue-client.js")).runQueued(job, queue, tasks, count, onQueueNotice);
  }
  const run: Run<K> = { results: [], failures: [], tooEarly: [] };
  for (const [i, outcome] of outcomes.entries()) {
    const { name } = tasks[i].options;
    const findings = "error" in outcome ? (outcome.findings ?? []) : findingsOf(outcome.result);
    job.findings.include(
      findings.map((each) => ({
        ...each,
        repository: ABOUT_THE_STORE.has(each.kind) ? null : (each.repository ?? name),
      })),
    );
    if ("result" in outcome) run.results.push(outcome.result);
    else run.failures.push({ name, ...outcome.error });
    if ("error" in outcome && outcome.isTooEarly) run.tooEarly.push(name);
  }
  job.signal.throwIfAborted();
  return run;
}

/**
 * The findings in a task's result. A worker of an older release returns only `warnings` and `skipped`, from which
 * findings are then made.
 */
function findingsOf(result: object): Finding[] {
  const { findings, warnings = [], skipped = [] } = result as Partial<Reported & { skipped: Skipped[] }>;
  return (
    findings ?? [
      ...warnings.map((message) => makeFinding("older-worker", "the worker", message)),
      ...skipped.map(({ name, reason }) => makeFinding("not-saved", name, reason)),
    ]
  );
}
