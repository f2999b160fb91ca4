import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type * as Bull from "bullmq";
import { GitbaleError } from "../../base/core/errors.js";
import { unlessAborted } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";
import { connect, type Notice, outOfMemoryMessage, QUEUE_NAME } from "./redis.js";
import type { Kind, Outcome, Task } from "./tasks.js";

const BATCH = 1000;
const POLL_MS = 200;
/** How long an outcome waits for a caller that may be gone. */
const KEPT = { age: 7 * 86_400 };

const JOB_OPTIONS: Bull.JobsOptions = {
  attempts: 4,
  backoff: { type: "exponential", delay: 1000 },
  removeOnComplete: KEPT,
  removeOnFail: KEPT,
};

/** Queues the tasks, and waits for their outcomes. It asks and does not listen, so it misses none after a lost connection. */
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
  const pending = new Map<number, string>();
  const outcomes: Outcome<K>[] = new Array(tasks.length);
  const outcomeOf = async (id: string): Promise<Outcome<K> | undefined> => {
    const state = await queue.getJobState(id);
    if (state !== "completed" && state !== "failed" && state !== "unknown") return undefined;
    const queued = await queue.getJob(id);
    await queue.remove(id);
    if (state === "completed" && queued) return queued.returnvalue;
    return { error: { code: "IO", message: queued?.failedReason ?? "its job is gone from the queue" } };
  };
  const work = async (): Promise<void> => {
    for (let start = 0; start < tasks.length; start += BATCH) {
      const added = await queue.addBulk(
        tasks
          .slice(start, start + BATCH) // BullMQ's own ids start again when Redis loses its data, and another caller's outcome would pass for ours.
          .map((data) => ({ name: data.kind, data, opts: { ...JOB_OPTIONS, jobId: randomUUID() } })),
      );
      for (const [i, { id }] of added.entries()) pending.set(start + i, id as string);
    }
    while (pending.size > 0) {
      await sleep(POLL_MS, undefined, { signal: job.signal });
      // Jobs run in about the order in which they came, so only the oldest are worth asking after.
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
    const problem = outOfMemoryMessage(url, error);
    throw problem ? new GitbaleError("IO", problem) : error;
  } finally {
    // What no worker has begun is taken back, if Redis is there to hear it.
    if (connection.status === "ready")
      await Promise.allSettled([...pending.values()].map((id) => queue.remove(id)));
  }
}
