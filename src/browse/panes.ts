import type { Cell } from "./screen.js";
import type { View } from "./views/view.js";

const NARROWEST_SPLIT = 120;

/** The open views. The last two stand side by side on a wide terminal, and one of them has the keys. */
export class Panes {
  readonly #views: View[];
  #focus = 0;
  #isFull = false;

  constructor(first: View) {
    this.#views = [first];
  }

  /** Absent once all are closed. */
  get focused(): View | undefined {
    return this.#views[this.#focus];
  }

  get isLast(): boolean {
    return this.#views.length === 1;
  }

  open(view: View): void {
    this.#views.splice(view.fillsScreen ? this.#views.length : this.#focus + 1, Infinity, view);
    this.#focus = this.#views.length - 1;
  }

  close(): void {
    this.#views.splice(this.#focus, 1);
    this.#focus = this.#views.length - 1;
    if (this.isLast) this.#isFull = false;
  }

  switchFocus(): void {
    const last = this.#views.length - 1;
    this.#focus = this.#focus === last ? Math.max(0, last - 1) : last;
  }

  toggleFull(): void {
    this.#isFull = !this.#isFull && !this.isLast;
  }

  shown(width: number): View[] {
    const pair = this.#views.slice(-2);
    const isSplit = width >= NARROWEST_SPLIT && !this.#isFull && !pair.some(({ fillsScreen }) => fillsScreen);
    return isSplit ? pair : this.#views.slice(this.#focus, this.#focus + 1);
  }

  /** A title row, then each pane's rows. */
  layOut(width: number, height: number): Cell[][] {
    const views = this.shown(width);
    const leftWidth = Math.floor(width * 0.45);
    const widths = views.length === 2 ? [leftWidth, width - leftWidth - 1] : [width];
    const [left = [], right] = views.map((view, i) => this.#cellsOf(view, widths[i], height));
    const divider: Cell = { width: 1, line: [["plain", "|"]] };
    return left.map((cell, row) => (right ? [cell, divider, right[row]] : [cell]));
  }

  #cellsOf(view: View, width: number, height: number): Cell[] {
    const items = view.visible(Math.max(1, height - 1));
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
