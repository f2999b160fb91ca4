import type { Work } from "../../../base/core/work.js";
import { COMMIT } from "../../../format/object/types.js";
import type { ObjectStore } from "../../../repository/objects/object-store.js";
import { CommitHistory } from "../../../repository/walk/commit-history.js";
import { CommitWalk } from "../../../repository/walk/commit-walk.js";
import { EXCLUDED } from "../../../repository/walk/object-set.js";
import type { BundleDescription } from "../../../store/records/description.js";

/**
 * The commits and other tips, such as tags, that a repository has and its stored chain of bundles still lacks. Wrong
 * commit dates can make a stored commit count as new, but never a new commit as stored.
 */
export class NewHistory {
  readonly #store: ObjectStore;
  readonly #history: CommitHistory;
  readonly #known: Set<string>;
  readonly #otherTips = new Set<string>();

  private constructor(store: ObjectStore, known: string[]) {
    this.#store = store;
    this.#history = new CommitHistory(store);
    this.#known = new Set(known);
  }

  /** Finds the history that `wanted` reaches and the chain's tips, `known`, do not. */
  static *walk(store: ObjectStore, wanted: string[], known: string[]): Work<NewHistory> {
    const found = new NewHistory(store, known);
    const walk = new CommitWalk(found.#history);
    for (const id of known) {
      const commit = found.#commitBelow(id);
      if (commit !== undefined) walk.exclude(commit);
      yield;
    }
    for (const id of wanted) {
      const commit = found.#commitBelow(id);
      if (commit === undefined || found.#history.objects.hex(commit) !== id) found.#otherTips.add(id);
      if (commit !== undefined) walk.want(commit);
      yield;
    }
    yield* walk.run({ done: 0 });
    return found;
  }

  get commitCount(): number {
    return this.#history.objects.included().length;
  }

  has(id: string): boolean {
    const number = this.#numberOf(id);
    return this.#otherTips.has(id) || (number >= 0 && this.#history.objects.isIncluded(number));
  }

  /**
   * Returns the stored commits at which the new history of `tips` ends: the parents of new commits, and the targets
   * of tags.
   */
  boundary(tips: string[]): string[] {
    const { objects } = this.#history;
    return [...this.#reachedFrom(tips)]
      .filter((commit) => !objects.isIncluded(commit))
      .map((commit) => objects.hex(commit));
  }

  /**
   * Whether a fork's bundle can be appended to this repository's chain of bundles. The chain must have the bundle's
   * prerequisites, and the bundle must hold nothing but this repository's new history.
   */
  fits({ tips, prerequisites }: Pick<BundleDescription, "tips" | "prerequisites">): boolean {
    const { objects } = this.#history;
    const held = new Set(prerequisites.map((id) => this.#numberOf(id)));
    if (![...held].every((number) => number >= 0 && objects.is(number, EXCLUDED))) return false;
    const isOurs = (id: string): boolean =>
      this.has(id) || this.#known.has(id) || held.has(this.#numberOf(id));
    if (!tips.every(isOurs) || !tips.some((id) => this.has(id))) return false;
    return [...this.#reachedFrom(tips)].every((commit) => objects.isIncluded(commit) || held.has(commit));
  }

  /**
   * Removes all that `tips` reach from the new history. Call it once a bundle with these tips has been added to the
   * chain.
   */
  remove(tips: string[]): void {
    for (const commit of this.#reachedFrom(tips)) this.#history.objects.mark(commit, EXCLUDED);
    for (const id of tips) {
      this.#otherTips.delete(id);
      this.#known.add(id);
    }
  }

  /** The new commits that `tips` reach, and the stored commits at which the walk stops. */
  #reachedFrom(tips: string[]): Set<number> {
    const history = this.#history;
    const reached = new Set(tips.flatMap((id) => this.#commitBelow(id) ?? []));
    for (const commit of reached) {
      if (!history.objects.isIncluded(commit) || !history.wasRead(commit)) continue;
      for (let i = 0; i < history.parentCount(commit); i++) reached.add(history.parent(commit, i));
    }
    return reached;
  }

  #numberOf(id: string): number {
    const { objects } = this.#history;
    return id.length === 2 * objects.idLength ? objects.find(Buffer.from(id, "hex"), 0) : -1;
  }

  /**
   * The position in `#history.objects` of the commit that `id` names, directly or through tags. Returns `undefined` for
   * any other object.
   */
  #commitBelow(id: string): number | undefined {
    const target = Buffer.from(this.#store.peel(id) ?? id, "hex");
    return this.#store.typeOf(target) === COMMIT ? this.#history.objects.meet(target, 0, COMMIT) : undefined;
  }
}
