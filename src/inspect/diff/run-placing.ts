import type { TextLines } from "./text-lines.js";

export interface Side {
  lines: TextLines;
  /** The lines in the form in which they are compared, which may be without white space. */
  keys: TextLines;
  changed: Uint8Array;
}

/** At most this many positions are considered for a run of changed lines. */
const MOST_PLACES = 100;

/**
 * Makes a diff easier to read. A run of changed lines can slide down if the line after it equals its first line. This
 * function merges runs that can slide together. It then moves each run next to a change on the other side, or else to
 * where it looks most like a whole block.
 */
export function placeRuns({ lines, keys, changed }: Side, other: Uint8Array): void {
  // The places where `other`, the diff's opposite side, has changes. A place is the number of unchanged lines before
  // the change. Both sides have the same unchanged lines, so their places can be compared.
  const facing = new Set<number>();
  for (let line = other.indexOf(1), count = 0; line >= 0; line = other.indexOf(1, line + 1))
    facing.add(line - count++);
  for (let start = 0, kept = 0; start < changed.length; start++, kept++) {
    const next = changed.indexOf(1, start);
    if (next < 0) break;
    kept += next - start;
    start = next;
    let end = start;
    while (changed[end]) end++;
    const up = (): void => {
      changed[--start] = 1;
      changed[--end] = 0;
      kept--;
      while (changed[start - 1]) start--;
    };
    // Slide the run to its top and then to its bottom, taking in the runs that it meets, until it stops growing.
    let highest: number;
    for (let size = 0; ; size = end - start) {
      while (start > 0 && keys.equals(start - 1, keys, end - 1)) up();
      highest = end;
      for (; end < changed.length && keys.equals(start, keys, end); kept++) {
        changed[start++] = 0;
        changed[end] = 1;
        while (changed[end]) end++;
      }
      if (end - start === size) break;
    }
    // The run is now at its bottom. Each possible place is a number of steps back up.
    const places = Array.from({ length: Math.min(end - highest, MOST_PLACES) + 1 }, (_, steps) => steps);
    const costOf = (steps: number): number => cutCost(lines, start - steps) + cutCost(lines, end - steps);
    let best = places.length === 1 ? 0 : places.find((steps) => facing.has(kept - steps));
    if (best === undefined) {
      const costs = places.map(costOf);
      best = costs.indexOf(Math.min(...costs));
    }
    for (let steps = 0; steps < best; steps++) up();
    start = end;
  }
}

/**
 * Scores a boundary before `line`, where lower is better: after an empty line, and before a line with little indent.
 */
function cutCost(lines: TextLines, line: number): number {
  const textOf = (at: number): string | undefined =>
    at >= 0 && at < lines.count ? lines.text(at) : undefined;
  const isEmpty = (at: number): boolean => textOf(at)?.trim() === "";
  let next = line;
  while (isEmpty(next) && next < line + 20) next++;
  const indent = (/^[ \t]*/.exec(textOf(next) ?? "") as string[])[0].replaceAll("\t", "        ").length;
  return indent * 4 - (isEmpty(line - 1) ? 2 : isEmpty(line) ? 1 : 0);
}
