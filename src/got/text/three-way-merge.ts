import { encodeText } from "../../base/core/byte-text.js";
import { complete } from "../../base/core/work.js";
import { type Edit, editsOf } from "../../inspect/diff/hunks.js";
import { matchLines } from "../../inspect/diff/line-matching.js";
import { TextLines } from "../../inspect/diff/text-lines.js";

export const MARKERS = { first: "<<<<<<<", base: "|||||||", between: "=======", second: ">>>>>>>" };

/** The text to print after each conflict marker. */
export type Labels = Partial<Record<"first" | "base" | "second", string>>;

export function editsBetween(old: TextLines, next: TextLines, ignoresSpace = false): Edit[] {
  return editsOf(complete(matchLines(old, next, { ignoresSpace })));
}

export function bytesOfLines({ data, starts }: TextLines, first: number, end: number): Buffer {
  return data.subarray(starts[first], starts[end]);
}

export function markerLine(marker: string, label?: string): string {
  return label ? `${marker} ${label}\n` : `${marker}\n`;
}

/**
 * Merges two versions of a text. As in diff3, edits that overlap or touch conflict, unless they give the same lines.
 */
export function mergeTexts(
  base: Buffer,
  first: Buffer,
  second: Buffer,
  labels: Labels,
): { data: Buffer; conflicts: number } {
  const old = new TextLines(base);
  const sides = [first, second].map((data) => {
    const lines = new TextLines(data);
    // `shift` is this side's line number minus the base's, after the edits that have been merged so far.
    return { lines, edits: editsBetween(old, lines).reverse(), shift: 0 };
  });
  const parts: Buffer[] = [];
  let conflicts = 0;
  let done = 0;
  while (sides.some(({ edits }) => edits.length > 0)) {
    const start = Math.min(...sides.map(({ edits }) => edits.at(-1)?.a ?? Infinity));
    const starts = sides.map(({ shift }) => start + shift);
    let end = start;
    for (;;) {
      const side = sides.find(({ edits }) => (edits.at(-1)?.a ?? Infinity) <= end);
      const edit = side?.edits.pop();
      if (!side || !edit) break;
      end = Math.max(end, edit.aEnd);
      side.shift = edit.bEnd - edit.aEnd;
    }
    const before = bytesOfLines(old, start, end);
    const [a, b] = sides.map(({ lines, shift }, i) => bytesOfLines(lines, starts[i], end + shift));
    parts.push(bytesOfLines(old, done, start));
    done = end;
    if (a.equals(before) || a.equals(b)) parts.push(b);
    else if (b.equals(before)) parts.push(a);
    else {
      conflicts++;
      parts.push(...marked(MARKERS.first, labels.first, a));
      if (before.length > 0) parts.push(...marked(MARKERS.base, labels.base, before));
      parts.push(
        ...marked(MARKERS.between, undefined, b),
        encodeText(markerLine(MARKERS.second, labels.second)),
      );
    }
  }
  return { data: Buffer.concat([...parts, bytesOfLines(old, done, old.count)]), conflicts };
}

function marked(marker: string, label: string | undefined, lines: Buffer): Buffer[] {
  const isOpen = lines.length > 0 && lines.at(-1) !== 10;
  return [encodeText(markerLine(marker, label)), lines, Buffer.from(isOpen ? "\n" : "")];
}

/** Whether a file has conflict markers in lines that `committed` lacks. Markers that were committed do not count. */
export function hasNewConflict(data: Buffer, committed: () => Buffer): boolean {
  const awaited = [MARKERS.first, MARKERS.between, MARKERS.second];
  if (!awaited.every((marker) => data.includes(marker))) return false;
  const lines = new TextLines(data);
  for (const { b, bEnd } of editsBetween(new TextLines(committed()), lines))
    for (const text of lines.texts(b, bEnd))
      if (awaited.length > 0 && text.startsWith(awaited[0])) awaited.shift();
  return awaited.length === 0;
}
