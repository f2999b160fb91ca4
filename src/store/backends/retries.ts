/** Retries the requests of any kind of remote store while its server is down or overloaded. */
import { setTimeout as sleep } from "node:timers/promises";
import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";

/**
 * After this many requests in a row have got no reply, further requests fail at once for a while, without being sent.
 */
const SILENCES_TO_GIVE_UP = 4;
const SHORTEST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 8000;
const USUAL_LONGEST_OUTAGE_SECONDS = 90;

/** How long to wait out an outage of a server. `setting` names the variable by which the user sets that, in seconds. */
export function longestOutageMs(job: Job, setting: string): number {
  const text = job.setting(setting) || String(USUAL_LONGEST_OUTAGE_SECONDS);
  if (!/^[1-9]\d{0,5}$/.test(text))
    throw new GitbaleError("USAGE", `${setting} must be a whole number of seconds`);
  return 1000 * Number(text);
}

/** A back end throws this error if a retry may succeed. The message need not name the file. */
export class Unavailable extends GitbaleError {
  /**
   * "busy" means that the server answered with an overload or a failure, "disconnected" that the connection broke,
   * and "silent" that no reply came.
   */
  readonly symptom: "busy" | "disconnected" | "silent";

  constructor(symptom: Unavailable["symptom"], message: string, cause?: unknown) {
    super("IO", message, { cause });
    this.symptom = symptom;
  }
}

/**
 * Decides how long requests to one server are tried again. All the stores that a thread opens on that server share
 * one `Retries`, so that a run over many repositories waits out an outage once, and not once for each repository.
 */
export class Retries {
  readonly #longestOutageMs: number;
  readonly #mostTries: number;
  /**
   * The current outage: the time at which requests began to fail, and the time of the latest failure. Any success
   * clears it.
   */
  #outage: { start: number; latest: number } | undefined;
  /** How many requests in a row were given up with no reply, and the time and error of the latest. */
  #silence: { count: number; time: number; error: Unavailable } | undefined;

  constructor(longestOutageMs: number, mostTries = Infinity) {
    this.#longestOutageMs = longestOutageMs;
    this.#mostTries = mostTries;
  }

  /**
   * Makes a request until it succeeds, fails for good, or `signal` aborts. `place` is the path or URL of the file, for
   * the final error message.
   */
  async run<T>(place: string, request: () => Promise<T>, signal: AbortSignal): Promise<T> {
    const start = performance.now();
    const silence = this.#silence;
    if (silence && silence.count >= SILENCES_TO_GIVE_UP && start - silence.time < this.#longestOutageMs / 3)
      throw givenUp(place, silence.error);
    for (let failures = 1; ; failures++) {
      try {
        const reply = await request();
        this.#outage = this.#silence = undefined;
        return reply;
      } catch (error) {
        if (!(error instanceof Unavailable)) {
          // An error that is not worth a retry, such as a refusal, still shows that the server is up.
          if (!signal.aborted) this.#outage = this.#silence = undefined;
          throw error;
        }
        if (error.symptom === "busy") this.#silence = undefined;
        if (await this.waitForNextTry(start, failures, signal)) continue;
        if (error.symptom === "silent" && this.#silence === silence)
          this.#silence = { count: (silence?.count ?? 0) + 1, time: performance.now(), error };
        throw givenUp(place, error);
      }
    }
  }

  /** Pauses after a request that has failed `failures` times since `start`. Returns false if it is time to give up. */
  async waitForNextTry(start: number, failures: number, signal: AbortSignal): Promise<boolean> {
    const now = performance.now();
    // If no request has failed for a long time, as between a worker's jobs, this failure begins a new outage.
    const isOngoing = this.#outage && now - this.#outage.latest < this.#longestOutageMs / 2;
    this.#outage = { start: isOngoing && this.#outage ? this.#outage.start : start, latest: now };
    const left = Math.min(start, this.#outage.start) + this.#longestOutageMs - now;
    if (left <= 0 || signal.aborted || failures >= this.#mostTries) return false;
    const longest = Math.min(LONGEST_PAUSE_MS, SHORTEST_PAUSE_MS * 2 ** failures, left);
    await sleep(longest * (0.5 + Math.random() / 2), undefined, { signal }).catch(() => {});
    return !signal.aborted;
  }
}

/**
 * Makes the final error of a request whose retries have run out. The error is not an `Unavailable`, since an enclosing
 * `Retries.run` would take that as a reason to retry again.
 */
export function givenUp(place: string, { message, cause }: Unavailable): GitbaleError {
  return new GitbaleError("IO", `${place}: ${message}`, { cause });
}
