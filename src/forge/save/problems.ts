/** Turns a forge's refusals and failures into findings, so that a backup saves whatever else it can read. */
import { GitbaleError } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import type { Findings } from "../../base/findings/findings.js";
import { HttpError, RateLimited } from "../../network/transport/http-session.js";
import type { Section } from "../shared/reader.js";

/** Why a request gave no answer. It is plain data, so that it can be sent to another thread. */
export interface Problem {
  cause: "denied" | "rate-limit" | "outage" | "other";
  message: string;
}

/** After this many outages in a row the forge counts as down, as each outage takes four tries. */
const MOST_OUTAGES = 5;

/** Describes an error from a forge. Any other error, such as an interruption, is thrown again. */
export function problemOf(error: unknown): Problem {
  if (!(error instanceof GitbaleError) || ["ABORTED", "USAGE"].includes(error.code)) throw error;
  const { message, code } = error;
  if (error instanceof RateLimited) return { cause: "rate-limit", message };
  if (error instanceof HttpError && [401, 403, 404].includes(error.status))
    return { cause: "denied", message };
  return { cause: code === "IO" ? "outage" : "other", message };
}

/** Collects the problems of one backup, and says when to stop asking the forge. */
export class Problems {
  readonly #findings: Findings;
  readonly #rights: Record<Section, string>;
  #stoppedBy: Problem | undefined;
  #outagesInARow = 0;

  constructor(findings: Findings, rights: Record<Section, string>) {
    this.#findings = findings;
    this.#rights = rights;
  }

  /** Whether a rate limit or an outage has ended this run's reading. */
  get isStopped(): boolean {
    return this.#stoppedBy !== undefined;
  }

  /** Runs `read`, unless the reading has stopped. Returns whether it succeeded. `subject` names what it reads. */
  async attempt(section: Section, subject: string, read: () => Promise<unknown>): Promise<boolean> {
    if (this.isStopped) return false;
    try {
      await read();
      this.#outagesInARow = 0;
      return true;
    } catch (error) {
      this.add(section, subject, problemOf(error));
      return false;
    }
  }

  add(section: Section, subject: string, problem: Problem): void {
    const { cause, message } = problem;
    if (cause === "rate-limit" || (cause === "outage" && ++this.#outagesInARow >= MOST_OUTAGES))
      this.#stoppedBy ??= problem;
    if (cause === "rate-limit") return;
    // The id keeps an accepted denial from also covering an outage.
    const advice = cause === "denied" ? `. The token needs ${this.#rights[section]}` : "";
    this.#findings.add("unreadable-metadata", subject, message + advice, { id: cause });
  }

  /** Reports that the reading has stopped, if it has. `unread` issues and pull requests are known to be left. */
  reportIfStopped(unread: number): void {
    if (!this.#stoppedBy) return;
    const left =
      unread > 0 ? `, with ${counted(unread, "issue or pull request", "issues and pull requests")}` : "";
    this.#findings.add(
      "unfinished-metadata",
      "the rest of the metadata",
      `${this.#stoppedBy.message}. What was read is saved, and the next backup goes on from there${left}`,
      // Each stop has an id of its own, so that `--accept-missing` never hides the stops of later backups.
      { id: new Date().toISOString() },
    );
  }
}
