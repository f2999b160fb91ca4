import type { Work } from "../../base/core/work.js";
import { Blame, blameLine, type Origin } from "../../inspect/history/blame.js";
import { earlierVersions } from "../../inspect/history/renames.js";
import type { Commit } from "../../inspect/read/commits.js";
import { type Line, shortId } from "../../inspect/read/lines.js";
import { type Action, type Outcome, View, type Views } from "./view.js";

interface Place {
  commit: Commit;
  path: string;
  line: number;
}

/** The blame of a file. The text is shown at once, and each line's commit is filled in as it is found. */
export class BlameView extends View<number> {
  readonly #views: Views;
  readonly #earlier: Place[] = [];
  #place: Place;
  #blame: Blame;

  readonly helpSection = "Blame";
  readonly actions: Record<string, Action> = {
    ENTER: () => this.#withOrigin(({ commit }) => this.#views.commitDiff(commit, (rows) => this.#step(rows))),
    b: () => this.#withOrigin((origin) => this.#goTo(origin)),
    c: (context) => this.actions.b(context),
    C: (context) => this.actions.B(context),
    L: () => this.#withOrigin(({ commit }) => this.#views.log(commit)),
    A: () => {
      const remark = this.#views.switchAlgorithm();
      this.#blame = this.#start({ ...this.#place, line: this.selected });
      return remark;
    },
    p: () => this.#withOrigin((origin) => this.#goTo(origin, true)),
    B: () => {
      const place = this.#earlier.pop();
      if (!place) return "This is the first blame";
      this.#place = place;
      this.#blame = this.#start(place);
      return undefined;
    },
  };

  constructor(views: Views, commit: Commit, path: string) {
    super();
    this.#views = views;
    this.#place = { commit, path, line: 0 };
    this.#blame = this.#start(this.#place);
  }

  title(): string {
    return `blame ${shortId(this.#place.commit.id)} /${this.#place.path}${this.background ? " (tracing)" : ""}`;
  }

  line(line: number): Line {
    return blameLine(this.#blame, line);
  }

  protected override searched(line: number): string[] {
    return [this.#blame.texts[line], ...super.searched(line)];
  }

  #start({ commit, path, line }: Place): Blame {
    const blame = new Blame(this.#views.reader, commit, path, this.#views.settings.isPatient);
    this.fill([...blame.texts.keys()], line);
    this.background = blame.run({ done: 0 });
    return blame;
  }

  *#originOf(line: number): Work<Origin | undefined> {
    const { origins } = this.#blame;
    while (line in origins && !origins[line] && this.background?.next().done === false) yield;
    return origins[line];
  }

  *#withOrigin(use: (origin: Origin) => Work<Outcome> | View): Work<Outcome> {
    const origin = yield* this.#originOf(this.selected);
    const result = origin && use(origin);
    return !result || result instanceof View ? result : yield* result;
  }

  *#goTo(origin: Origin, toParent = false): Work<Outcome> {
    let place: Place = origin;
    if (toParent) {
      const file = { ...this.#views.reader.need(origin.commit, origin.path), path: origin.path };
      const [earlier] = yield* earlierVersions(this.#views.reader, origin.commit, file);
      if (!earlier) return `The file begins in ${shortId(origin.commit.id)}`;
      place = { commit: earlier.commit, path: earlier.file.path, line: origin.line };
    }
    if (place.commit.id === this.#place.commit.id) return "This is the blame at that commit";
    const line = this.selected;
    this.#blame = this.#start(place);
    this.#earlier.push({ ...this.#place, line });
    this.#place = place;
    return undefined;
  }

  /** Moves the cursor up or down to the nearest line from a different commit, and returns that commit. */
  *#step(rows: number): Work<Commit | undefined> {
    const own = (yield* this.#originOf(this.selected))?.commit.id;
    for (let line = this.selected + rows; ; line += rows) {
      const commit = (yield* this.#originOf(line))?.commit;
      if (commit && commit.id === own) continue;
      if (commit) this.selected = line;
      return commit;
    }
  }
}
