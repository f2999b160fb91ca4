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

/**
 * A line of output, in styled pieces. The text is raw, so it must go through `printable` before it reaches a terminal.
 */
export type Line = [Style, string][];

/**
 * A generator whose items may take long to find. It yields `undefined` in between, to give the caller a chance to
 * pause.
 */
export type Slow<T> = Generator<T | undefined, void, void>;

/** The ANSI code for each style. These basic codes let the terminal's own colour theme apply. */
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

/** Wraps text in the terminal's colour codes for a style. */
export function painted(style: Style, text: string): string {
  return coloured(COLOURS[style], text);
}

export function textOf(line: Line): string {
  let text = "";
  for (const piece of line) text += piece[1];
  return text;
}

/** Collects the items of a `Slow` generator into an array, without the `undefined` items that mark its pauses. */
export function* gather<T>(items: Iterable<T | undefined>): Work<T[]> {
  const all: T[] = [];
  for (const item of items) {
    if (item !== undefined) all.push(item);
    yield;
  }
  return all;
}

/** Runs a `Work` inside a `Slow` generator, passing its pauses on as `undefined` items. */
export function* meanwhile<T>(work: Work<T>): Generator<undefined, T, void> {
  return yield* work as Generator<undefined, T, void>;
}

const NAME_WIDTH = 14;

/** Formats the date and name columns of a log or blame line, with spaces around each. */
export function whenAndWho(person: Person | undefined): Line {
  return [
    ["date", ` ${person ? wallClock(person).split(" ")[0] : " ".repeat(10)} `],
    ["person", `${fitted(oneLine(person?.name ?? ""), NAME_WIDTH)} `],
  ];
}

/** Abbreviates an id to ten digits, which is nearly always unique among a million objects. */
export function shortId(id: string): string {
  return id.slice(0, 10);
}
