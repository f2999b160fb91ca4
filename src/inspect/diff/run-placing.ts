export interface Side {
  /** Equal lines have equal numbers. */
  numbers: Int32Array;
  changed: Uint8Array;
  texts: string[];
}

/** Only this many of a run's possible places are weighed. */
const MOST_PLACES = 100;

/**
 * A run of changed lines can slide where the line after it equals its first. This joins runs that can meet, and
 * puts each beside a change of the other side, or else where it reads as a whole block.
 */
export function placeRuns({ numbers, changed, texts }: Side, other: Uint8Array): void {
  // Where the other side has changes. A place is the count of unchanged lines before it, the same on both sides.
  const facing = new Set<number>();
  for (let line = 0, kept = 0; line < other.length; line++) {
    if (other[line]) facing.add(kept);
    else kept++;
  }
  for (let start = 0, kept = 0; start < changed.length; start++, kept++) {
    if (!changed[start]) continue;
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
      while (start > 0 && numbers[start - 1] === numbers[end - 1]) up();
      highest = end;
      for (; end < changed.length && numbers[start] === numbers[end]; kept++) {
        changed[start++] = 0;
        changed[end] = 1;
        while (changed[end]) end++;
      }
      if (end - start === size) break;
    }
    // The run is now at its bottom. Each possible place is a number of steps back up.
    const places = Array.from({ length: Math.min(end - highest, MOST_PLACES) + 1 }, (_, steps) => steps);
    const costOf = (steps: number): number => cutCost(texts, start - steps) + cutCost(texts, end - steps);
    const best =
      places.find((steps) => facing.has(kept - steps)) ??
      places.reduce((a, b) => (costOf(b) < costOf(a) ? b : a));
    for (let steps = 0; steps < best; steps++) up();
    start = end;
  }
}

/** A block reads best when it is cut after an empty line and before one that is little indented. */
function cutCost(texts: string[], line: number): number {
  const isEmpty = (at: number): boolean => texts[at]?.trim() === "";
  let next = line;
  while (isEmpty(next) && next < line + 20) next++;
  const indent = (/^[ \t]*/.exec(texts[next] ?? "") as string[])[0].replaceAll("\t", "        ").length;
  return indent * 4 - (isEmpty(line - 1) ? 2 : isEmpty(line) ? 1 : 0);
}
