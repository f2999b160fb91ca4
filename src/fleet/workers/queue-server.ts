import { once } from "node:events";
import type * as Bull from "bullmq";
import type { Redis } from "ioredis";
import { randomSuffix } from "../../base/durable/durable.js";
import { Job } from "../../base/jobs/job.js";
import { sha256 } from "../../store/records/manifest.js";
import { TaskPool } from "./pool.js";
import { connect, type Notice, QUEUE_NAME, refusalTeller, WITH_OMIT } from "./redis.js";
import type { FleetOptions } from "./run-all.js";
import type { Outcome, Task } from "./tasks.js";

/**
 * The lifetime of a worker's two locks in Redis: one on its job, and one on the job's repository. If the worker dies,
 * both expire after this time. Tasks run on other threads, so a live worker is never too busy to renew the locks.
 */
const LEASE_MS = 10_000;
const RETRY_MS = 1000;
/**
 * How long a task is retried while its repository is locked. This is longer than a dead process's lock takes to go
 * stale.
 */
const LONGEST_LOCK_WAIT_MS = 45 * 60_000;
const WORTH_A_RETRY = ["IO", "CHANGED", "INTERNAL"];

export interface WorkerOptions extends FleetOptions {
  queue: string;
  onReady(): void;
  onNotice: Notice;
  onOutcome(task: Task, outcome: Outcome): void;
}

/** Runs queued backups and drills until the signal aborts. Tasks that are running then go back into the queue. */
export async function serveQueue(options: WorkerOptions): Promise<void> {
  const job = new Job(options);
  await job.finish(async () => {
    const { bull, connection } = await connect(job, options.queue, options.onNotice);
    const concurrency = options.jobs ?? job.threads;
    const pool = new TaskPool(job, concurrency, true);
    const lockedSince = (queued: Bull.Job): number =>
      (typeof queued.progress === "number" && queued.progress) || Date.now();
    const perform = async (queued: Bull.Job<Task>, token?: string): Promise<Outcome> => {
      const task = { ...queued.data, kind: String(queued.data.kind).replace(WITH_OMIT, "") } as Task;
      if (!["backup", "metadata", "drill"].includes(task.kind))
        throw new bull.UnrecoverableError("a worker runs only backups and drills");
      const outcome = await withRepositoryClaim(connection, task, () =>
        pool.run({ ...task, options: { ...task.options, task: queued.id } } as Task),
      );
      const code = outcome && "error" in outcome ? outcome.error.code : undefined;
      if (code === "LOCKED") await queued.updateProgress(lockedSince(queued));
      if (
        !outcome ||
        code === "ABORTED" ||
        (code === "LOCKED" && Date.now() - lockedSince(queued) < LONGEST_LOCK_WAIT_MS)
      ) {
        // The task is postponed if another task is working on its repository, if it was aborted, or if the repository
        // is locked in the store. Postponing does not use up one of its attempts.
        await queued.moveToDelayed(Date.now() + RETRY_MS, token);
        throw new bull.DelayedError();
      }
      options.onOutcome(task, outcome);
      if (
        "error" in outcome &&
        WORTH_A_RETRY.includes(outcome.error.code) &&
        queued.attemptsMade + 1 < (queued.opts.attempts ?? 1)
      ) {
        throw new Error(outcome.error.message);
      }
      return outcome;
    };
    const worker = new bull.Worker(QUEUE_NAME, perform, {
      connection,
      concurrency,
      lockDuration: LEASE_MS,
      stalledInterval: LEASE_MS / 2,
      maxStalledCount: 3,
    });
    const tellIfRefused = refusalTeller(options.queue, options.onNotice);
    // BullMQ reconnects by itself, so the only error worth reporting is a refusal. The worker goes on trying, as a
    // refusal may pass: a full Redis gets room, and a replica becomes the primary.
    worker.on("error", tellIfRefused).on("failed", (_, error) => tellIfRefused(error));
    options.onReady();
    if (!job.signal.aborted) await once(job.signal, "abort");
    await worker.close(connection.status !== "ready");
    job.signal.throwIfAborted();
  });
}

/**
 * Runs `body` while holding a claim in Redis on the task's repository. Returns `undefined` if another task holds the
 * claim.
 */
async function withRepositoryClaim<T>(
  redis: Redis,
  { options }: Task,
  body: () => Promise<T>,
): Promise<T | undefined> {
  const key = `${QUEUE_NAME}:claim:${sha256(JSON.stringify([options.store, options.name]))}`;
  const token = randomSuffix();
  const ifOurs = (call: string): Promise<unknown> =>
    redis
      .eval(`if redis.call('get', KEYS[1]) == ARGV[1] then redis.call(${call}) end`, 1, key, token)
      .catch(() => {});
  if (!(await redis.set(key, token, "PX", LEASE_MS, "NX"))) return undefined;
  const renewal = setInterval(() => ifOurs(`'pexpire', KEYS[1], ${LEASE_MS}`), LEASE_MS / 3);
  try {
    return await body();
  } finally {
    clearInterval(renewal);
    await ifOurs("'del', KEYS[1]");
  }
}
