/**
 * Converts a backup's findings to and from the form in which a snapshot's `State` keeps them, so that a restore or a
 * drill can report them again.
 */
import { type Finding, isLoss, makeFinding } from "../../base/findings/findings.js";
import { isKind, SEVERITIES } from "../../base/findings/kinds.js";
import type { State, StoredLoss } from "./state.js";

export function storedLosses(findings: Finding[]): StoredLoss[] {
  return findings
    .filter(isLoss)
    .map(({ subject, message, kind, id }) => ({ name: subject, reason: message, kind, id: id ?? undefined }));
}

/**
 * The losses that a state records. A loss whose kind is missing or unknown, as from another release, becomes
 * "not-saved".
 */
export function lossesIn({ skipped }: Pick<State, "skipped">): Finding[] {
  return skipped.map(({ name, reason, kind, id }) =>
    makeFinding(isKind(kind) && SEVERITIES[kind] === "loss" ? kind : "not-saved", name, reason, { id }),
  );
}

export function leftOutOf({ leftOut = [] }: Pick<State, "leftOut">, isNew = true): Finding[] {
  return leftOut.map((message) => makeFinding("left-out", "the snapshot", message, { isNew }));
}
