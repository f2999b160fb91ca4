import { coloured, fitted, oneLine } from "../../base/core/format.js";
import type { Work } from "../../base/core/work.js";
import { type Person, wallClock } from "./commits.js";

/** What a piece of text is, which decides its colour. */
export type Style =
  | "plain"
  | "id"
  | "label"
  | "person"
  | "date"
  | "heading"
  | "hunk"
  | "added"
  | "removed"
  | "folder"
  | "link"
  | "program"
  | "submodule"
  | "fileHeader"
  | "branch"
  | "remoteBranch"
  | "tag"
  | "backupRef";

/** Text as the source has it. Whoever shows it on a terminal makes it printable. */
export type Line = [Style, string][];

/** Things that take time to find. An `undefined` among them is a chance to pause. */
export type Slow<T> = Generator<T | undefined, void, void>;

/** The terminal's own codes, so that its theme applies. */
const COLOURS: Record<Style, number | undefined> = {
  plain: undefined,
  id: 33,
  label: 35,
  person: 36,
  date: 34,
  heading: 1,
  hunk: 36,
  added: 32,
  removed: 31,
  folder: 34,
  link: 35,
  program: 32,
  submodule: 35,
  fileHeader: 1,
  branch: undefined,
  remoteBranch: undefined,
  tag: 35,
  backupRef: undefined,
};

export function painted(style: Style, text: string): string {
  return coloured(COLOURS[style], text);
}

export function textOf(line: Line): string {
  let text = "";
  for (const piece of line) text += piece[1];
  return text;
}

export function* gather<T>(items: Iterable<T | undefined>): Work<T[]> {
  const all: T[] = [];
  for (const item of items) {
    if (item !== undefined) all.push(item);
    yield;
  }
  return all;
}

/** Runs work in the middle of something slow. */
export function* meanwhile<T>(work: Work<T>): Generator<undefined, T, void> {
  return yield* work as Generator<undefined, T, void>;
}

const NAME_WIDTH = 14;

/** Two columns with a space on either side. */
export function whenAndWho(person: Person | undefined): Line {
  return [
    ["date", ` ${person ? wallClock(person).split(" ")[0] : " ".repeat(10)} `],
    ["person", `${fitted(oneLine(person?.name ?? ""), NAME_WIDTH)} `],
  ];
}

/** Ten digits tell a million objects apart, nearly always. */
export function shortId(id: string): string {
  return id.slice(0, 10);
}
