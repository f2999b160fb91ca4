import { createRequire } from "node:module";
import type DiffPackage from "@jest/diff-sequences";
import type { Work } from "../../base/core/work.js";
import { numberLines } from "./line-numbering.js";
import { placeRuns } from "./run-placing.js";
import type { TextLines } from "./text-lines.js";

/**
 * The diff library. It is loaded on first use, and with `require` because its types describe only its CommonJS form.
 */
let diffSequences: typeof DiffPackage.default | undefined;

/**
 * Limits on the diff search, whose time grows with the square of the number of changes. After `STEPS_BEFORE_ANCHORING`
 * steps, the files are split at anchors: lines that occur exactly once in each file. A range that still takes more than
 * `MOST_STEPS` is cut in half.
 */
const [STEPS_BEFORE_ANCHORING, MOST_STEPS] = [300_000, 10_000_000];
/** Anchors are used only if at least one line in this many is an anchor. */
const FEWEST_ANCHORS = 16;
/** The anchored result is accepted if it matches at least this share of the lines that could possibly match. */
const ENOUGH_MATCHED = 0.4;

/**
 * A flag for each line. `removed` marks the old text's lines that the new text lacks, and `added` marks the new text's
 * lines that the old text lacks.
 */
export interface ChangedLines {
  removed: Uint8Array;
  added: Uint8Array;
}

export interface MatchOptions {
  ignoresSpace?: boolean;
  /**
   * Matches the lines that occur once on each side first, like `git diff --patience`. The diff may be longer but
   * clearer.
   */
  isPatient?: boolean;
}

/** Diffs two texts, and marks the lines that were removed and the lines that were added. */
export function* matchLines(
  old: TextLines,
  next: TextLines,
  { ignoresSpace, isPatient }: MatchOptions = {},
): Work<ChangedLines> {
  const [oldKeys, nextKeys] = ignoresSpace ? [old.withoutSpace(), next.withoutSpace()] : [old, next];
  const { skipped, a, b, count } = numberLines(oldKeys, nextKeys);
  const removed = new Uint8Array(old.count).fill(1, skipped, skipped + a.length);
  const added = new Uint8Array(next.count).fill(1, skipped, skipped + b.length);
  // Leave lines that occur on only one side out of the search. In a rewritten file, that is most of the lines.
  const [aShared, bShared] = [sharedLines(a, b, count), sharedLines(b, a, count)];
  const match: Match = (length, i, j) => {
    for (let step = 0; step < length; step++) {
      removed[skipped + aShared.lines[i + step]] = 0;
      added[skipped + bShared.lines[j + step]] = 0;
    }
  };
  if (isPatient) yield* searchBetweenAnchors(aShared.numbers, bShared.numbers, count, match);
  else if (!searchWithin(STEPS_BEFORE_ANCHORING, aShared.numbers, bShared.numbers, match))
    for (const run of yield* searchAmongMany(aShared.numbers, bShared.numbers, count)) match(...run);
  placeRuns({ keys: oldKeys, changed: removed, lines: old }, added);
  placeRuns({ keys: nextKeys, changed: added, lines: next }, removed);
  yield;
  return { removed, added };
}

function sharedLines(
  own: Int32Array,
  other: Int32Array,
  count: number,
): Record<"lines" | "numbers", Int32Array> {
  const isInOther = new Uint8Array(count);
  for (let line = 0; line < other.length; line++) isInOther[other[line]] = 1;
  const [lines, numbers] = [new Int32Array(own.length), new Int32Array(own.length)];
  let used = 0;
  for (let line = 0; line < own.length; line++) {
    lines[used] = line;
    numbers[used] = own[line];
    used += isInOther[own[line]];
  }
  return { lines, numbers: numbers.subarray(0, used) };
}

/** A callback for a run of `length` common lines, which starts at line `i` on one side and line `j` on the other. */
type Match = (length: number, i: number, j: number) => void;

const TOO_LONG = Symbol();

/**
 * Reports the longest common subsequence to `match`. If that takes too many steps, reports nothing and returns false.
 */
