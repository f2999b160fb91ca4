import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";

const USUAL_SECONDS = 120;
/** Makes an hour of the usual timeout, after which GitHub's rate limit begins anew. */
const TIMEOUTS_IN_LONGEST_WAIT = 30;

/** How long a server or a helper may stay silent. */
export function timeoutMs(job: Job): number {
  const text = job.setting("GITBALE_REMOTE_PATIENCE") || String(USUAL_SECONDS);
  if (!/^[1-9]\d{0,3}$/.test(text))
    throw new GitbaleError("USAGE", "GITBALE_REMOTE_PATIENCE must be a whole number of seconds, below 10000");
  return 1000 * Number(text);
}

/** How long a server may keep a run waiting while it shows signs of life. */
export function longestWaitMs(job: Job): number {
  return TIMEOUTS_IN_LONGEST_WAIT * timeoutMs(job);
}
