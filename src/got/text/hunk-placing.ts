import { decodeText, encodeText } from "../../base/core/byte-text.js";
import type { Hunk } from "./patch-parser.js";

export interface Patched {
  /** The patched content, or undefined if some hunk could not be placed. */
  data: Buffer | undefined;
  /** A message for each hunk that failed, or that applied only at an offset or with different white space. */
  notes: string[];
}

/** Returns the hunk that undoes a hunk. */
export function reversed({ oldStart, newStart, lines }: Hunk): Hunk {
  const opposite: Record<string, string> = { "+": "-", "-": "+", " ": " " };
  return {
    oldStart: newStart,
    newStart: oldStart,
    lines: lines.map((line) => opposite[line[0]] + line.slice(1)),
  };
}

/**
 * Applies hunks in order. Each goes to the nearest place after the previous hunk where its old lines match, ignoring
 * white space.
 */
export function applyHunks(data: Buffer, hunks: Hunk[], isDeletion: boolean): Patched {
  const lines = data.length > 0 ? decodeText(data).split(/(?<=\n)/) : [];
  const loosely = (line: string): string => line.replace(/[ \t\f\n]/g, "");
  const keys = lines.map(loosely);
  const notes: string[] = [];
  let result = "";
  let [done, offset] = [0, 0];
  for (const hunk of hunks) {
    const wanted = hunk.lines.filter((line) => line[0] !== "+").map((line) => line.slice(1));
    const wantedKeys = wanted.map(loosely);
    const newCount = hunk.lines.filter((line) => line[0] !== "-").length;
    const note = (text: string): number =>
      notes.push(
        `@@ -${hunk.oldStart},${wanted.length} +${hunk.newStart - Number(newCount === 0)},${newCount} @@ ${text}`,
      );
    const fits = (at: number): boolean =>
      at >= done &&
      at <= lines.length &&
      (!isDeletion || wanted.length === lines.length) &&
      wantedKeys.every((key, i) => keys[at + i] === key);
    const start = nearest(Math.min(hunk.oldStart - 1 + offset, lines.length), lines.length, fits);
    if (start === undefined) {
      note("hunk failed to apply");
      return { data: undefined, notes };
    }
    offset = start - (hunk.oldStart - 1);
    if (offset !== 0) note(`applied with offset ${offset}`);
    else if (wanted.some((line, i) => line.replace(/\n$/, "") !== lines[start + i].replace(/\n$/, "")))
      note("hunk contains mangled whitespace");
    result += lines.slice(done, start).join("");
    done = start;
    for (const line of hunk.lines) {
      const text = line[0] === "+" ? line.slice(1) : lines[done++];
      if (line[0] !== "-") result = appended(result, text);
    }
  }
  return { data: encodeText(appended(result, lines.slice(done).join(""))), notes };
}

/** Joins two texts, and adds a newline between them if the first was a file's last line and had none. */
function appended(text: string, more: string): string {
  return text === "" || more === "" || text.endsWith("\n") ? text + more : `${text}\n${more}`;
}

function nearest(center: number, farthest: number, fits: (at: number) => boolean): number | undefined {
  for (let distance = 0; distance <= farthest; distance++)
    for (const at of [center - distance, center + distance]) if (fits(at)) return at;
  return undefined;
}