function searchWithin(most: number, a: Int32Array, b: Int32Array, match: Match): boolean {
  const runs: Parameters<Match>[] = [];
  let steps = most + 4 * (a.length + b.length);
  const isCommon = (i: number, j: number): boolean => {
    if (--steps === 0) throw TOO_LONG;
    return a[i] === b[j];
  };
  try {
    diffSequences ??= (createRequire(import.meta.url)("@jest/diff-sequences") as typeof DiffPackage).default;
    diffSequences(a.length, b.length, isCommon, (...run) => runs.push(run));
  } catch (error) {
    if (error === TOO_LONG) return false;
    throw error;
  }
  for (const run of runs) match(...run);
  return true;
}

/**
 * Matches the lines of two files that have many changes. It first splits the files at anchors (see `anchorsOf`). If the
 * anchors lie in a block that has moved, few other lines match. The slower full search is then run too, and the better
 * result is returned.
 */
function* searchAmongMany(a: Int32Array, b: Int32Array, count: number): Work<Parameters<Match>[]> {
  const [anchored, halved]: Parameters<Match>[][] = [[], []];
  const lengthOf = (runs: Parameters<Match>[]): number => runs.reduce((total, [length]) => total + length, 0);
  yield* searchBetweenAnchors(a, b, count, (...run) => anchored.push(run));
  const left = new Int32Array(count);
  for (const number of a) left[number]++;
  const most = b.reduce((total, number) => total + Number(left[number]-- > 0), 0);
  if (lengthOf(anchored) >= most * ENOUGH_MATCHED) return anchored;
  yield* search(a, b, (...run) => halved.push(run));
  return lengthOf(halved) > lengthOf(anchored) ? halved : anchored;
}

function* searchBetweenAnchors(a: Int32Array, b: Int32Array, count: number, match: Match): Work<void> {
  let [aAt, bAt] = [0, 0];
  for (const [i, j] of [...anchorsOf(a, b, count), [a.length, b.length]]) {
    const [aStart, bStart] = [aAt, bAt];
    if (i - aAt === j - bAt) while (aAt < i && a[aAt] === b[bAt]) [aAt, bAt] = [aAt + 1, bAt + 1];
    match(aAt - aStart, aStart, bStart);
    if (aAt < i && bAt < j) yield* search(a.subarray(aAt, i), b.subarray(bAt, j), shifted(match, aAt, bAt));
    if (i < a.length) match(1, i, j);
    [aAt, bAt] = [i + 1, j + 1];
  }
}

/** Returns the anchors: the longest sequence of lines that occur exactly once on each side, and in the same order. */
function anchorsOf(a: Int32Array, b: Int32Array, count: number): [i: number, j: number][] {
  const [inA, inB] = [a, b].map((numbers) => {
    // Maps a line's content number to its line index plus one, or to -1 if the content occurs more than once.
    const lines = new Int32Array(count);
    for (let line = 0; line < numbers.length; line++)
      lines[numbers[line]] = lines[numbers[line]] ? -1 : line + 1;
    return lines;
  });
  // Find the longest increasing subsequence. `ends[n]` is the line of `a` that ends the best one of length n + 1.
  const ends: number[] = [];
  const before = new Int32Array(a.length);
  for (let i = 0; i < a.length; i++) {
    if (inA[a[i]] < 0 || inB[a[i]] <= 0) continue;
    let low = 0;
    for (let high = ends.length; low < high; ) {
      const middle = (low + high) >> 1;
      if (inB[a[ends[middle]]] < inB[a[i]]) low = middle + 1;
      else high = middle;
    }
    before[i] = low > 0 ? ends[low - 1] : -1;
    ends[low] = i;
  }
  const anchors: [number, number][] = [];
  for (let i = ends.at(-1) ?? -1; i >= 0; i = before[i]) anchors.push([i, inB[a[i]] - 1]);
  // Use no anchors if there are very few. They may be lines that moved, and would split up text that matches.
  return anchors.length * FEWEST_ANCHORS < Math.min(a.length, b.length) ? [] : anchors.reverse();
}

function* search(a: Int32Array, b: Int32Array, match: Match): Work<void> {
  const isDone = searchWithin(MOST_STEPS, a, b, match);
  yield;
  if (isDone) return;
  const [aCut, bCut] = cutFor(a, b);
  yield* search(a.subarray(0, aCut), b.subarray(0, bCut), match);
  yield* search(a.subarray(aCut), b.subarray(bCut), shifted(match, aCut, bCut));
}

function shifted(match: Match, aBy: number, bBy: number): Match {
  return (length, i, j) => match(length, aBy + i, bBy + j);
}

/** Chooses where to split both sides: at the middle of `a`, and at the line of `b` that most likely corresponds. */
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
