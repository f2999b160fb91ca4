import type { Work } from "../../base/core/work.js";
import type { Progress } from "../../base/jobs/job.js";
import type { FileChange } from "../../inspect/diff/changes.js";
import type { PatchOptions } from "../../inspect/diff/patch.js";
import type { LogOptions } from "../../inspect/history/log.js";
import type { Commit } from "../../inspect/read/commits.js";
import { type Line, type Slow, textOf } from "../../inspect/read/lines.js";
import type { Reader } from "../../inspect/read/reader.js";

/** What a key leads to: nothing more, a view to open, or a remark for the status line. */
export type Outcome = View | string | undefined;

/** What a key does. Work can be stopped between its steps, and a promise through the signal. */
export type Action = (context: {
  signal: AbortSignal;
  /** The number that was typed before the key. */
  count?: number;
  onProgress(progress: Progress): void;
}) => Work<Outcome> | Promise<Outcome> | Outcome;

/** A list of rows that are found only as they come into sight. */
export abstract class View<Item = unknown> {
  items: Item[] = [];
  selected = 0;
  top = 0;
  left = 0;
  /** The rows and columns that its pane has. */
  height = 1;
  width = 1;
  /** One with no cursor scrolls, and its `selected` is its top row. */
  hasCursor = true;
  fillsScreen = false;
  /** The user has stopped the search for rows. A move beyond those that were found takes it up again. */
  isStopped = false;

  /** Work that goes on while no key waits. */
  background: Work<void> | undefined;
  /** The heading of its keys in the help. */
  abstract readonly helpSection: string;
  abstract readonly actions: Record<string, Action>;
  #more: Iterator<Item | undefined> | undefined;

  abstract title(): string;
  abstract line(item: Item): Line;

  /** Backspace closes the view, unless this finds a parent within it. */
  goUp(): boolean {
    return false;
  }

  /** Shows only the rows that match, or all again. */
  limitTo?(pattern: RegExp | undefined): Outcome;

  protected searched(item: Item): string[] {
    return [textOf(this.line(item))];
  }

  get current(): Item | undefined {
    return this.items[this.selected];
  }

  get isComplete(): boolean {
    return this.#more === undefined;
  }

  protected fill(items: Iterable<Item | undefined>, selected = 0): void {
    this.items = Array.isArray(items) ? items : [];
    this.#more = Array.isArray(items) ? undefined : items[Symbol.iterator]();
    this.selected = selected;
    this.isStopped = false;
  }

  /** Finds rows until there are `count`. If it is stopped, a later call goes on. */
  *need(count: number): Work<void> {
    while (this.#more && this.items.length < count) {
      this.isStopped = false;
      const next = this.#more.next();
      if (next.done) this.#more = undefined;
      else if (next.value !== undefined) this.items.push(next.value);
      yield;
    }
  }

  /** Rows enough for a screen, wherever the cursor has been put. */
  get isFilled(): boolean {
    return this.isComplete || this.isStopped || this.items.length > this.selected + this.height;
  }

  *move(rows: number): Work<undefined> {
    yield* this.need(this.selected + rows + (this.hasCursor ? 1 : this.height + 1));
    const last = Math.max(0, this.items.length - (this.hasCursor ? 1 : this.height));
    const selected = Math.max(
      0,
      Math.min(this.selected + rows, Math.max(last, rows < 0 ? 0 : this.selected)),
    );
    if (Math.abs(rows) > 1) this.top += selected - this.selected;
    this.selected = selected;
    return undefined;
  }

  *search(pattern: RegExp, step: number, first = this.selected + step): Work<Outcome> {
    for (let row = first; row >= 0; row += step) {
      yield* this.need(row + 1);
      if (row >= this.items.length) break;
      if (this.searched(this.items[row]).some((text) => pattern.test(text))) {
        this.selected = row;
        return undefined;
      }
      yield;
    }
    return `No match for ${pattern.source} ${step > 0 ? "below" : "above"} here`;
  }

  /** Scrolls so that the cursor is in sight, and gives the rows that then are. */
  visible(height: number): Item[] {
    this.height = height;
    if (this.isComplete) this.selected = Math.max(0, Math.min(this.selected, this.items.length - 1));
    const highest = this.hasCursor ? this.selected - height + 1 : this.selected;
    const lowest =
      this.hasCursor && this.isComplete ? Math.min(this.selected, this.items.length - height) : this.selected;
    this.top = Math.max(0, highest, Math.min(this.top, lowest));
    return this.items.slice(this.top, this.top + height);
  }
}

export interface Comparison {
  title: string;
  intro: Line[];
  changes(): Slow<FileChange>;
}

export type Stepper = (rows: number) => Work<Commit | undefined>;

/** Makes the views of one source, which so need not know each other. */
export interface Views {
  readonly reader: Reader;
  /** Shared, so that a setting lasts from one diff or log to the next. */
  readonly settings: PatchOptions & Pick<LogOptions, "withMerged">;
  /** Reads the refs again, if they can have changed. */
  reload(): Promise<void>;
  /** Switches between the two ways to compare lines, and says which it is now. */
  switchAlgorithm(): string;
  /** `revision` is what named the commit, and may name another after a reload. */
  log(commit: Commit, path?: string, revision?: string): View;
  /** `step` gives the commit before or after, in the view that this one is opened from. */
  commitDiff(commit: Commit, step?: Stepper): View;
  diff(comparison: Comparison): View;
  blame(commit: Commit, path: string): View;
  tree(commit: Commit, path?: string): View;
  refs(): View;
  comparisonOf(commit: Commit): Comparison;
}
