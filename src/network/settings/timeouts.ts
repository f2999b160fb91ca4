import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";

const USUAL_SECONDS = 120;
/**
 * The longest wait, as a multiple of the timeout. With the default timeout the wait is an hour, which is the period of
 * GitHub's rate limit.
 */
const TIMEOUTS_IN_LONGEST_WAIT = 30;

/** How long a server or a credential helper may send nothing before gitbale gives up on it. */
export function timeoutMs(job: Job): number {
  const text = job.setting("GITBALE_REMOTE_PATIENCE") || String(USUAL_SECONDS);
  if (!/^[1-9]\d{0,3}$/.test(text))
    throw new GitbaleError("USAGE", "GITBALE_REMOTE_PATIENCE must be a whole number of seconds, below 10000");
  return 1000 * Number(text);
}

/**
 * The longest wait for a server that does answer, but only trickles data or asks gitbale to wait for its rate limit.
 */
export function longestWaitMs(job: Job): number {
  return TIMEOUTS_IN_LONGEST_WAIT * timeoutMs(job);
}
