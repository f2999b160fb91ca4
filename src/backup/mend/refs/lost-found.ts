import { decodeText } from "../../../base/core/byte-text.js";
import { unlessDamaged } from "../../../base/core/errors.js";
import { groupBy } from "../../../base/core/grouping.js";
import type { Work } from "../../../base/core/work.js";
import { commitSubject } from "../../../format/object/commit.js";
import { COMMIT, TAG } from "../../../format/object/types.js";
import { TAGS } from "../../../format/refs/names.js";
import { CommitHistory } from "../../../repository/walk/commit-history.js";
import { walkObjects } from "../../../repository/walk/walk.js";
import type { ObjectPool } from "../objects/object-pool.js";
import type { ObjectSearch } from "../objects/search.js";

/** Why an object gets a ref below `refs/lost-found`, and where its id comes from. */
export interface Reason {
  problem: string;
  source: string;
}

const DANGLING: Reason = { problem: "a lost ref may have named it", source: "the repository's objects" };

/** The ways in which objects may have lost their refs. `LostAndFound.find` searches only for the cases set here. */
export interface Doubts {
  /**
   * Set if any ref at all may have been lost. Every dangling commit and tag then gets a ref below `refs/lost-found`.
   */
  anyRef: boolean;
  /** Set if entries of the stash list may have been lost. */
  stashes: boolean;
  /**
   * The object ids that mended refs got from reflogs. A reflog may have lost its newest entries, so dangling
   * descendants of these ids get a ref below `refs/lost-found`.
   */
  logged: string[];
  /**
   * The object ids that mended refs got from a source other than a reflog, such as a backup. A descendant of such an id
   * gets a ref below `refs/lost-found` if any reflog names the descendant.
   */
  guessed: string[];
  /** Objects that a ref is known to have pointed to. */
  named: Map<string, Reason>;
}

/** Finds the commits and tags that only a lost ref may have reached. Without a new ref, `git gc` would remove them. */
export class LostAndFound {
  readonly #pool: ObjectPool;
  readonly #search: ObjectSearch;
  #unreached: { commits: string[]; tags: string[] } | undefined;

  constructor(pool: ObjectPool, search: ObjectSearch) {
    this.#pool = pool;
    this.#search = search;
  }

