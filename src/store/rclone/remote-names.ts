import { unlessAborted } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";
import { rcloneEnvironment } from "./environment.js";
import { RcloneProcess } from "./process.js";

/** A password command may wait for a person. */
const LONGEST_WAIT_MS = 10_000;

/** Whether the user's rclone has a remote called `name`. False if there is no rclone, or if it cannot read its config. */
export async function isRcloneRemote(job: Job, name: string): Promise<boolean> {
  const rclone = new RcloneProcess(["listremotes"], rcloneEnvironment(job.settings));
  const timer = setTimeout(() => rclone.stop(0), LONGEST_WAIT_MS);
  try {
    await unlessAborted(rclone.ended, job.signal);
  } finally {
    clearTimeout(timer);
    await rclone.stop(0);
  }
  // A remote that is defined by variables is listed in small letters, and answers to any spelling.
  const isInVariables = job.setting(`RCLONE_CONFIG_${name.toUpperCase()}_TYPE`) !== undefined;
  return rclone.output.stdout.split(/\r?\n/).includes(`${isInVariables ? name.toLowerCase() : name}:`);
}
