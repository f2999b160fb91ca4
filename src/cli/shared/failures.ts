import { GitbaleError, listed } from "../../base/core/errors.js";
import { counted, oneLine } from "../../base/core/format.js";
import type { Failure } from "../../fleet/workers/tasks.js";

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
