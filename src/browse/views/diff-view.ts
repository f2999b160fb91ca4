import { writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { encodeText } from "../../base/core/byte-text.js";
import { counted } from "../../base/core/format.js";
import type { Work } from "../../base/core/work.js";
import { randomSuffix } from "../../base/durable/durable.js";
import { USUAL_CONTEXT } from "../../inspect/diff/hunks.js";
import { patchOf } from "../../inspect/diff/patch.js";
import type { Commit } from "../../inspect/read/commits.js";
import { gather, type Line, type Slow, textOf } from "../../inspect/read/lines.js";
import { type Action, type Comparison, type Outcome, type Stepper, View, type Views } from "./view.js";

export class DiffView extends View<Line> {
  override hasCursor = false;
  readonly #views: Views;
  readonly #step: Stepper | undefined;
  #comparison: Comparison;

  readonly helpSection = "Diff";
  readonly actions: Record<string, Action> = {
    "[": ({ count = 1 }) => this.#widen(-count),
    "]": ({ count = 1 }) => this.#widen(count),
    "<": ({ count = 1 }) => this.#showNeighbour(-count),
    ">": ({ count = 1 }) => this.#showNeighbour(count),
    K: (context) => this.actions["<"](context),
    J: (context) => this.actions[">"](context),
    "(": ({ count = 1 }) => this.#skip("file", -count),
    ")": ({ count = 1 }) => this.#skip("file", count),
    "{": ({ count = 1 }) => this.#skip("hunk", -count),
    "}": ({ count = 1 }) => this.#skip("hunk", count),
    p: () => this.#save(),
    A: () => {
      const remark = this.#views.switchAlgorithm();
      this.fill(this.#lines(), this.selected);
      return remark;
    },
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

  /** Moves down by `count` files or hunks, or up if `count` is negative. It stops at the last one that it finds. */
  *#skip(unit: "file" | "hunk", count: number): Work<Outcome> {
    const isStart = ([[style, text]]: Line): boolean =>
      unit === "hunk" ? style === "hunk" : style === "fileHeader" && text.startsWith("diff ");
    const [from, step] = [this.selected, Math.sign(count)];
    for (let row = from + step, left = Math.abs(count); left > 0; row += step) {
      yield* this.need(row + 1);
      if (!this.items[row]) break;
      if (!isStart(this.items[row])) continue;
      this.selected = row;
      left--;
    }
    return this.selected === from ? `There is no ${count < 0 ? "previous" : "next"} ${unit}` : undefined;
  }

  *#save(): Work<Outcome> {
    const lines = yield* gather(this.#lines());
    const path = join(tmpdir(), `gitbale-${randomSuffix()}.diff`);
    writeFileSync(path, encodeText(lines.map((line) => `${textOf(line)}\n`).join("")), {
      flag: "wx",
      mode: 0o600,
    });
    return `The diff is in ${path}`;
  }

  *#showNeighbour(rows: number): Work<Outcome> {
    let commit: Commit | undefined;
    for (let left = Math.abs(rows); left > 0; left--) {
      const next = this.#step && (yield* this.#step(Math.sign(rows)));
      if (!next) break;
      commit = next;
    }
    if (!commit) return `There is no ${rows < 0 ? "previous" : "next"} commit`;
    this.#comparison = this.#views.comparisonOf(commit);
    this.fill(this.#lines());
    return undefined;
  }
}
