import { decodeText, encodeText } from "../../base/core/byte-text.js";
import type { Line, Style } from "../read/lines.js";
import type { ChangedLines } from "./line-matching.js";
import type { TextLines } from "./text-lines.js";

export const USUAL_CONTEXT = 3;
const LONGEST_HEADING = 80;

export interface HunkOptions {
  context?: number;
  longestHeading?: number;
  /** Allows several lines of text in one `Line`. That is much faster, and suits output that is not coloured. */
  joinsLines?: boolean;
}

/** One edit: the old lines from `a` up to `aEnd` are replaced by the new lines from `b` up to `bEnd`. */
export type Edit = Record<"a" | "aEnd" | "b" | "bEnd", number>;

/** Groups the changed lines of two texts into edits. */
export function editsOf({ removed, added }: ChangedLines): Edit[] {
  const edits: Edit[] = [];
  for (let a = 0, b = 0; a < removed.length || b < added.length; a++, b++) {
    if (!removed[a] && !added[b]) continue;
    const [aStart, bStart] = [a, b];
    while (removed[a]) a++;
    while (added[b]) b++;
    edits.push({ a: aStart, b: bStart, aEnd: a, bEnd: b });
  }
  return edits;
}

/** Formats edits as the hunks of a unified diff. */
export function* hunksOf(
  old: TextLines,
  next: TextLines,
  edits: Edit[],
  { context = USUAL_CONTEXT, joinsLines, longestHeading = LONGEST_HEADING }: HunkOptions,
): Generator<Line> {
  const lines: Line[] = [];
  function addMarked(style: Style, mark: string, file: TextLines, first: number, end: number): void {
    if (first >= end) return;
    if (joinsLines) lines.push([[style, mark + file.text(first, end).replaceAll("\n", `\n${mark}`)]]);
    else for (const text of file.texts(first, end)) lines.push([[style, mark + text]]);
    if (file.isOpen(end - 1)) lines.push([["plain", "\\ No newline at end of file"]]);
  }
  let heading = "";
  let searched = 0;
  for (let first = 0, last = 0; first < edits.length; first = ++last) {
    // Edits whose context would touch share a hunk.
    while (last + 1 < edits.length && edits[last + 1].a - edits[last].aEnd <= 2 * context) last++;
    const before = Math.min(context, edits[first].a);
    const after = Math.min(context, old.count - edits[last].aEnd);
    const [a, b] = [edits[first].a - before, edits[first].b - before];
    heading = headingBefore(old, a, searched, longestHeading) ?? heading;
    searched = Math.max(searched, a);
    const ranges = `@@ -${rangeOf(a, edits[last].aEnd + after)} +${rangeOf(b, edits[last].bEnd + after)} @@`;
    yield [
      ["hunk", ranges],
      ["plain", heading && ` ${heading}`],
    ];
    let shown = b;
    for (const edit of edits.slice(first, last + 1)) {
      addMarked("plain", " ", next, shown, edit.b);
      addMarked("removed", "-", old, edit.a, edit.aEnd);
      addMarked("added", "+", next, edit.b, edit.bEnd);
      shown = edit.bEnd;
    }
    addMarked("plain", " ", next, shown, shown + after);
    yield* lines.splice(0);
  }
}

/** Returns a hunk's heading: the last line from `first` up to `end` that looks like the start of a function. */
export function headingBefore(
  lines: TextLines,
  end: number,
  first: number,
  longest: number,
): string | undefined {
  let line = end - 1;
  while (line >= first && !startsHeading(lines.data[lines.starts[line]])) line--;
  return line >= first ? shortened(lines.text(line), longest) : undefined;
}

/**
 * Formats a hunk's range as `first,count`, counting from 1. A count of 1 is omitted. An empty range names the line
 * before.
 */
export function rangeOf(start: number, end: number): string {
  return end - start === 1 ? `${end}` : `${start === end ? start : start + 1},${end - start}`;
}

/** Cuts a hunk's heading to `longest` bytes, and at any byte that is not valid UTF-8, such as half a character. */
function shortened(line: string, longest: number): string {
  const start = decodeText(encodeText(line.slice(0, longest)).subarray(0, longest));
  return start.replace(/[ \t\r\n]+$/, "").replace(/[\udc80-\udcff].*/su, "");
}

/** Whether a line that starts with this byte can be a hunk's heading: a letter, `_` or `$`. */
function startsHeading(byte: number): boolean {
  return ((byte | 32) >= 97 && (byte | 32) <= 122) || byte === 95 || byte === 36;
}
