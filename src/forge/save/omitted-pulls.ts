/**
 * A review's comment on a line quotes the pull request's diff. If `--omit` leaves out the pull request's ref, the
 * quotation is left out too, as it may hold the very secret that the ref is omitted for.
 */
import type { Issue, Post } from "../../format/forge/metadata.js";
import { type Omission, omitRefs } from "../../format/refs/omission.js";

const omitPulls = (numbers: (number | string)[], patterns: readonly string[]): Omission =>
  omitRefs(
    new Map(),
    patterns,
    numbers.map((number) => `refs/pull/${number}/head`),
  );

/**
 * Says which patterns may match a pull request's ref. That must be known before the forge is read, so the patterns are
 * tried on pull request 1 and on the numbers that they name themselves.
 */
export function omissionOfPulls(patterns: readonly string[] = []): Omission | undefined {
  const numbers = patterns.flatMap((pattern) => pattern.match(/\d[\d*]*/g) ?? []);
  return patterns.length > 0
    ? omitPulls([1, ...numbers.map((number) => number.replaceAll("*", ""))], patterns)
    : undefined;
}

export function dropQuotedCode(record: Post, patterns: readonly string[]): void {
  const { number, pull } = record as Issue;
  if (!pull || omitPulls([number], patterns).names.size === 0) return;
  for (const comment of pull.reviews.flatMap(({ comments }) => comments)) comment.diffHunk = undefined;
}
