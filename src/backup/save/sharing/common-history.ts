import type { Work } from "../../../base/core/work.js";
import { COMMIT, TAG } from "../../../format/object/types.js";
import type { ObjectStore } from "../../../repository/objects/object-store.js";
import { CommitHistory } from "../../../repository/walk/commit-history.js";

/**
 * A set of repositories, as a linked list: `last` is the number of the repository added last, and `others` is the
 * rest.
 */
interface Members {
  last: number;
  others: Members | undefined;
  count: number;
}

/**
 * A stretch of history that the repositories in `members`, and no others, must save. It becomes one bundle that they
 * share. `tips` are its newest commits and tags.
 */
export interface Cut {
  tips: string[];
  members: number[];
}

/** The commits and tags of several repositories in one graph, each with the repositories that are to save it. */
export class CommonHistory {
  #history: CommitHistory | undefined;
  readonly #members: (Members | undefined)[] = [];
  readonly #tagged = new Map<number, number>();
  readonly #tips = new Set<number>();

  /**
   * Adds the history from `tips` down to `boundary` for the repository numbered `member`. A commit that several
   * repositories have is read only once.
   */
  *add(member: number, store: ObjectStore, tips: string[], boundary: string[]): Work<void> {
    this.#history ??= new CommitHistory(store);
    const history = this.#history;
    const { objects } = history;
    const stack = tips.flatMap((id) => this.#meet(store, id));
    for (const tip of stack) this.#tips.add(tip);
    const saved = new Set(boundary.flatMap((id) => this.#meet(store, id)));
    const joined = new Map<Members | undefined, Members>();
    for (let steps = 1; stack.length > 0; steps++) {
      const number = stack.pop() as number;
      while (this.#members.length <= number) this.#members.push(undefined);
      const others = this.#members[number];
      if (others?.last === member || saved.has(number)) continue;
      if (!joined.has(others)) joined.set(others, { last: member, others, count: (others?.count ?? 0) + 1 });
      this.#members[number] = joined.get(others);
      if (objects.types[number] === COMMIT && !history.wasRead(number)) {
        const object = store.read(objects.id(number));
        if (object?.type === COMMIT) history.add(objects.hex(number), object.data);
      }
      stack.push(...this.#parentsOf(number));
      if (steps % 256 === 0) yield;
    }
  }

  /**
   * Splits the history into stretches (`Cut`), each needed by one set of repositories. Each stretch is listed after the
   * stretches that it builds on.
   */
  cuts(): Cut[] {
    const inner = new Set<number>();
    /**
     * Commits that just one repository has yet to save, and that are parents of shared commits. That repository must
     * store them before it can reuse the shared bundle.
     */
    const preceding = new Set<number>();
    const below = new Map<Members, Set<Members>>();
    for (const [number, members] of this.#members.entries()) {
      for (const parent of members && members.count > 1 ? this.#parentsOf(number) : []) {
        const others = this.#members[parent];
        if (others === members) inner.add(parent);
        else if (others)
          below.set(members as Members, (below.get(members as Members) ?? new Set()).add(others));
        if (others?.count === 1) preceding.add(parent);
      }
    }
    const tips = new Map<Members, string[]>();
    for (const [number, members] of this.#members.entries()) {
      // A commit or tag that a ref points to is always listed among the tips of its `Cut`. Otherwise the ref's
      // repository would need one more bundle just to list the id.
      const isTip =
        members?.count === 1 ? preceding.has(number) : !inner.has(number) || this.#tips.has(number);
      if (!members || !isTip) continue;
      if (!tips.has(members)) tips.set(members, []);
      tips.get(members)?.push((this.#history as CommitHistory).objects.hex(number));
    }
    return inOrder(
      [...tips.keys()].sort((a, b) => b.count - a.count),
      below,
    ).map((set) => {
      const members: number[] = [];
      for (let rest: Members | undefined = set; rest; rest = rest.others) members.push(rest.last);
      return { tips: tips.get(set) as string[], members };
    });
  }

  #parentsOf(number: number): number[] {
    const history = this.#history as CommitHistory;
    if (this.#tagged.has(number)) return [this.#tagged.get(number) as number];
    const parents: number[] = [];
    for (let i = 0; history.wasRead(number) && i < history.parentCount(number); i++)
      parents.push(history.parent(number, i));
    return parents;
  }

  /**
   * Adds a commit, or a tag of a commit, to the graph and returns its number. Any other object is not worth sharing,
   * and gives an empty list.
   */
  #meet(store: ObjectStore, id: string): number[] {
    const { objects } = this.#history as CommitHistory;
    const peeled = store.peel(id);
    const target = Buffer.from(peeled ?? id, "hex");
    if (store.typeOf(target) !== COMMIT) return [];
    const commit = objects.meet(target, 0, COMMIT);
    if (!peeled) return [commit];
    const tag = objects.meet(Buffer.from(id, "hex"), 0, TAG);
    this.#tagged.set(tag, commit);
    return [tag];
  }
}

/**
 * Sorts the sets so that each comes after the sets `below` it, and otherwise keeps their order. A cycle is broken at
 * an arbitrary point.
 */
function inOrder(sets: Members[], below: Map<Members, Set<Members>>): Members[] {
  const [begun, ordered] = [new Set<Members>(), new Set<Members>()];
  for (const stack = sets.toReversed(); stack.length > 0; ) {
    const set = stack[stack.length - 1];
    if (begun.has(set)) ordered.add(stack.pop() as Members);
    else stack.push(...[...(below.get(set) ?? [])].filter((other) => other !== set && !begun.has(other)));
    begun.add(set);
  }
  return [...ordered];
}
