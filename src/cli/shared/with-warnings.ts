import type { Finding, Reported } from "../../base/findings/findings.js";

/** A result with further warnings. Without any, it stays as it is. */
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
