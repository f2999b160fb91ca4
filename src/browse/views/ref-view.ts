import type { Work } from "../../base/core/work.js";
import { COMMIT } from "../../format/object/types.js";
import { TAGS } from "../../format/refs/names.js";
import { type ListedRef, listRefs } from "../../inspect/history/refs.js";
import type { Commit, Person } from "../../inspect/read/commits.js";
import { type Line, whenAndWho } from "../../inspect/read/lines.js";
import { type Action, type Outcome, View, type Views } from "./view.js";

interface DatedRef extends ListedRef {
  person?: Person;
}

export class RefView extends View<DatedRef> {
  readonly #views: Views;
  #showsIds = false;
  #isByDate = false;

  readonly actions: Record<string, Action> = {
    ENTER: () => this.#open((commit) => this.#views.log(commit)),
    t: () => this.#open((commit) => this.#views.tree(commit)),
    i: () => {
      this.#showsIds = !this.#showsIds;
      return undefined;
    },
    o: () => this.#reorder(),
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
      ...(this.#isByDate ? whenAndWho(person) : []),
      [name.startsWith(TAGS) ? "label" : "plain", name],
      ["plain", target ? ` -> ${target}` : ""],
    ];
  }

  #commitOf({ id }: ListedRef): Commit | undefined {
    const { reader } = this.#views;
    const end = reader.store.peel(id) ?? id;
    return reader.typeOf(end) === COMMIT ? reader.commit(end) : undefined;
  }

  #open(make: (commit: Commit) => View): Outcome {
    const commit = this.current && this.#commitOf(this.current);
    return commit ? make(commit) : "That ref leads to no commit";
  }

  *#reorder(): Work<Outcome> {
    const refs: DatedRef[] = listRefs(this.#views.reader.source);
    for (const ref of this.#isByDate ? [] : refs) {
      ref.person = this.#commitOf(ref)?.committer;
      yield;
    }
    this.#isByDate = !this.#isByDate;
    this.fill(refs.sort((a, b) => (b.person?.time ?? 0) - (a.person?.time ?? 0)));
    return `Ordered by ${this.#isByDate ? "date" : "name"}`;
  }
}
