/** Patches as Git writes them with `--full-index --no-renames`. */

import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { quotePath } from "../../base/core/quoted-paths.js";
import { type Line, meanwhile, type Slow, type Style } from "../read/lines.js";
import type { Reader } from "../read/reader.js";
import { binaryPatch } from "./binary-patch.js";
import { type FileChange, modeText, type Version } from "./changes.js";
import { textAt } from "./contents.js";
import { type ChangedLines, matchLines, splitLines } from "./line-matching.js";

export const USUAL_CONTEXT = 3;
const LONGEST_HEADING = 80;

export interface PatchOptions {
  context?: number;
  ignoresSpace?: boolean;
  asText?: boolean;
  /** Gives a binary file's whole content, which `git apply` needs, and not only a line that it differs. */
  withBinary?: boolean;
}

export function* patchOf(reader: Reader, changes: Slow<FileChange>, options: PatchOptions): Slow<Line> {
  for (const change of changes) {
    if (change) yield* filePatch(reader, change, options);
    else yield undefined;
  }
}

export function* filePatch(reader: Reader, change: FileChange, options: PatchOptions): Slow<Line> {
  const { path, oldPath = path, old, new: next } = change;
  const headings = (texts: string[]): Line[] => texts.map((text) => [["heading", text]]);
  if (old?.id === next?.id) return yield* headings(headerOf(change));
  const [from, to] = [
    old ? quotePath(`a/${oldPath}`) : "/dev/null",
    next ? quotePath(`b/${path}`) : "/dev/null",
  ];
  const [before, after] = [old, next].map((version) => textAt(reader, version, options.asText));
  if (before === undefined || after === undefined) {
    yield* headings(headerOf(change));
    if (options.withBinary)
      yield* binaryPatch([next, old].map((version) => version && (() => reader.stream(version.id))));
    else yield [["plain", `Binary files ${from} and ${to} differ`]];
    return;
  }
  const [a, b] = [splitLines(before), splitLines(after)];
  const edits = editsOf(yield* meanwhile(matchLines(a, b, options.ignoresSpace)));
  if (edits.length === 0 && old?.mode === next?.mode) return;
  yield* headings(headerOf(change));
  if (edits.length === 0) return;
  // The tab shows other programs where a name with spaces ends.
  yield* headings([
    `--- ${from}${from.includes(" ") ? "\t" : ""}`,
    `+++ ${to}${to.includes(" ") ? "\t" : ""}`,
  ]);
  yield* hunksOf(a, b, edits, options.context ?? USUAL_CONTEXT);
}

function headerOf({ path, oldPath = path, old, new: next }: FileChange): string[] {
  const lines = [`diff --git ${quotePath(`a/${oldPath}`)} ${quotePath(`b/${path}`)}`];
  const zeros = "0".repeat(((old ?? next) as Version).id.length);
  const [oldMode, newMode] = [old, next].map((version) => version && modeText(version.mode));
  if (!old) lines.push(`new file mode ${newMode}`);
  else if (!next) lines.push(`deleted file mode ${oldMode}`);
  else if (oldMode !== newMode) lines.push(`old mode ${oldMode}`, `new mode ${newMode}`);
  if (old?.id !== next?.id)
    lines.push(`index ${old?.id ?? zeros}..${next?.id ?? zeros}${oldMode === newMode ? ` ${oldMode}` : ""}`);
  return lines;
}

/** Lines `a` to `aEnd` of the old text give way to lines `b` to `bEnd` of the new. */
type Edit = Record<"a" | "aEnd" | "b" | "bEnd", number>;

function editsOf({ removed, added }: ChangedLines): Edit[] {
  const edits: Edit[] = [];
  for (let a = 0, b = 0; a < removed.length || b < added.length; a++, b++) {
    if (!removed[a] && !added[b]) continue;
    const start = { a, b };
    while (removed[a]) a++;
    while (added[b]) b++;
    edits.push({ ...start, aEnd: a, bEnd: b });
  }
  return edits;
}

function* hunksOf(old: string[], next: string[], edits: Edit[], context: number): Generator<Line> {
  let heading = "";
  let searched = 0;
  for (let first = 0, last = 0; first < edits.length; first = ++last) {
    // Edits whose context would touch share a hunk.
    while (last + 1 < edits.length && edits[last + 1].a - edits[last].aEnd <= 2 * context) last++;
    const before = Math.min(context, edits[first].a);
    const after = Math.min(context, old.length - edits[last].aEnd);
    const [a, b] = [edits[first].a - before, edits[first].b - before];
    for (; searched < a; searched++) if (/^[A-Za-z_$]/.test(old[searched])) heading = old[searched];
    const ranges = `@@ -${rangeOf(a, edits[last].aEnd + after)} +${rangeOf(b, edits[last].bEnd + after)} @@`;
    yield [
      ["hunk", ranges],
      ["plain", heading && ` ${shortened(heading)}`],
    ];
    let shown = b;
    for (const edit of edits.slice(first, last + 1)) {
      yield* marked("plain", " ", next.slice(shown, edit.b));
      yield* marked("removed", "-", old.slice(edit.a, edit.aEnd));
      yield* marked("added", "+", next.slice(edit.b, edit.bEnd));
      shown = edit.bEnd;
    }
    yield* marked("plain", " ", next.slice(shown, shown + after));
  }
}

/** `first,count`, with lines counted from 1. A count of 1 is left out, and an empty range names the line before. */
function rangeOf(start: number, end: number): string {
  return end - start === 1 ? `${end}` : `${start === end ? start : start + 1},${end - start}`;
}

/** Cuts a hunk's heading to 80 bytes, and at the first byte that is not UTF-8, such as half a character. */
function shortened(line: string): string {
  const start = decodeText(encodeText(line.slice(0, LONGEST_HEADING)).subarray(0, LONGEST_HEADING));
  return start.replace(/[ \t\r\n]+$/, "").replace(/[\udc80-\udcff].*/su, "");
}

function* marked(style: Style, mark: string, lines: string[]): Generator<Line> {
  for (const line of lines) {
    const hasEnd = line.endsWith("\n");
    yield [[style, mark + (hasEnd ? line.slice(0, -1) : line)]];
    if (!hasEnd) yield [["plain", "\\ No newline at end of file"]];
  }
}
