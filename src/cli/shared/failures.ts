import { GitbaleError, listed } from "../../base/core/errors.js";
import { counted, oneLine } from "../../base/core/format.js";
import type { Failure } from "../../fleet/workers/tasks.js";

/**
 * Throws one error that lists all failed repositories, if there are any. Its code is that of the gravest failure:
 * damage first, then any failure that a later retry would not cure.
 */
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
