import type { Finding, Reported } from "../../base/findings/findings.js";

/** Returns a copy of `result` with further warnings, or `result` itself if there are none to add. */
export function withWarnings<Result extends object>(
  result: Result & Partial<Reported>,
  added: Finding[],
): Result & Partial<Reported> {
  if (added.length === 0) return result;
  const { warnings = [], findings = [] } = result;
  return {
    ...result,
    warnings: [...warnings, ...added.map(({ message }) => message)],
    findings: [...findings, ...added],
  };
}
