import type { Cell } from "./screen.js";
import type { View } from "./views/view.js";

const NARROWEST_SPLIT = 120;
const SMALLEST_PANE = 3;

/** The stack of open views. The top two share the screen if there is room, and one view has the keyboard focus. */
export class Panes {
  readonly #views: View[];
  #focus = 0;
  /** The position of the view that had the focus before the help was opened. */
  #earlierFocus = 0;
  #isFull = false;
  /** Whether the two panes are one above the other, and not side by side. */
  #isStacked = /^h$/i.test(process.env.TOG_VIEW_SPLIT_MODE ?? "");
  /** How many rows or columns the user has added to the first pane's default size. */
  #growth = 0;

  constructor(first: View) {
    this.#views = [first];
  }

  /** The view that has the focus, or undefined once all views are closed. */
  get focused(): View | undefined {
    return this.#views[this.#focus];
  }

  get isLast(): boolean {
    return this.#views.length === 1;
  }

  open(view: View): void {
    this.#earlierFocus = this.#focus;

    this.#views.splice(view.fillsScreen ? this.#views.length : this.#focus + 1, Infinity, view);
    this.#focus = this.#views.length - 1;
  }

  close(): void {
    const [closed] = this.#views.splice(this.#focus, 1);
    this.#focus = closed.fillsScreen ? this.#earlierFocus : this.#views.length - 1;
    if (this.isLast) this.#isFull = false;
  }

  switchFocus(): void {
    if (this.focused?.fillsScreen) return;

    const last = this.#views.length - 1;
    this.#focus = this.#focus === last ? Math.max(0, last - 1) : last;
  }

  toggleFull(): void {
    this.#isFull = !this.#isFull && !this.isLast;
  }

  toggleStacked(): void {
    this.#isStacked = !this.#isStacked;
    this.#growth = 0;
  }

  /** Makes the focused pane larger by this many rows or columns. */
  grow(steps: number): void {
    this.#growth += this.#focus === this.#views.length - 1 ? -steps : steps;
  }

  canSplit(width: number): boolean {
    const pair = this.#views.slice(-2);
    return (
      pair.length === 2 &&
      (this.#isStacked || width >= NARROWEST_SPLIT) &&
      !pair.some(({ fillsScreen }) => fillsScreen)
    );
  }

  shown(width: number): View[] {
    return this.canSplit(width) && !this.#isFull
      ? this.#views.slice(-2)
      : this.#views.slice(this.#focus, this.#focus + 1);
  }

  /** Lays out the screen as rows of cells. Each pane has a title row, followed by its view's rows. */
  layOut(width: number, height: number): Cell[][] {
    const [first, second] = this.shown(width);
    const rowsOf = (view: View, rows: number): Cell[][] =>
      this.#cellsOf(view, width, rows).map((cell) => [cell]);
    if (!second) return first ? rowsOf(first, height) : [];
    const [room, share] = this.#isStacked ? [height, 0.3] : [width - 1, 0.45];
    const usual = Math.floor((this.#isStacked ? height : width) * share);
    const size = Math.max(SMALLEST_PANE, Math.min(usual + this.#growth, room - SMALLEST_PANE));
    this.#growth = size - usual;
    if (this.#isStacked) return [...rowsOf(first, size), ...rowsOf(second, room - size)].slice(0, height);
    const right = this.#cellsOf(second, room - size, height);
    const divider: Cell = { width: 1, line: [["plain", "|"]] };
    return this.#cellsOf(first, size, height).map((cell, row) => [cell, divider, right[row]]);
  }

  #cellsOf(view: View, width: number, height: number): Cell[] {
    const items = view.visible(Math.max(1, height - 1));
    view.width = width;
    const count = view.items.length;
    const place = `[${Math.min(view.selected + 1, count)}/${count}${view.isComplete ? "" : "+"}]`;
    const title: Cell = {
      width,
      line: [["heading", `${place} ${view.title()}`]],
      isInverse: view === this.focused,
    };
    const rows = Array.from(
      { length: Math.max(0, height - 1) },
      (_, row): Cell => ({
        width,
        line:
          row < items.length
            ? view.line(items[row])
            : [["plain", row === 0 && view.isComplete ? "Nothing is here" : ""]],
        left: view.left,
        isInverse: view.hasCursor && row < items.length && view.top + row === view.selected,
      }),
    );
    return [title, ...rows];
  }
}
