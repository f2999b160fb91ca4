/** Whoever meets damage in a live repository names `mend` as the next step. */

import { sep } from "node:path";
import type { GitbaleError } from "../../base/core/errors.js";
import { isTemporaryName } from "../../base/durable/temporary-names.js";
import { forShell } from "../../base/findings/remedy.js";
import type { Job } from "../../base/jobs/job.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";

/** What follows the Git folder's path in a message about Git's own files. A bundle may lie there too. */
const GITS_OWN =
  /^( is damaged|[\\/](objects|config|index|sharedindex|shallow|HEAD|refs|packed-refs|reftable|worktrees|lfs)\b)/;
const UNREADABLE_VALUE = /empty|no object id|zeros|allow this name/;

export function mendAdvice(gitDir: string): string {
  return `\`gitbale mend -r ${forShell(gitDir)} --from STORE\` repairs it from a backup`;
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

  noteBrokenRefs(broken: SkippedRef[]): void {
    const found = broken.find(
      ({ name, reason }) => name.includes("packed-refs") || UNREADABLE_VALUE.test(reason),
    );
    if (!found) return;
    this.#brokenRef = found.name;
    this.#job.findings.add(
      "damaged-repository",
      this.#commonDir,
      `${this.#commonDir} has a broken ref; ${mendAdvice(this.#commonDir)}`,
    );
  }

  #amend(error: GitbaleError): void {
    const { code, message } = error;
    const advice = mendAdvice(this.#commonDir);
    if (message.includes("`gitbale mend ")) return;
    if (
      code === "DAMAGED" &&
      message
        .split(this.#commonDir)
        .slice(1)
        .some((rest) => GITS_OWN.test(rest))
    )
      error.message += `\n${advice}`;
    else if (code === "NOT_FOUND" && this.#brokenRef)
      error.message += `\n${this.#brokenRef} cannot be read; ${advice}`;
  }
}
