import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type * as Bull from "bullmq";
import { GitbaleError } from "../../base/core/errors.js";
import { unlessAborted } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";
import { connect, type Notice, QUEUE_NAME, refusalMessage, refusalTeller, WITH_OMIT } from "./redis.js";
import type { Kind, Outcome, Task } from "./tasks.js";

const BATCH = 1000;
const POLL_MS = 200;
/** How long, in seconds, Redis keeps an outcome that no caller has collected. */
const KEPT = { age: 7 * 86_400 };

const JOB_OPTIONS: Bull.JobsOptions = {
  attempts: 4,
  backoff: { type: "exponential", delay: 1000 },
  removeOnComplete: KEPT,
  removeOnFail: KEPT,
};

/**
 * Queues the tasks and waits for their outcomes. It polls Redis instead of subscribing, so that no outcome is missed
 * while the connection is down.
 */
export async function runQueued<K extends Kind>(
  job: Job,
  url: string,
  tasks: Task<K>[],
  onOutcome: (outcome: Outcome<K>) => unknown,
  tell?: Notice,
): Promise<Outcome<K>[]> {
  const { bull, connection } = await connect(job, url, tell);
  const queue = new bull.Queue<Task, Outcome<K>>(QUEUE_NAME, { connection });
  queue.on("error", () => {});
  const tellIfRefused = refusalTeller(url, tell);
  const pending = new Map<number, string>();
  const outcomes: Outcome<K>[] = new Array(tasks.length);
  const outcomeOf = async (id: string): Promise<Outcome<K> | undefined> => {
    const state = await queue.getJobState(id);
    if (state !== "completed" && state !== "failed" && state !== "unknown") return undefined;
    const queued = await queue.getJob(id);
    // A refusal must not lose the outcome. Redis drops the job by itself in the end.
    await queue.remove(id).catch(tellIfRefused);
    if (state === "completed" && queued) return queued.returnvalue;
    const message = queued?.failedReason ?? "its job is gone from the queue";
    // An older worker refuses a task with `--omit` at the first attempt. A stalled job may fail then too, so the hint only
    // adds to the real reason.
    const mayBeRefused =
      queued?.data.kind.endsWith(WITH_OMIT) && queued.attemptsMade === 1 && !queued.stalledCounter;
    const hint = mayBeRefused ? "; the worker's gitbale may be too old for --omit" : "";
    return { error: { code: "IO", message: message + hint } };
  };
  const work = async (): Promise<void> => {
    for (let start = 0; start < tasks.length; start += BATCH) {
      // The job ids are random, and not from BullMQ's counter. That counter restarts if Redis loses its data, so
      // another caller's job could get the id of a job that this caller is waiting for.
      const added = await queue.addBulk(
        tasks.slice(start, start + BATCH).map((data) => ({
          name: data.kind,
          data: asQueued(data),
          opts: { ...JOB_OPTIONS, jobId: randomUUID() },
        })),
      );
      for (const [i, { id }] of added.entries()) pending.set(start + i, id as string);
    }
    while (pending.size > 0) {
      await sleep(POLL_MS, undefined, { signal: job.signal });
      // If Redis stops taking writes, as after a failover, no job ever ends. Polling only reads, and would not show that.
      await connection.set(`${QUEUE_NAME}:probe`, "", "PX", POLL_MS).catch(tellIfRefused);
      // Jobs run roughly in the order in which they were queued, so only the oldest are polled.
      const oldest = [...pending].slice(0, BATCH);
      for (const [i, outcome] of (await Promise.all(oldest.map(([, id]) => outcomeOf(id)))).entries()) {
        if (!outcome) continue;
        outcomes[oldest[i][0]] = outcome;
        pending.delete(oldest[i][0]);
        onOutcome(outcome);
      }
    }
  };
  try {
    await unlessAborted(work(), job.signal);
    return outcomes;
  } catch (error) {
    const problem = refusalMessage(url, error);
    throw problem ? new GitbaleError("IO", problem) : error;
  } finally {
    // Jobs that no worker has begun are removed from the queue, if Redis can be reached.
    if (connection.status === "ready")
      await Promise.allSettled([...pending.values()].map((id) => queue.remove(id)));
  }
}

function asQueued(task: Task): Task {
  const { omit } = task.options as { omit?: readonly string[] };
  return omit?.length ? { ...task, kind: (task.kind + WITH_OMIT) as Kind } : task;
}
