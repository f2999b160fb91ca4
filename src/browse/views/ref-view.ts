import { complete, type Work } from "../../base/core/work.js";
import { COMMIT, TAG } from "../../format/object/types.js";
import { BRANCHES, TAGS } from "../../format/refs/names.js";
import { type ListedRef, listRefs } from "../../inspect/history/refs.js";
import { type Commit, type Person, taggerOf } from "../../inspect/read/commits.js";
import { type Line, type Style, whenAndWho } from "../../inspect/read/lines.js";
import { type Action, type Outcome, View, type Views } from "./view.js";

const STYLES: [string, Style][] = [
  [BRANCHES, "branch"],
  [TAGS, "tag"],
  ["refs/remotes/", "remoteBranch"],
  ["refs/got/backup/", "backupRef"],
];

interface DatedRef extends ListedRef {
  person?: Person;
}

export class RefView extends View<DatedRef> {
  readonly #views: Views;
  #showsIds = false;
  #showsDates = false;
  #isByDate = false;

  readonly helpSection = "Refs";
  readonly actions: Record<string, Action> = {
    ENTER: () => this.#open((commit) => this.#views.log(commit, "", this.current?.name)),
    t: () => this.#open((commit) => this.#views.tree(commit)),
    i: () => {
      this.#showsIds = !this.#showsIds;
      return undefined;
    },
    o: () => {
      this.#isByDate = !this.#isByDate;
      return this.#list(0, `Ordered by ${this.#isByDate ? "date" : "name"}`);
    },
    m: () => {
      this.#showsDates = !this.#showsDates;
      return this.#list(this.selected);
    },
    CTRL_L: async () => {
      await this.#views.reload();
      return complete(this.#list(this.selected));
    },
  };

  constructor(views: Views) {
    super();
    this.#views = views;
    this.fill(listRefs(views.reader.source));
  }

  title(): string {
    return `refs in ${this.#views.reader.source.label}`;
  }

  line({ name, id, target, person }: DatedRef): Line {
    return [
      ["id", this.#showsIds ? `${id} ` : ""],
      ...(this.#isByDate || this.#showsDates ? whenAndWho(person) : []),
      [STYLES.find(([start]) => name.startsWith(start))?.[1] ?? "plain", name],
      ["plain", target ? ` -> ${target}` : ""],
    ];
  }

  protected override searched({ name }: DatedRef): string[] {
    return [name];
  }

  #commitOf({ id }: ListedRef): Commit | undefined {
    const { reader } = this.#views;
    const end = reader.store.peel(id) ?? id;
    return reader.typeOf(end) === COMMIT ? reader.commit(end) : undefined;
  }

  #taggerOf({ id }: ListedRef): Person | undefined {
    const { reader } = this.#views;
    return reader.typeOf(id) === TAG ? taggerOf(reader.read(id, TAG)) : undefined;
  }

  #open(make: (commit: Commit) => View): Outcome {
    const commit = this.current && this.#commitOf(this.current);
    return commit ? make(commit) : "That ref leads to no commit";
  }

  *#list(selected: number, remark?: string): Work<Outcome> {
    const refs: DatedRef[] = listRefs(this.#views.reader.source);
    for (const ref of this.#isByDate || this.#showsDates ? refs : []) {
      ref.person = this.#taggerOf(ref) ?? this.#commitOf(ref)?.committer;
      yield;
    }
    if (this.#isByDate) refs.sort((a, b) => (b.person?.time ?? 0) - (a.person?.time ?? 0));
    this.fill(refs, selected);
    return remark;
  }
}
