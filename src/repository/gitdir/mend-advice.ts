/** Whoever meets damage in a live repository names `mend` as the next step. */

import { relative, sep } from "node:path";
import type { GitbaleError } from "../../base/core/errors.js";
import { isTemporaryName } from "../../base/durable/temporary-names.js";
import { quoted, type Remedy } from "../../base/findings/remedy.js";
import type { Job } from "../../base/jobs/job.js";
import type { BrokenRef } from "../../format/refs/ref-store.js";

/** The paths below a Git folder that are Git's own, and the folder itself. A bundle may lie there too. */
const GITS_OWN =
  /^($|(objects|config|index|sharedindex|shallow|HEAD|refs|packed-refs|reftable|worktrees|lfs)\b)/;

/** One error may pass through several jobs that have the repository open. */
const advisedErrors = new WeakSet<GitbaleError>();

function mendCommand(gitDir: string, source: readonly string[]): Remedy {
  return ["gitbale", "mend", "-r", gitDir, "--from", ...source];
}

/** `source` is a job's `mendSource`. Without a source, the user has to fill in the store. */
export function mendAdvice(gitDir: string, source: readonly string[] = ["STORE"]): string {
  return `${quoted(mendCommand(gitDir, source))} repairs it from a backup`;
}

export class MendAdviser {
  readonly #job: Job;
  readonly #commonDir: string;
  #brokenRef: string | undefined;

  constructor(job: Job, commonDir: string) {
    this.#job = job;
    this.#commonDir = commonDir;
    if (!commonDir.split(sep).some(isTemporaryName)) job.amendFailure((error) => this.#amend(error));
  }

  noteBrokenRefs(broken: BrokenRef[]): void {
    const found = broken.find(({ name, cause }) => name === "packed-refs" || cause === "corrupt");
    if (!found) return;
    this.#brokenRef = found.name;
    const { findings, mendSource } = this.#job;
    const gitDir = this.#commonDir;
    const problem = `${gitDir} has a broken ref`;
    if (mendSource)
      findings.add("damaged-repository", gitDir, `${problem}; this repairs it from the backup`, {
        remedy: mendCommand(gitDir, mendSource),
      });
    else findings.add("damaged-repository", gitDir, `${problem}; ${mendAdvice(gitDir)}`);
  }

  #amend(error: GitbaleError): void {
    if (advisedErrors.has(error)) return;
    const { code, damagedPath } = error;
    const advice = mendAdvice(this.#commonDir, this.#job.mendSource);
    if (code === "DAMAGED" && damagedPath && GITS_OWN.test(relative(this.#commonDir, damagedPath)))
      error.message += `\n${advice}`;
    else if (code === "NOT_FOUND" && this.#brokenRef)
      error.message += `\n${this.#brokenRef} cannot be read; ${advice}`;
    else return;
    advisedErrors.add(error);
    // An error that is made of this one has the advice in its message already.
    error.damagedPath = undefined;
  }
}
