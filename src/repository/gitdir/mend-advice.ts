/** Adds the advice to run `gitbale mend` to errors and findings about a damaged repository. */

import { relative, sep } from "node:path";
import type { GitbaleError } from "../../base/core/errors.js";
import { isTemporaryName } from "../../base/durable/temporary-names.js";
import { quoted, type Remedy } from "../../base/findings/remedy.js";
import type { Job } from "../../base/jobs/job.js";
import type { BrokenRef } from "../../format/refs/ref-store.js";

/**
 * Matches Git's own files by their paths relative to the Git folder. The empty path, the Git folder itself, matches
 * too. Damage to any other file there, such as a bundle, is not damage to the repository.
 */
const GITS_OWN =
  /^($|(objects|config|index|sharedindex|shallow|HEAD|refs|packed-refs|reftable|worktrees|lfs)\b)/;

/**
 * The errors to which the advice to run `gitbale mend` was already added. One error may pass through several jobs that
 * have the repository open.
 */
const advisedErrors = new WeakSet<GitbaleError>();

function mendCommand(gitDir: string, source: readonly string[]): Remedy {
  return ["gitbale", "mend", "-r", gitDir, "--from", ...source];
}

/**
 * Returns a sentence that recommends `gitbale mend`. `source` holds the arguments for `--from`, from a job's
 * `mendSource`. If `source` is omitted, the sentence has the placeholder `STORE`.
 */
export function mendAdvice(gitDir: string, source: readonly string[] = ["STORE"]): string {
  return `${quoted(mendCommand(gitDir, source))} repairs it from a backup`;
}

/** Recommends `gitbale mend` when a job finds a broken ref in a repository, or fails on damage in it. */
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
    // An error that wraps this error repeats its message, which now has the advice. Clear `damagedPath`, so that the
    // wrapping error does not get the advice a second time.
    error.damagedPath = undefined;
  }
}
