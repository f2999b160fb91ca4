import { createRequire } from "node:module";
import type DiffPackage from "@jest/diff-sequences";
import type { Work } from "../../base/core/work.js";
import { placeRuns } from "./run-placing.js";

/** Loaded with `require`, as the package's types describe only its CommonJS form. */
const diffSequences: typeof DiffPackage.default = createRequire(import.meta.url)(
  "@jest/diff-sequences",
).default;

/** The search's time grows with the square of the changes. Past this many steps, its range is cut in two. */
const MOST_STEPS = 10_000_000;

/** For each line of the two texts, whether the other lacks it. */
export interface ChangedLines {
  removed: Uint8Array;
  added: Uint8Array;
}

/** Each line keeps its end, so that a last line with none differs from one that has it. */
export function splitLines(text: string): string[] {
  return text.match(/[^\n]*\n|[^\n]+/g) ?? [];
}

export function* matchLines(old: string[], next: string[], ignoresSpace = false): Work<ChangedLines> {
  const numbers = new Map<string, number>();
  const numberOf = (line: string): number => {
    const key = ignoresSpace ? line.replace(/[ \t-\r]+/g, "") : line;
    const number = numbers.get(key) ?? numbers.size;
    numbers.set(key, number);
    return number;
  };
  const [a, b] = [old, next].map((lines) => Int32Array.from(lines, numberOf));
  const removed = new Uint8Array(a.length).fill(1);
  const added = new Uint8Array(b.length).fill(1);
  // A line that only one side has needs no search, and a rewrite is mostly such lines.
  const [aLines, bLines] = [sharedLines(a, b, numbers.size), sharedLines(b, a, numbers.size)];
  yield* search(
    aLines.map((line) => a[line]),
    bLines.map((line) => b[line]),
    (i, j) => {
      removed[aLines[i]] = 0;
      added[bLines[j]] = 0;
    },
  );
  placeRuns({ numbers: a, changed: removed, texts: old }, added);
  placeRuns({ numbers: b, changed: added, texts: next }, removed);
  return { removed, added };
}

function sharedLines(own: Int32Array, other: Int32Array, count: number): Int32Array {
  const isInOther = new Uint8Array(count);
  for (const number of other) isInOther[number] = 1;
  return own.map((_, line) => line).filter((line) => isInOther[own[line]]);
}

class TooLong extends Error {}

function* search(a: Int32Array, b: Int32Array, match: (i: number, j: number) => void): Work<void> {
  const runs: [length: number, i: number, j: number][] = [];
  let steps = MOST_STEPS + 4 * (a.length + b.length);
  const isCommon = (i: number, j: number): boolean => {
    if (--steps === 0) throw new TooLong();
    return a[i] === b[j];
  };
  try {
    diffSequences(a.length, b.length, isCommon, (...run) => runs.push(run));
  } catch (error) {
    if (!(error instanceof TooLong)) throw error;
    const [aCut, bCut] = cutFor(a, b);
    yield;
    yield* search(a.subarray(0, aCut), b.subarray(0, bCut), match);
    return yield* search(a.subarray(aCut), b.subarray(bCut), (i, j) => match(aCut + i, bCut + j));
  }
  for (const [length, i, j] of runs) for (let step = 0; step < length; step++) match(i + step, j + step);
  yield;
}

/** The middle of `a`, and where the lines from there are most likely to lie in `b`. */
function cutFor(a: Int32Array, b: Int32Array): [number, number] {
  const middle = a.length >> 1;
  const lastAt = new Map(Array.from(b, (number, line) => [number, line]));
  // Each of the next 200 lines that occurs once in `b` suggests a place for the cut. The median is taken.
  const shifts = Array.from(a.subarray(middle, middle + 200), (number, step) => {
    const line = lastAt.get(number);
    return line === undefined || b.indexOf(number) !== line ? NaN : line - step;
  })
    .filter((line) => line >= 0)
    .sort((x, y) => x - y);
  return [middle, middle === 0 ? b.length >> 1 : (shifts[shifts.length >> 1] ?? b.length >> 1)];
}
