import { complete, type Work } from "../../base/core/work.js";
import { Findings } from "../../base/findings/findings.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import { resolveRef } from "../../format/refs/ref-store.js";
import { FileIndexReader, hasMixedCommits, type IndexedFile } from "../../got/worktree/file-index.js";
import { treeChanges } from "../../inspect/diff/changes.js";
import { parentPath } from "../../inspect/history/listing.js";
import { searchedText, walkLog } from "../../inspect/history/log.js";
import { Revisions } from "../../inspect/history/revisions.js";
import { type Commit, subjectOf } from "../../inspect/read/commits.js";
import { type Line, type Slow, shortId, whenAndWho } from "../../inspect/read/lines.js";
import type { Reader } from "../../inspect/read/reader.js";
import { type Action, View, type Views } from "./view.js";

export class LogView extends View<Commit> {
  readonly #views: Views;
  readonly #revision: string;
  #start: Commit;
  #path: string;
  #withMerged: boolean;
  #marked: Commit | undefined;
  #limit: RegExp | undefined;
  #showsCommitter = false;
  #baseMark = "";

  readonly helpSection = "Log";
  readonly actions: Record<string, Action> = {
    ENTER: () => this.current && this.#diffOf(this.current),
    " ": (context) => this.actions.ENTER(context),
    ">": ({ count = 1 }) => this.move(count),
    "<": ({ count = 1 }) => this.move(-count),
    "@": () => {
      this.#showsCommitter = !this.#showsCommitter;
      return `The names are the ${this.#showsCommitter ? "committers" : "authors"}'`;
    },
    CTRL_L: async () => {
      await this.#views.reload();
      this.#start = complete(new Revisions(this.#views.reader, new Findings()).commit(this.#revision));
      return void this.#reload();
    },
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

  constructor(views: Views, start: Commit, path: string, revision: string) {
    super();
    this.#views = views;
    this.#start = start;
    this.#revision = revision;
    this.#path = path;
    this.#withMerged = views.settings.withMerged === true;
    this.#reload();
  }

  title(): string {
    return `log ${shortId((this.current ?? this.#start).id)}${this.#path && ` /${this.#path}`}${this.#limit ? ` &${this.#limit.source}` : ""} in ${this.#views.reader.source.label}`;
  }

  line(commit: Commit): Line {
    const labels = this.#views.reader.labelsOf(commit.id);
    return [
      ["heading", commit.id === this.#marked?.id ? ">" : " "],
      ["id", shortId(commit.id)],
      ...whenAndWho({
        ...commit.committer,
        name: (this.#showsCommitter ? commit.committer : commit.author).name,
      }),
      ["label", labels.length > 0 ? `[${labels.join(", ")}] ` : ""],
      ["heading", commit.id === this.#views.reader.source.base ? this.#baseMark : ""],
      ["plain", subjectOf(commit)],
    ];
  }

  override goUp(): boolean {
    if (this.#path === "") return false;
    this.#path = parentPath(this.#path);
    this.#reload();
    return true;
  }

  override limitTo(pattern: RegExp | undefined): undefined {
    this.#limit = pattern;
    this.#reload();
  }

  protected override searched(commit: Commit): string[] {
    return [...searchedText(commit), ...this.#views.reader.labelsOf(commit.id)];
  }

  #reload(): void {
    this.#baseMark = isGotWorkTreeUpToDate(this.#views.reader) ? "[*] " : "[~] ";

    this.fill(this.#commits(this.#limit));
  }

  *#commits(limit: RegExp | undefined): Slow<Commit> {
    for (const commit of walkLog(this.#views.reader, this.#start, {
      path: this.#path,
      withMerged: this.#withMerged,
    }))
      yield commit && (!limit || this.searched(commit).some((text) => limit.test(text))) ? commit : undefined;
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

function isGotWorkTreeUpToDate({ source, store }: Reader): boolean {
  const { base, baseBranch, refs } = source;
  if (!base || !baseBranch || resolveRef(refs, baseBranch) !== base) return false;
  const entries = (): Iterable<IndexedFile> =>
    new FileIndexReader(source.readGotFileIndex?.() ?? Buffer.alloc(0), store.hash);
  return unlessItFails(() => hasMixedCommits(entries(), base)) === false;
}
