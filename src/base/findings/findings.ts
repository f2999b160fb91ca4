import { type FindingKind, SEVERITIES, type Severity } from "./kinds.js";
import { quoted, type Remedy } from "./remedy.js";

/** Something that an operation has noticed. Programs branch on `kind`; the message is for people. */
export interface Finding {
  kind: FindingKind;
  severity: Severity;
  /** The repository that it concerns, by its name in the store. */
  repository: string | null;
  /** What it is about, such as a ref, a path or an option. */
  subject: string;
  /** Tells apart two things of one subject, such as two stashes: usually the id of the affected object. */
  id: string | null;
  message: string;
  remedy: Remedy | null;
  /** False for a note that an earlier backup has told already. */
  isNew: boolean;
}

export interface FindingDetails {
  id?: string;
  /** The message gets this command at its end, after a colon. */
  remedy?: Remedy;
  repository?: string;
  isNew?: boolean;
}

/** The keys that every result has for its findings. */
export interface Reported {
  /** The messages of the findings that are no losses. */
  warnings: string[];
  findings: Finding[];
}

/** A loss in the form that results have under `skipped`. */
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

/** What stands before a finding's message where several repositories are reported together. */
export function prefixOf({ repository, subject }: Finding): string {
  return repository === null || repository === subject ? "" : `${repository.replaceAll("\n", "\\n")}: `;
}

/** The findings of one job, each once. A result holds these very arrays, so it also shows what is found while the job closes. */
export class Findings {
  readonly all: Finding[] = [];
  readonly warnings: string[] = [];
  readonly skipped: Skipped[] = [];
  readonly #seen = new Set<string>();
  #repository: string | null = null;

  get reported(): Reported {
    return { warnings: this.warnings, findings: this.all };
  }

  /** `reported`, for a result that has the key `skipped` too. */
  get reportedWithSkipped(): Reported & { skipped: Skipped[] } {
    return { skipped: this.skipped, ...this.reported };
  }

  /** Says that the job works on this one repository, so that its earlier and later findings name it. */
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

  /** Takes over findings that were made elsewhere. With `isOneOfMany`, each warning names its repository. */
  adopt(findings: Iterable<Finding>, isOneOfMany = false): void {
    for (const finding of findings) {
      if (!this.#addToAll(finding)) continue;
      if (isLoss(finding)) this.skipped.push(asSkipped(finding));
      else this.warnings.push((isOneOfMany ? prefixOf(finding) : "") + finding.message);
    }
  }

  /** Lists the findings of a part of the run that has `warnings` and `skipped` of its own. */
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
