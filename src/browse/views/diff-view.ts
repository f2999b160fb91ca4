import { counted } from "../../base/core/format.js";
import type { Work } from "../../base/core/work.js";
import { patchOf, USUAL_CONTEXT } from "../../inspect/diff/patch.js";
import type { Line, Slow } from "../../inspect/read/lines.js";
import { type Action, type Comparison, type Outcome, type Stepper, View, type Views } from "./view.js";

export class DiffView extends View<Line> {
  override hasCursor = false;
  readonly #views: Views;
  readonly #step: Stepper | undefined;
  #comparison: Comparison;

  readonly actions: Record<string, Action> = {
    "[": () => this.#widen(-1),
    "]": () => this.#widen(1),
    "<": () => this.#showNeighbour(-1),
    ">": () => this.#showNeighbour(1),
    w: () => (this.#toggle("ignoresSpace") ? "White space is ignored" : "White space counts"),
    a: () => (this.#toggle("asText") ? "Binary files are shown as text" : "Binary files are only named"),
  };

  constructor(views: Views, comparison: Comparison, step?: Stepper) {
    super();
    this.#views = views;
    this.#comparison = comparison;
    this.#step = step;
    this.fill(this.#lines());
  }

  title(): string {
    return `diff ${this.#comparison.title}`;
  }

  line(line: Line): Line {
    return line;
  }

  *#lines(): Slow<Line> {
    yield* this.#comparison.intro;
    yield* patchOf(this.#views.reader, this.#comparison.changes(), { ...this.#views.settings });
  }

  #widen(lines: number): string {
    const { settings } = this.#views;
    settings.context = Math.max(0, (settings.context ?? USUAL_CONTEXT) + lines);
    this.fill(this.#lines(), this.selected);
    return `${counted(settings.context, "line")} of context`;
  }

  #toggle(setting: "ignoresSpace" | "asText"): boolean {
    const { settings } = this.#views;
    settings[setting] = !settings[setting];
    this.fill(this.#lines(), this.selected);
    return settings[setting];
  }

  *#showNeighbour(rows: number): Work<Outcome> {
    const commit = this.#step && (yield* this.#step(rows));
    if (!commit) return `There is no ${rows < 0 ? "previous" : "next"} commit`;
    this.#comparison = this.#views.comparisonOf(commit);
    this.fill(this.#lines());
    return undefined;
  }
}
