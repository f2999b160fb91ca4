import { basename, join } from "node:path";
import { isHexId } from "../../../base/bytes/hash.js";
import { COMMIT } from "../../../format/object/types.js";
import { movesIn, parseLog } from "../../../format/refs/log-text.js";
import { BRANCHES, parentsOf, TAGS } from "../../../format/refs/names.js";
import { type RefValue, symbolic, targetOf } from "../../../format/refs/ref-store.js";
import { CommitHistory } from "../../../repository/walk/commit-history.js";
import { USUAL_BRANCHES } from "../../../transfer/load/head.js";
import type { ObjectPool } from "../objects/object-pool.js";
import type { ObjectSearch } from "../objects/search.js";
import { gitIn } from "../shared/commands.js";
import type { Repairs } from "../shared/repairs.js";
import type { DamagedRefs } from "./damaged-refs.js";
import { loggedBranchOf } from "./logged-head.js";
import type { Doubts, LostAndFound } from "./lost-found.js";
import {
  type Copies,
  type FoundValue,
  newestOf,
  savedRefsOf,
  savedValueOf,
  unlessKeyIsMissing,
} from "./saved-refs.js";
import { findVanished } from "./vanished-refs.js";

const OWN_LOG = { source: "its reflog", log: "own" } as const;

export interface MendedRef {
  /** The ref's name. A linked work tree's own refs start with `worktrees/NAME/`. */
  name: string;
  problem: string;
  /** An object id, or `ref: ` and a ref name. */
  value: string;
  source: string;
}

/** What the steps of a mend share, once the objects have been examined and searched for. */
export interface MendContext {
  pool: ObjectPool;
  search: ObjectSearch;
  repairs: Repairs;
  lostAndFound: LostAndFound;
  /** The backups that are known to be of this repository, and so may supply refs and config. */
  copies: Copies;
}

export interface RefContext extends MendContext {
  doubts: Doubts;
  /**
   * False if missing objects may yet come back, as from an alternate on an unmounted disk. A ref to a missing object
   * then stays as it is.
   */
  mayMoveRefs: boolean;
  /**
   * Collects the corrupted ids found in refs: those that differ from the ref's mended value in at most two hex digits.
   * Such an id never named an object, so it is not reported as a lost object.
   */
  misread: Set<string>;
  mended: MendedRef[];
}

/**
 * Chooses values for the broken refs of one work tree. An intact ref is left alone, unless a damaged reftable held a
 * newer value for it.
 */
export class RefRepair {
  /** `ID NAME` for each ref that gets a new value because its object `ID` is lost. */
  readonly lostValues: string[] = [];
  readonly #context: RefContext;
  readonly #refs: DamagedRefs;
  readonly #prefix: string;
  /**
   * The refs that all work trees share, with their mended values. For the main work tree, this is the same map as
   * `#refs.values`.
   */
  readonly #shared: Map<string, RefValue>;
  readonly #history: CommitHistory;
  readonly #updates = new Map<string, RefValue | undefined>();
  readonly #loggedBranch: string | null | undefined;
  /** Whether many refs were lost at once, as with a damaged `packed-refs`. */
  #isBulkLoss = false;
  /** The names that are folders of other refs, such as `refs/heads/a` for `refs/heads/a/b`. */
  #folders: Set<string> | undefined;

  constructor(context: RefContext, refs: DamagedRefs, prefix: string, shared: Map<string, RefValue>) {
    this.#context = context;
    this.#refs = refs;
    this.#prefix = prefix;
    this.#shared = shared;
    this.#history = new CommitHistory(context.pool.store, context.pool.repository.shallowCommits());
    this.#loggedBranch = loggedBranchOf(refs.logs.get("HEAD"));
  }

