/** The findings of `backup --omit`, for a repository on disk or on a server. */
import type { Finding, Findings } from "../../../base/findings/findings.js";
import type { Omission } from "../../../format/refs/omission.js";
import { checkPattern } from "../../../format/refs/patterns.js";
import { finalName, targetOf } from "../../../format/refs/ref-store.js";

const subjectOf = (pattern: string): string => `--omit ${pattern}`;

/** Throws if a pattern is malformed, so that the backup fails before it writes anything. */
export function checkPatterns(patterns: readonly string[] = []): void {
  for (const pattern of patterns) checkPattern(pattern);
}

/** The notes name the patterns and count no refs, so that a new pull request does not make the notes new again. */
export function noteOmitted({ matches, names, kept }: Omission, findings: Findings): void {
  for (const [pattern, matched] of matches)
    if (matched.length > 0)
      findings.add(
        "left-out",
        subjectOf(pattern),
        `refs that match '${pattern}' are left out, as --omit asks, but history that another ref reaches is saved`,
      );
  if (names.size > 0 && ![...kept].some(([name, value]) => name !== "HEAD" && !targetOf(value)))
    findings.add(
      "all-omitted",
      "--omit",
      "--omit leaves out every ref, so this snapshot has no branch or tag",
    );
  const branch = finalName(kept, "HEAD");
  if (branch !== "HEAD" && names.has(branch))
    findings.add("left-out", "HEAD", `HEAD points at the omitted ${branch}, so a restore checks out nothing`);
}

/** Adds a note for each pattern that, going by the findings of one backup or of many, has matched no ref. */
export function noteIdlePatterns(
  patterns: readonly string[] | undefined,
  found: Finding[],
  findings: Findings,
  isNew = true,
): void {
  for (const pattern of patterns ?? [])
    if (!found.some(({ kind, subject }) => kind === "left-out" && subject === subjectOf(pattern)))
      findings.add("nothing-matched", subjectOf(pattern), `--omit '${pattern}' matches no ref`, { isNew });
}
