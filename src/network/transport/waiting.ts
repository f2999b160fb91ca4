/** Timeouts and retries, so that no server can keep a run waiting for ever. */
import { setTimeout as sleep } from "node:timers/promises";
import { GitbaleError } from "../../base/core/errors.js";
import { sized, timed } from "../../base/core/format.js";
import { MiB } from "../../base/core/limits.js";
import { unlessAborted } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";
import { TransientError } from "../../format/protocol/errors.js";
import { longestWaitMs, timeoutMs } from "../settings/timeouts.js";

const ATTEMPTS = 4;
/**
 * The first pause before a retry is the timeout divided by this number. With the default timeout, that pause is 2 s.
 * Each later pause doubles.
 */
const FIRST_PAUSES_IN_TIMEOUT = 60;
/** How much a server must send within `longestWaitMs`. Keep-alive packets alone stay far below this amount. */
const LEAST_PROGRESS = MiB;

export class ServerTimeout extends TransientError {
  constructor(job: Job) {
    super(
      `the server was silent for ${timed(timeoutMs(job) / 1000)}; GITBALE_REMOTE_PATIENCE sets that limit`,
    );
  }
}

/**
 * Settles as `task` does, but rejects with `ServerTimeout` after `timeout` milliseconds, or at once if the job is
 * aborted.
 */
export async function withTimeout<T>(job: Job, task: Promise<T>, timeout = timeoutMs(job)): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    // `setImmediate` lets Node first read an answer that arrived while this thread was busy.
    timer = setTimeout(() => setImmediate(() => reject(new ServerTimeout(job))), timeout);
  });
  return unlessAborted(Promise.race([task, late]), job.signal).finally(() => clearTimeout(timer));
}

/**
 * Yields a server's bytes, and throws if they stop or arrive too slowly. The time that the caller spends on each block
 * is not counted against the server.
 */
export async function* readWithTimeout(job: Job, source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const chunks = source[Symbol.asyncIterator]();
  const [timeout, longestWait] = [timeoutMs(job), longestWaitMs(job)];
  // `waited` and `size` start again each time the server has sent `LEAST_PROGRESS` bytes.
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

/**
 * Called after try number `attempt` has failed with `error`. Waits until the next try is due, or throws if the error is
 * permanent or no try is left.
 */
export async function beforeRetry(job: Job, error: unknown, attempt: number): Promise<void> {
  job.signal.throwIfAborted();
  if (!(error instanceof TransientError)) throw error;
  if (attempt >= ATTEMPTS)
    throw new GitbaleError("IO", `${error.message} (tried ${ATTEMPTS} times)`, { cause: error });
  await pause(job, (timeoutMs(job) / FIRST_PAUSES_IN_TIMEOUT) * 2 ** (attempt - 1));
}

/** Runs `action`, and runs it again after a `TransientError`, up to four times in all. */
export async function withRetries<T>(job: Job, action: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await action();
    } catch (error) {
      await beforeRetry(job, error, attempt);
    }
  }
}
