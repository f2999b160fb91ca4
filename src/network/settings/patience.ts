import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";

const USUAL_SECONDS = 120;
/** Makes an hour of the usual patience, after which GitHub's rate limit begins anew. */
const LONG_WAIT_FACTOR = 30;

/** How long a server or a helper may stay silent. */
export function patienceMs(job: Job): number {
  const text = job.setting("GITBALE_REMOTE_PATIENCE") || String(USUAL_SECONDS);
  if (!/^[1-9]\d{0,3}$/.test(text))
    throw new GitbaleError("USAGE", "GITBALE_REMOTE_PATIENCE must be a whole number of seconds, below 10000");
  return 1000 * Number(text);
}

/** How long a server may keep a run waiting while it shows signs of life. */
export function longWaitMs(job: Job): number {
  return LONG_WAIT_FACTOR * patienceMs(job);
}
