import { hasCode } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";

/** Makes one change on a forge, and returns whether the forge took it. `subject` names what the change restores. */
export type Attempt = (subject: string, change: () => Promise<unknown>) => Promise<boolean>;

/**
 * If the forge refuses a change, the restore goes on with a warning, and the final comparison lists what is missing. Any
 * other error is thrown, so that the repository stays unfinished for the next run. A dry run makes no change.
 */
export function attemptsFor(job: Job, isDryRun: boolean): Attempt {
  return async (subject, change) => {
    try {
      if (!isDryRun) await change();
      return true;
    } catch (error) {
      if (
        !hasCode(error, "REFUSED", "NOT_FOUND", "UNSUPPORTED") ||
        ("status" in error && error.status === 401)
      )
        throw error;
      job.findings.add("not-restored", subject, `${subject} is not restored: ${error.message}`);
      return false;
    }
  };
}
