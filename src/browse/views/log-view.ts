import type { Work } from "../../base/core/work.js";
import { treeChanges } from "../../inspect/diff/changes.js";
import { parentPath } from "../../inspect/history/listing.js";
import { searchedText, walkLog } from "../../inspect/history/log.js";
import { type Commit, subjectOf } from "../../inspect/read/commits.js";
import { type Line, shortId, whenAndWho } from "../../inspect/read/lines.js";
import { type Action, View, type Views } from "./view.js";

export class LogView extends View<Commit> {
  readonly #views: Views;
  readonly #start: Commit;
  #path: string;
  #withMerged: boolean;
  #marked: Commit | undefined;

  readonly actions: Record<string, Action> = {
    ENTER: () => this.current && this.#diffOf(this.current),
    t: () => this.current && this.#views.tree(this.current),
    r: () => this.#views.refs(),
    B: () => {
      this.#withMerged = !this.#withMerged;
      this.#reload();
      return this.#withMerged ? "Merged commits are shown" : "Only first parents are shown";
    },
    m: () => {
      this.#marked = this.#marked?.id === this.current?.id ? undefined : this.current;
      return this.#marked && "Marked; Enter on another commit compares the two";
    },
  };

  constructor(views: Views, start: Commit, path: string) {
    super();
    this.#views = views;
    this.#start = start;
    this.#path = path;
    this.#withMerged = views.settings.withMerged === true;
    this.#reload();
  }

  title(): string {
    return `log ${shortId((this.current ?? this.#start).id)}${this.#path && ` /${this.#path}`} in ${this.#views.reader.source.label}`;
  }

  line(commit: Commit): Line {
    const labels = this.#views.reader.labelsOf(commit.id);
    return [
      ["heading", commit.id === this.#marked?.id ? ">" : " "],
      ["id", shortId(commit.id)],
      ...whenAndWho({ ...commit.committer, name: commit.author.name }),
      ["label", labels.length > 0 ? `[${labels.join(", ")}] ` : ""],
      ["plain", subjectOf(commit)],
    ];
  }

  override goUp(): boolean {
    if (this.#path === "") return false;
    this.#path = parentPath(this.#path);
    this.#reload();
    return true;
  }

  protected override searched(commit: Commit): string[] {
    return [...searchedText(commit), ...this.#views.reader.labelsOf(commit.id)];
  }

  #reload(): void {
    this.fill(walkLog(this.#views.reader, this.#start, { path: this.#path, withMerged: this.#withMerged }));
  }

  #diffOf(commit: Commit): View {
    const views = this.#views;
    const marked = this.#marked;
    if (!marked || marked.id === commit.id) return views.commitDiff(commit, (rows) => this.#step(rows));
    return views.diff({
      title: `${shortId(marked.id)} ${shortId(commit.id)}`,
      intro: [],
      changes: () => treeChanges(views.reader, marked.tree, commit.tree),
    });
  }

  *#step(rows: number): Work<Commit | undefined> {
    const from = this.selected;
    yield* this.move(rows);
    return this.selected === from ? undefined : this.current;
  }
}
