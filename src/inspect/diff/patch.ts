/** Patches as Git writes them with `--full-index --no-renames`. */

import { quotePath } from "../../base/core/quoted-paths.js";
import { type Line, meanwhile, type Slow } from "../read/lines.js";
import type { Reader } from "../read/reader.js";
import { binaryPatch } from "./binary-patch.js";
import { type FileChange, modeText, type Version } from "./changes.js";
import { bytesAt } from "./contents.js";
import { editsOf, type HunkOptions, hunksOf } from "./hunks.js";
import { type MatchOptions, matchLines } from "./line-matching.js";
import { TextLines } from "./text-lines.js";

export interface PatchOptions extends HunkOptions, MatchOptions {
  asText?: boolean;
  /** Writes a binary file's whole content, as `git apply` needs, in place of the line "Binary files … differ". */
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
  const headings = (texts: string[]): Line[] => texts.map((text) => [["fileHeader", text]]);
  if (old?.id === next?.id) return yield* headings(headerOf(change));
  const [from, to] = [
    old ? quotePath(`a/${oldPath}`) : "/dev/null",
    next ? quotePath(`b/${path}`) : "/dev/null",
  ];
  const [before, after] = [old, next].map((version) => bytesAt(reader, version, options.asText));
  if (before === undefined || after === undefined) {
    yield* headings(headerOf(change));
    if (options.withBinary)
      yield* binaryPatch([next, old].map((version) => version && (() => reader.stream(version.id))));
    else yield [["plain", `Binary files ${from} and ${to} differ`]];
    return;
  }
  const [a, b] = [new TextLines(before), new TextLines(after)];
  const edits = editsOf(yield* meanwhile(matchLines(a, b, options)));
  if (edits.length === 0 && old?.mode === next?.mode) return;
  yield* headings(headerOf(change));
  if (edits.length === 0) return;
  // As in Git, a name with spaces is followed by a tab, so that other programs can tell where it ends.
  yield* headings([
    `--- ${from}${from.includes(" ") ? "\t" : ""}`,
    `+++ ${to}${to.includes(" ") ? "\t" : ""}`,
  ]);
  yield* hunksOf(a, b, edits, options);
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
