/** No server can keep a run waiting for ever. */
import { setTimeout as sleep } from "node:timers/promises";
import { GitbaleError } from "../../base/core/errors.js";
import { sized, timed } from "../../base/core/format.js";
import { MiB } from "../../base/core/limits.js";
import { unlessAborted } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";
import { TransientError } from "../../format/protocol/errors.js";
import { longestWaitMs, timeoutMs } from "../settings/timeouts.js";

const ATTEMPTS = 4;
/** The first pause is 2 s with the usual timeout, and each is twice the one before. */
const FIRST_PAUSES_IN_TIMEOUT = 60;
/** What must arrive in each long wait. Keep-alive packets stay far below it. */
const LEAST_PROGRESS = MiB;

export class ServerTimeout extends TransientError {
  constructor(job: Job) {
    super(
      `the server was silent for ${timed(timeoutMs(job) / 1000)}; GITBALE_REMOTE_PATIENCE sets that limit`,
    );
  }
}

/** Settles as `task` does, unless that takes too long or the job is aborted. */
export async function withTimeout<T>(job: Job, task: Promise<T>, timeout = timeoutMs(job)): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    // If this thread was busy, the answer may be waiting to be read.
    timer = setTimeout(() => setImmediate(() => reject(new ServerTimeout(job))), timeout);
  });
  return unlessAborted(Promise.race([task, late]), job.signal).finally(() => clearTimeout(timer));
}

/** A server's bytes, unless they stall or only trickle. Time that the reader takes does not count. */
export async function* readWithTimeout(job: Job, source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const chunks = source[Symbol.asyncIterator]();
  const [timeout, longestWait] = [timeoutMs(job), longestWaitMs(job)];
  // Both count from the moment at which the server last completed `LEAST_PROGRESS` bytes.
  for (let waited = 0, size = 0; ; ) {
    const start = performance.now();
    const { done, value } = await withTimeout(job, chunks.next(), timeout);
    if (done) return;
    waited += performance.now() - start;
    size += value.length;
    if (size >= LEAST_PROGRESS) waited = size = 0;
    if (waited > longestWait)
      throw new GitbaleError(
        "LIMIT",
        `the server has sent less than ${sized(LEAST_PROGRESS)} in ${timed(longestWait / 1000)}; GITBALE_REMOTE_PATIENCE scales that limit`,
      );
    yield value;
  }
}

export async function pause({ signal }: Job, ms: number): Promise<void> {
  await sleep(ms, undefined, { signal }).catch(() => signal.throwIfAborted());
}

/** To be called when try number `attempt` has failed. It throws `error`, or returns when the next try is due. */
export async function beforeRetry(job: Job, error: unknown, attempt: number): Promise<void> {
  job.signal.throwIfAborted();
  if (!(error instanceof TransientError)) throw error;
  if (attempt >= ATTEMPTS)
    throw new GitbaleError("IO", `${error.message} (tried ${ATTEMPTS} times)`, { cause: error });
  await pause(job, (timeoutMs(job) / FIRST_PAUSES_IN_TIMEOUT) * 2 ** (attempt - 1));
}

export async function withRetries<T>(job: Job, action: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await action();
    } catch (error) {
      await beforeRetry(job, error, attempt);
    }
  }
}