  /** The ids of the unreachable tag objects, keyed by `refs/tags/` plus the name in the object's `tag` header. */
  *tags(): Work<Map<string, string[]>> {
    const unreached = (yield* this.#listCandidates()).tags.filter((id) => !this.#search.reaches(id));
    return groupBy(unreached, (id) => TAGS + /^tag (.*)$/m.exec(decodeText(this.#dataOf(id)))?.[1]);
  }

  /**
   * The objects that need a ref below `refs/lost-found`. `roots` are the values that the refs and the stash list will
   * have, and `inLogs` are all ids in reflogs.
   */
  async find(doubts: Doubts, roots: string[], inLogs: Iterable<string>): Promise<Map<string, Reason>> {
    const pool = this.#pool;
    const isInDoubt = doubts.anyRef || doubts.stashes || doubts.logged.length > 0;
    await this.#search.find([], doubts.named.keys());
    const dangling = isInDoubt ? await pool.job.run(this.#danglingInDoubt(doubts, inLogs)) : [];
    const candidates = [...new Set([...dangling, ...doubts.named.keys()])].filter((id) => pool.has(id));
    const kept = this.#tipsAmong(await pool.job.run(this.#completeAmong(candidates, roots)), doubts.named);
    await this.#search.find(kept);
    return new Map(kept.map((id) => [id, doubts.named.get(id) ?? DANGLING]));
  }

  /**
   * Whether any unreachable commit is dated `time` or earlier. Such a commit suggests that the history once went deeper
   * than the shallow `boundaries`. Descendants of the `boundaries` do not count.
   */
  *hasUnreachableAsOldAs(time: number, boundaries: string[]): Work<boolean> {
    const history = new CommitHistory(this.#pool.store);
    const older = (yield* this.#listCandidates()).commits.filter((id) => {
      const commit = history.objects.meet(Buffer.from(id, "hex"), 0, COMMIT);
      return (
        !this.#search.reaches(id) && unlessDamaged(() => history.read(commit)) && history.time(commit) <= time
      );
    });
    return (yield* this.#descendantsAmong(boundaries, older)).length < older.length;
  }

  *#danglingInDoubt(doubts: Doubts, inLogs: Iterable<string>): Work<string[]> {
    const { commits, tags } = yield* this.#listCandidates();
    const isUnreached = (id: string): boolean => !this.#search.reaches(id);
    const unreached = commits.filter(isUnreached);
    const stashed = new Set(unreached.filter((id) => this.#isPartOfStash(id)));
    const others = unreached.filter((id) => !stashed.has(id));
    const tips = this.#tipsAmong(others, doubts.named);
    const logged =
      doubts.guessed.length > 0
        ? [...inLogs].filter((id) => this.#isCommit(id) && !this.#isPartOfStash(id))
        : [];
    return [
      ...(doubts.anyRef
        ? [...tags.filter(isUnreached), ...tips]
        : yield* this.#descendantsAmong(doubts.logged, tips)),
      ...(doubts.stashes ? this.#tipsAmong([...stashed], doubts.named) : []),
      ...(yield* this.#descendantsAmong(doubts.guessed, logged)),
    ];
  }

  /** The `commits` that have one of `values` in their history. */
  *#descendantsAmong(values: string[], commits: string[]): Work<string[]> {
    const { store, repository } = this.#pool;
    const history = new CommitHistory(store, repository.shallowCommits());
    const follows = new Map(values.map((id) => [id, true]));
    for (const stack = values.length > 0 ? [...commits] : []; stack.length > 0; yield) {
      const id = stack.at(-1) as string;
      const parents = follows.has(id) || !this.#isCommit(id) ? [] : history.parentIdsOf(id);
      const open = parents.filter((parent) => !follows.has(parent));
      if (open.length > 0) stack.push(...open);
      else
        follows.set(stack.pop() as string, follows.get(id) ?? parents.some((parent) => follows.get(parent)));
    }
    return commits.filter((id) => follows.get(id));
  }

  /**
   * Returns `ids` without the commits that are parents of other commits in `ids`. A commit in `named` is always kept.
   */
  #tipsAmong(ids: string[], named: Doubts["named"]): string[] {
    const history = new CommitHistory(this.#pool.store);
    const parents = ids.map((id) => (this.#isCommit(id) ? unlessDamaged(() => history.parentIdsOf(id)) : []));
    const hasChild = new Set(parents.flatMap((each) => each ?? []));
    return ids.filter((id, i) => parents[i] && (!hasChild.has(id) || named.has(id)));
  }

  /**
   * The `ids` that `roots` do not reach and whose history is complete. Git may have pruned a part of a dangling
   * history, and a ref to the rest would be broken.
   */
  *#completeAmong(ids: string[], roots: string[]): Work<string[]> {
    if (ids.length === 0) return [];
    const { store, repository } = this.#pool;
    const request = { wanted: ids, excluded: roots, shallow: repository.shallowCommits() };
    const { objects } = yield* walkObjects(store, request, { done: 0 });
    const isThere = (number: number): boolean =>
      store.isListed(objects.id(number)) || this.#search.reaches(objects.hex(number));
    if (objects.included().every(isThere)) {
      const values = new Set(roots);
      return ids.filter(
        (id) => !values.has(id) && objects.isIncluded(objects.find(Buffer.from(id, "hex"), 0)),
      );
    }
    if (ids.length === 1) return [];
    const half = ids.length >> 1;
    return [
      ...(yield* this.#completeAmong(ids.slice(0, half), roots)),
      ...(yield* this.#completeAmong(ids.slice(half), roots)),
    ];
  }

  #isCommit(id: string): boolean {
    return this.#pool.has(id) && this.#pool.store.typeOf(Buffer.from(id, "hex")) === COMMIT;
  }

  /** The unreachable stashes, including any that the user has dropped on purpose. */
  *unreachableStashes(): Work<string[]> {
    return (yield* this.#listCandidates()).commits.filter(
      (id) => !this.#search.reaches(id) && this.isStash(id),
    );
  }

  /** The stashes among the ids, in the order in which they were made. */
  stashesOldestFirst(ids: string[]): string[] {
    const timeOf = (id: string): number =>
      Number(/^committer .*> (\d+)/m.exec(decodeText(this.#dataOf(id)))?.[1] ?? 0);
    return ids.filter((id) => this.isStash(id)).sort((a, b) => timeOf(a) - timeOf(b));
  }

  isStash(id: string): boolean {
    return this.#isCommit(id) && this.#isPartOfStash(id) && this.#isMerge(id);
  }

  #isMerge(id: string): boolean {
    return /^parent .*\nparent /m.test(this.#dataOf(id).toString("latin1", 0, 300));
  }

  /** Whether a commit has the subject of a stash, or of the commit that holds a stash's index or untracked files. */
  #isPartOfStash(id: string): boolean {
    const subject = this.#isMerge(id)
      ? /^(WIP on|On) [^:]+: /
      : /^(index|untracked files) on [^:]+: [0-9a-f]{4,} /;
    return subject.test(commitSubject(this.#dataOf(id)));
  }

  #dataOf(id: string): Buffer {
    return this.#pool.store.read(Buffer.from(id, "hex"))?.data ?? Buffer.alloc(0);
  }

  /**
   * Lists the repository's commits and tags that may be unreachable. Left out are the objects of alternates, and packed
   * objects that `#search` has already reached. The list is computed only once.
   */
  *#listCandidates(): Work<{ commits: string[]; tags: string[] }> {
    if (this.#unreached) return this.#unreached;
    const pool = this.#pool;
    const { store } = pool;
    const ids = new Set(store.loose.allIds(true));
    for (const pack of store.packList.packs) {
      if (!pack || !pool.isKeptPack(pack)) continue;
      if (store.folders.slice(1).some((folder) => pack.path.startsWith(folder))) continue;
      for (let position = 0; position < pack.index.count; position++)
        if (this.#search.objects.find(pack.index.id(position), 0) < 0)
          yield void ids.add(pack.index.id(position).toString("hex"));
    }
    const ofType = (type: number): string[] =>
      [...ids].filter((id) => store.typeOf(Buffer.from(id, "hex")) === type).sort();
    this.#unreached = { commits: ofType(COMMIT), tags: ofType(TAG) };
    return this.#unreached;
  }
}
