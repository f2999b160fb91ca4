import { type FindingKind, SEVERITIES, type Severity } from "./kinds.js";
import { quoted, type Remedy } from "./remedy.js";

/** A loss, warning or note that an operation reports. Programs should branch on `kind`; the message is for people. */
export interface Finding {
  kind: FindingKind;
  severity: Severity;
  /** The name in the store of the repository that the finding is about, if any. */
  repository: string | null;
  /** What the finding is about, such as a ref, a path or an option. */
  subject: string;
  /** Distinguishes findings with the same subject, such as two stashes. It is usually the affected object's id. */
  id: string | null;
  message: string;
  remedy: Remedy | null;
  /** False for a note that an earlier backup has already reported. */
  isNew: boolean;
}

export interface FindingDetails {
  id?: string;
  /** A command that fixes the problem. It is also appended to the message, after a colon. */
  remedy?: Remedy;
  repository?: string;
  isNew?: boolean;
}

/** The fields in which every operation's result reports its findings. */
export interface Reported {
  /** The messages of the warnings and notes. Losses are not included. */
  warnings: string[];
  findings: Finding[];
}

/** A loss, in the form in which a result lists it under `skipped`. */
export interface Skipped {
  name: string;
  reason: string;
}

export function makeFinding(
  kind: FindingKind,
  subject: string,
  message: string,
  { id, remedy, repository, isNew = true }: FindingDetails = {},
): Finding {
  return {
    kind,
    severity: SEVERITIES[kind],
    repository: repository ?? null,
    subject,
    id: id ?? null,
    message: remedy ? `${message}: ${quoted(remedy)}` : message,
    remedy: remedy ?? null,
    isNew,
  };
}

export function isLoss({ severity }: Finding): boolean {
  return severity === "loss";
}

export function asSkipped({ subject, message }: Finding): Skipped {
  return { name: subject, reason: message };
}

/** Returns the `repository: ` prefix for a finding's message, for reports that cover several repositories. */
export function prefixOf({ repository, subject }: Finding): string {
  return repository === null || repository === subject ? "" : `${repository.replaceAll("\n", "\\n")}: `;
}

/**
 * Collects a job's findings, without duplicates. An operation's result refers to these arrays instead of copying them,
 * so the result also gets the findings that are added while the job closes.
 */
export class Findings {
  readonly all: Finding[] = [];
  readonly warnings: string[] = [];
  readonly skipped: Skipped[] = [];
  readonly #seen = new Set<string>();
  #repository: string | null = null;

  get reported(): Reported {
    return { warnings: this.warnings, findings: this.all };
  }

  /** Like `reported`, but also has `skipped`, for the results that list their losses in that field. */
  get reportedWithSkipped(): Reported & { skipped: Skipped[] } {
    return { skipped: this.skipped, ...this.reported };
  }

  /** Sets the repository that the job works on. Findings that name no repository, earlier or later, get this name. */
  setRepository(name: string): void {
    this.#repository = name;
    for (const finding of this.all) finding.repository ??= name;
  }

  add(kind: FindingKind, subject: string, message: string, details?: FindingDetails): void {
    this.adopt([makeFinding(kind, subject, message, details)]);
  }

  addSkipped(kind: FindingKind, skipped: Iterable<Skipped>): void {
    for (const { name, reason } of skipped) this.add(kind, name, reason);
  }

  /**
   * Adds ready-made findings, such as those of a child job. With `isOneOfMany`, each text in `warnings` starts with its
   * repository's name.
   */
  adopt(findings: Iterable<Finding>, isOneOfMany = false): void {
    for (const finding of findings) {
      if (!this.#addToAll(finding)) continue;
      if (isLoss(finding)) this.skipped.push(asSkipped(finding));
      else this.warnings.push((isOneOfMany ? prefixOf(finding) : "") + finding.message);
    }
  }

  /**
   * Adds findings to `all`, but not to `warnings` or `skipped`. Use it for the findings of a task whose own result
   * already has their messages in its `warnings` and `skipped`.
   */
  include(findings: Iterable<Finding>): void {
    for (const finding of findings) this.#addToAll(finding);
  }

  #addToAll(finding: Finding): boolean {
    const repository = finding.repository ?? this.#repository;
    const key = JSON.stringify([repository, finding.kind, finding.subject, finding.id, finding.message]);
    if (this.#seen.has(key)) return false;
    this.#seen.add(key);
    this.all.push({ ...finding, repository });
    return true;
  }
}