  /** `taken` are the branches that other work trees have checked out. */
  async plan(taken: ReadonlySet<string>): Promise<void> {
    const { pool, search, copies, doubts } = this.#context;
    const problems = this.#findBroken();
    const vanished = this.#prefix === "" ? await findVanished(pool, copies, this.#refs, problems) : undefined;
    const saved = vanished?.refs ?? new Map<string, FoundValue>();
    for (const name of saved.keys()) problems.set(name, "it is missing");
    this.#isBulkLoss = vanished?.isBulkLoss === true;
    doubts.anyRef ||= this.#isBulkLoss || this.#refs.hasNoFolder === true;
    // One search for the objects of all the refs' values in the backup is far quicker than a search for each value.
    await search.find(
      [...saved].flatMap(([name, found]) =>
        !found || targetOf(found.value) || this.#loggedValueOf(name) ? [] : found.value,
      ),
    );
    for (const [name, problem] of problems)
      if (name !== "HEAD") await this.#mend(name, problem, saved.has(name), saved.get(name));
    if (this.#refs.bulkDamage?.hidesUpdates) await this.#fastForwardToBackup();
    if (problems.has("HEAD"))
      this.#setAndRecordDoubts("HEAD", problems.get("HEAD") as string, await this.#findHead(taken));
    // A ref file with an invalid name, such as a sync service's "conflicted copy", may be all that leads to a commit.
    for (const [name, id] of this.#refs.misnamed ?? []) {
      this.#setAside(name, "Git does not allow this name");
      if (id) doubts.named.set(id, { problem: "its old name is not allowed", source: name });
    }
    await this.#warnOfRefsBehind();
  }

  write(): void {
    const { pool, repairs } = this.#context;
    const peel = (id: string): string | undefined => (pool.has(id) ? pool.store.peel(id) : undefined);
    this.#refs.write(this.#updates, { repairs, isBulkLoss: this.#isBulkLoss, peel });
  }

  #findBroken(): Map<string, string> {
    const { pool, mayMoveRefs } = this.#context;
    const problems = new Map(this.#refs.broken);
    for (const [name, value] of this.#refs.values) {
      if (targetOf(value) || this.#isSound(name, value)) continue;
      const reason = `it points at ${value}, which is ${pool.has(value) ? "no commit" : "lost"}`;
      if (mayMoveRefs) problems.set(name, reason);
      else pool.job.findings.add("broken-ref", this.#prefix + name, reason, { id: value });
    }
    return problems;
  }

  /**
   * Mends one ref other than HEAD. `isGone` says that the ref no longer exists, and `known` is then the ref's value in
   * the backup.
   */
  async #mend(name: string, problem: string, isGone: boolean, known: FoundValue | undefined): Promise<void> {
    const { pool, copies, doubts } = this.#context;
    if (isGone && this.#clashes(name)) return;
    const logged = this.#loggedValueOf(name);
    const reading = known || this.#prefix !== "" || isGone ? undefined : savedValueOf(copies, name);
    const saved = known ?? (await (logged && reading ? unlessKeyIsMissing(reading) : reading));
    const found =
      saved && (targetOf(saved.value) || (logged && (await this.#isLogCutShort(name, logged, saved))))
        ? saved
        : (logged ?? (await this.#valueWithoutLog(name, saved)));
    if (found) return this.#setAndRecordDoubts(name, problem, found);
    doubts.anyRef = true;
    // A ref that is readable but points at a missing object stays as it is, since the object may turn up later.
    const isUnreadable = this.#refs.broken.has(name);
    if (isUnreadable) this.#setAside(name, problem);
    const reason = `${problem}, and no reflog or backup has a value for it, so it ${isUnreadable ? "is gone" : "stays as it is"}`;
    pool.job.findings.add("broken-ref", this.#prefix + name, reason);
  }

  /**
   * Whether a ref's own reflog has lost its end: the backup has the ref at a later commit, which the reflog does not
   * mention.
   */
  async #isLogCutShort(name: string, logged: FoundValue, { value }: FoundValue): Promise<boolean> {
    if (value === logged.value || this.#refs.logs.get(name)?.includes(value) || !this.#isSound(name, value))
      return false;
    if (!(await this.#isAncestor(logged.value, value))) return false;
    await this.#context.search.find([value]);
    return logged.log === "own";
  }

  /** Gives a broken ref its value, and records in `doubts` what the ref may have pointed to instead. */
  #setAndRecordDoubts(name: string, problem: string, found: FoundValue): void {
    const { pool, misread, doubts } = this.#context;
    const old = this.#refs.values.get(name);
    if (old && [...old].filter((digit, i) => digit !== found.value[i]).length <= 2) misread.add(old);
    else if (old && !pool.has(old)) this.lostValues.push(`${old} ${this.#prefix}${name}`);
    this.set(name, problem, found);
    const isLogged = found.log !== undefined;
    const isId = !targetOf(found.value);
    if (isId) (isLogged ? doubts.logged : doubts.guessed).push(found.value);
    // The ref's real value may have been lost if no reflog confirms the new value: an id from a backup may be out of
    // date, and a HEAD that is now set to a branch may have been detached. Commits may then be left without a ref.
    doubts.anyRef ||= !isLogged && (isId || (name === "HEAD" && !pool.repository.isBare));
  }

  #setAside(name: string, problem: string): void {
    const { pool, repairs } = this.#context;
    repairs.report(join(pool.repository.commonDir, this.#prefix, name), problem, "set aside");
    this.#updates.set(name, undefined);
  }

  /** Whether the name conflicts with an existing ref, as `refs/heads/a` conflicts with `refs/heads/a/b`. */
  #clashes(name: string): boolean {
    const { values } = this.#refs;
    this.#folders ??= new Set([...values.keys()].flatMap((each) => [...parentsOf(each)]));
    return this.#folders.has(name) || [...parentsOf(name)].some((parent) => values.has(parent));
  }

  set(name: string, problem: string, { value, source }: FoundValue): void {
    this.#refs.values.set(name, value);
    for (const parent of parentsOf(name)) this.#folders?.add(parent);
    this.#updates.set(name, value);
    this.#context.mended.push({ name: this.#prefix + name, problem, value, source });
  }

  #isSound(name: string, id: string): boolean {
    const { pool } = this.#context;
    const mustBeCommit = name === "HEAD" || name.startsWith(BRANCHES);
    return (
      isHexId(id, pool.store.hash) &&
      pool.has(id) &&
      (!mustBeCommit || pool.store.typeOf(Buffer.from(id, "hex")) === COMMIT)
    );
  }

  /** The newest usable value that the reflogs have for a ref. */
  #loggedValueOf(name: string): FoundValue | undefined {
    const { logs, values } = this.#refs;
    const log = logs.get(name) ?? Buffer.alloc(0);
    const value = movesIn(log)
      .flat()
      .findLast((id) => this.#isSound(name, id));
    const branch = values.has("HEAD") ? targetOf(values.get("HEAD")) : this.#loggedBranch;
    const isCheckedOut = name === branch && (this.#loggedBranch === undefined || this.#loggedBranch === name);
    // HEAD's reflog also has the moves of the current branch, and may have kept newer moves than the branch's own
    // reflog.
    const [own, head] = isCheckedOut
      ? [log, logs.get("HEAD")].map((each) => each && parseLog(each).at(-1))
      : [];
    if (head && head.new !== value && head.time >= (own?.time ?? 0n) && this.#isSound(name, head.new))
      return { value: head.new, source: "HEAD's reflog", log: "HEAD" };
    return value ? { value, ...OWN_LOG } : undefined;
  }

  /**
   * A value for a ref that has no reflog: from the backup or `packed-refs`, whichever is later, or else from a
   * dangling tag object of that name.
   */
  async #valueWithoutLog(name: string, saved: FoundValue | undefined): Promise<FoundValue | undefined> {
    const { pool, search } = this.#context;
    const packed = this.#refs.packed.get(name);
    const options = [
      ...(saved ? [saved] : []),
      ...(packed ? [{ value: packed, source: "packed-refs" }] : []),
    ];
    const unreached = options.map(({ value }) => value).filter((id) => !search.reaches(id));
    if (unreached.length > 0) await search.find(unreached);
    const [first, second] = options.filter(({ value }) => this.#isSound(name, value));
    if (first)
      return second && second.value !== first.value && (await this.#isAncestor(first.value, second.value))
        ? second
        : first;
    const [tag, other] = name.startsWith(TAGS)
      ? ((await pool.job.run(this.#context.lostAndFound.tags())).get(name) ?? [])
      : [];
    if (!tag || other) return undefined;
    await search.find([tag]);
    return { value: tag, source: "the tag object of that name" };
  }

  /**
   * Moves each ref forward to the backup's value, if that is a descendant. A damaged reftable may have held newer
   * values than the older tables do.
   */
  async #fastForwardToBackup(): Promise<void> {
    const { search, copies, doubts } = this.#context;
    doubts.anyRef = true;
    for (const [name, found] of this.#prefix === "" ? await savedRefsOf(copies) : []) {
      const value = this.#refs.values.get(name);
      if (!value || value === found.value || targetOf(value) || targetOf(found.value)) continue;
      await search.find([found.value]);
      if (await this.#isAncestor(value, found.value))
        this.set(name, "its newest value was in a damaged table", found);
    }
  }

  /** Chooses a value for a broken HEAD: from HEAD's reflog, else from the backup, else by a guess. */
  async #findHead(taken: ReadonlySet<string>): Promise<FoundValue> {
    const { copies, search } = this.#context;
    const shared = this.#shared;
    const logged = this.#loggedValueOf("HEAD");
    const branch = this.#loggedBranch;
    const atLogged = [...shared.keys()].filter(
      (name) => name.startsWith(BRANCHES) && shared.get(name) === logged?.value,
    );
    const wasDetached =
      this.#refs.values.has("HEAD") || branch === null || (branch !== undefined && !shared.has(branch));
    // The reflog does not tell `git checkout --detach BRANCH` from a checkout of the branch. Git checks a branch out in
    // only one work tree, so if another work tree has the branch, the HEAD being mended was detached.
    const isVisiting = this.#prefix !== "" && taken.has(branch ?? "");
    if (logged && (wasDetached || isVisiting)) return logged;
    if (branch && shared.has(branch) && (atLogged.includes(branch) || atLogged.length === 0))
      return { value: symbolic(branch), ...OWN_LOG };
    // Git does not put two work trees on one branch.
    const free = atLogged.filter((name) => !taken.has(name));
    if (logged && atLogged.length > 0 && free.length === 0) return logged;
    // `git worktree add` names a new branch after the work tree.
    const namesake = BRANCHES + basename(this.#prefix);
    if (free.includes(namesake)) return { value: symbolic(namesake), ...OWN_LOG };
    const saved = this.#prefix === "" && free.length !== 1 ? await savedValueOf(copies, "HEAD") : undefined;
    const savedBranch = targetOf(saved?.value);
    if (
      saved &&
      savedBranch &&
      !taken.has(savedBranch) &&
      (free.length > 0 ? free.includes(savedBranch) : shared.has(savedBranch) || shared.size === 0)
    )
      return saved;
    if (free.length > 0) return { value: symbolic(usualBranchOf(free)), ...OWN_LOG };
    if (saved && !savedBranch && !logged) await search.find([saved.value]);
    const detached = logged ?? (saved && this.#isSound("HEAD", saved.value) ? saved : undefined);
    const usual = usualBranchOf([...shared.keys()].filter((name) => name.startsWith(BRANCHES)));
    // The branch for HEAD is only a guess here. If another work tree may have that branch checked out, HEAD is detached
    // at the branch's commit instead.
    const id = this.#prefix !== "" || taken.has(usual) ? shared.get(usual) : undefined;
    return detached ?? { value: id ?? symbolic(usual), source: "a guess" };
  }

  /**
   * Warns of refs that are behind their reflog or the backup. A ref that has lost its loose file shows its older value
   * from `packed-refs`. The older value is still a valid one, so the mend does not move the ref.
   */
  async #warnOfRefsBehind(): Promise<void> {
    const { pool, search, copies, doubts } = this.#context;
    const { packed, values, logs, hasNoFolder } = this.#refs;
    const names = [...packed.keys()].filter((name) => values.get(name) === packed.get(name));
    const mayAsk = names.some((name) => name.startsWith(BRANCHES) && !logs.has(name));
    const newest = mayAsk ? await unlessKeyIsMissing(newestOf(copies)) : undefined;
    for (const name of names) {
      const saved = newest?.isFromSamePath && name.startsWith(BRANCHES) ? newest.refs.get(name) : undefined;
      const isStranded = saved && this.#isSound(name, saved) && (hasNoFolder || !search.reaches(saved));
      const logged = logs.has(name) || hasNoFolder ? this.#loggedValueOf(name) : undefined;
      const later = logged ?? (isStranded ? { value: saved, source: "the backup" } : undefined);
      const id = values.get(name) as string;
      if (!later || later.value === id || !(await this.#isAncestor(id, later.value))) continue;
      pool.job.findings.add(
        "needs-attention",
        name,
        `${name} is behind ${later.source}; if that is not on purpose, move it forward`,
        {
          id: later.value,
          remedy: gitIn(pool.repository, "update-ref", name, later.value, id),
        },
      );
      if (hasNoFolder)
        doubts.named.set(later.value, { problem: `${name} may have named it`, source: later.source });
    }
  }

  #isAncestor(ancestor: string, descendant: string): Promise<boolean> {
    return this.#context.pool.job.run(this.#history.isAncestor(ancestor, descendant));
  }
}

function usualBranchOf(branches: string[]): string {
  return USUAL_BRANCHES.find((name) => branches.includes(name)) ?? branches[0] ?? USUAL_BRANCHES[0];
}
