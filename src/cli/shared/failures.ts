import { GitbaleError, listed } from "../../base/core/errors.js";
import { counted, oneLine } from "../../base/core/format.js";
import type { Failure } from "../../fleet/workers/tasks.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import type { Console } from "./console.js";

export const ACCEPT_MISSING =
  "if that is gone for good, `gitbale backup --accept-missing` records it as known";

/** Ends a run over many repositories with its gravest failure's code: damage, then any that waiting will not mend. */
export function throwFailures(failures: Failure[]): void {
  if (failures.length === 0) return;
  const gravest =
    failures.find(({ code }) => code === "DAMAGED") ??
    failures.find(({ code }) => code !== "LOCKED" && code !== "CHANGED") ??
    failures[0];
  const lines = failures.map(({ name, message }) => `${oneLine(name)}: ${message.replaceAll("\n", "\n  ")}`);
  throw new GitbaleError(
    gravest.code === "USAGE" ? "REFUSED" : gravest.code,
    `${counted(failures.length, "repository", "repositories")} failed:${listed(lines, 100)}`,
  );
}

/** Shows each repository's warnings under its name, and says whether any is incomplete. */
export function warnOfEach(
  console: Console,
  results: { name: string; warnings: string[]; skipped?: SkippedRef[] }[],
): boolean {
  for (const { name, warnings, skipped = [] } of results) {
    for (const line of [...warnings, ...skipped.map((lack) => `skipped ${lack.name}: ${lack.reason}`)])
      console.warn(`${oneLine(name)}: ${line}`);
  }
  return results.some(({ skipped = [] }) => skipped.length > 0);
}
