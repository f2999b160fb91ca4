import type { Work } from "../../base/core/work.js";
import type { Progress } from "../../base/jobs/job.js";
import type { FileChange } from "../../inspect/diff/changes.js";
import type { PatchOptions } from "../../inspect/diff/patch.js";
import type { LogOptions } from "../../inspect/history/log.js";
import type { Commit } from "../../inspect/read/commits.js";
import { type Line, type Slow, textOf } from "../../inspect/read/lines.js";
import type { Reader } from "../../inspect/read/reader.js";

/** The result of a key's action: a view to open, a message for the status line, or undefined for neither. */
export type Outcome = View | string | undefined;

/**
 * What a key does. The user can interrupt the action: a `Work` stops between two steps, and a promise is aborted
 * through `signal`.
 */
export type Action = (context: {
  signal: AbortSignal;
  /** The number that was typed before the key. */
  count?: number;
  onProgress(progress: Progress): void;
}) => Work<Outcome> | Promise<Outcome> | Outcome;

/** The base class of the browser's views: a list of rows that are loaded only as they scroll into sight. */
export abstract class View<Item = unknown> {
  items: Item[] = [];
  selected = 0;
  top = 0;
  left = 0;
  /** The size of the view's pane, in rows and columns. */
  height = 1;
  width = 1;
  /** If false, the view only scrolls, and `selected` is its top row. */
  hasCursor = true;
  fillsScreen = false;
  /** True if the user has stopped the loading of rows. Moving past the loaded rows resumes it. */
  isStopped = false;

  /** Work that the browser runs whenever no key is waiting to be handled. */
  background: Work<void> | undefined;
  /** The heading under which the help lists this view's keys. */
  abstract readonly helpSection: string;
  abstract readonly actions: Record<string, Action>;
  #more: Iterator<Item | undefined> | undefined;

  abstract title(): string;
  abstract line(item: Item): Line;

  /** Handles Backspace by going to the parent folder. If this returns false, Backspace closes the view. */
  goUp(): boolean {
    return false;
  }

  /** Shows only the rows that match `pattern`, or all rows if it is undefined. */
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

  /** Loads rows until there are `count`. If the work is stopped, a later call continues where it left off. */
  *need(count: number): Work<void> {
    while (this.#more && this.items.length < count) {
      this.isStopped = false;
      const next = this.#more.next();
      if (next.done) this.#more = undefined;
      else if (next.value !== undefined) this.items.push(next.value);
      yield;
    }
  }

  /**
   * Whether enough rows are loaded: a screenful after the cursor, or all of them. Also true if the user has stopped the
   * loading.
   */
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

  /** Scrolls so that the cursor is on screen, and returns the visible rows. */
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

/** Creates the views of one source. A view opens other views through this interface, and need not import them. */
export interface Views {
  readonly reader: Reader;
  /** Settings that all views share, so that a change in one diff or log also applies to the next. */
  readonly settings: PatchOptions & Pick<LogOptions, "withMerged">;
  /** Reads the refs again, if they can have changed. */
  reload(): Promise<void>;
  /** Switches between the Myers and patience diff algorithms, and returns a message that names the new one. */
  switchAlgorithm(): string;
  /** Opens a log. `revision` is the name that led to `commit`, and is resolved again when the log is reloaded. */
  log(commit: Commit, path?: string, revision?: string): View;
  /** Opens a commit's diff. `step` moves to the previous or next commit in the view that opened the diff. */
  commitDiff(commit: Commit, step?: Stepper): View;
  diff(comparison: Comparison): View;
  blame(commit: Commit, path: string): View;
  tree(commit: Commit, path?: string): View;
  refs(): View;
  comparisonOf(commit: Commit): Comparison;
}
