/** The losses and omissions of a backup as its state keeps them, for a restore or a drill to repeat. */
import { type Finding, isLoss, makeFinding } from "../../base/findings/findings.js";
import { isKind, SEVERITIES } from "../../base/findings/kinds.js";
import type { State, StoredLoss } from "./state.js";

export function storedLosses(findings: Finding[]): StoredLoss[] {
  return findings
    .filter(isLoss)
    .map(({ subject, message, kind, id }) => ({ name: subject, reason: message, kind, id: id ?? undefined }));
}

/** A release without kinds, or with newer ones, may have written the state. */
export function lossesIn({ skipped }: Pick<State, "skipped">): Finding[] {
  return skipped.map(({ name, reason, kind, id }) =>
    makeFinding(isKind(kind) && SEVERITIES[kind] === "loss" ? kind : "not-saved", name, reason, { id }),
  );
}

export function leftOutOf({ leftOut = [] }: Pick<State, "leftOut">, isNew = true): Finding[] {
  return leftOut.map((message) => makeFinding("left-out", "the snapshot", message, { isNew }));
}
