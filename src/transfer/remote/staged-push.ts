import { GitbaleError } from "../../base/core/errors.js";
import { grouped } from "../../base/core/format.js";
import { groupBy } from "../../base/core/grouping.js";
import { MiB } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import type { Job } from "../../base/jobs/job.js";
import type { BundleRef } from "../../format/bundle/header.js";
import { COMMIT } from "../../format/object/types.js";
import type { Advertisement } from "../../format/protocol/advertisement.js";
import { TransientError } from "../../format/protocol/errors.js";
import type { PushCommand, PushReport } from "../../format/protocol/push.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import { BRANCHES } from "../../format/refs/names.js";
import { timeoutMs } from "../../network/settings/timeouts.js";
import { HttpError } from "../../network/transport/http-session.js";
import { beforeRetry, ServerTimeout } from "../../network/transport/waiting.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import { CommitWalk } from "../../repository/walk/commit-walk.js";
import type { Remote } from "./remote.js";
import { type PackToPush, type PushSource, packFor, sendPack } from "./send-pack.js";

/**
 * The initial limit on the size of a pushed pack. No server announces its own limit, so this one stays well below
 * GitHub's 2 GB.
 */
const FIRST_LIMIT = 1024 * MiB;
const SAYS_TOO_LARGE = /exceeds (the )?max|too (large|big)/i;
/**
 * If a server refuses a whole push because of one ref, the refs are retried in halves to find that ref. The search
 * stops after this many refused pushes, or bytes, in a row.
 */
const MOST_REFUSED_IN_A_ROW = { pushes: 40, bytes: 1024 * MiB };
/** Roughly how many bytes each ref adds to a push request. */
const COMMAND_SIZE = 128;

/**
 * How many refs to push at once at first. A server may be silent while its hooks check each ref, which takes Gitea a
 * tenth of a second per ref, and too long a silence is a timeout.
 */
const FIRST_REFS_AT_ONCE = 400;

/**
 * How a push ended. A large push counts as "broke off" after its connection drops twice, which is how some servers
 * refuse a push for its size.
 */
type Outcome = PushReport | "over our limit" | "too large" | "broke off" | "too slow";

/**
 * Pushes refs in as many steps as the server needs. It replaces the refs that the server had at the start, so the caller
 * must have made sure that those may go.
 */
export class StagedPush {
  /** Maps the name of each ref that could not be pushed to the reason. */
  readonly refused = new Map<string, string>();
  readonly #job: Job;
  readonly #remote: Remote;
  readonly #source: PushSource;
  readonly #server: Advertisement;
  /** The ids that the server is known to have, with everything that they reach. */
  readonly #arrived = new Set<string>();
  /**
   * Each `name id` pair that this push has sent. If a ref on the server has a value that is not in this set, someone
   * else pushed it.
   */
  readonly #sent = new Set<string>();
  /** Temporary branches that carry a part of a ref's history to the server. They are deleted at the end. */
  readonly #temporary: string[] = [];
  #prefix = `${BRANCHES}gitbale-stage`;
  #limit = FIRST_LIMIT;
  #refsAtOnce = FIRST_REFS_AT_ONCE;
  #refusedInARow = { pushes: 0, bytes: 0 };

  /** `server` is the server's advertisement for a push. */
  constructor(job: Job, remote: Remote, source: PushSource, server: Advertisement) {
    this.#job = job;
    this.#remote = remote;
    this.#source = source;
    this.#server = server;
    for (const [name, id] of server.ids) this.#sent.add(`${name} ${id}`);
    for (const id of source.store.present([...server.ids.values()])) this.#arrived.add(id);
  }

  get hasBegun(): boolean {
    return this.#arrived.size > 0;
  }

  /** Pushes the refs. Returns the names of the temporary branches that it made and then tried to delete. */
  async run(refs: BundleRef[], defaultBranch: string | undefined): Promise<string[]> {
    while (refs.some(({ name }) => name.startsWith(this.#prefix))) this.#prefix += "_";
    for (const group of inGroups(refs, defaultBranch)) {
      this.#refusedInARow = { pushes: 0, bytes: 0 };
      while (group.length > 0) {
        const [start, batch] = [performance.now(), group.splice(0, this.#refsAtOnce)];
        await this.#push(batch);
        if (batch.length === this.#refsAtOnce && performance.now() - start < timeoutMs(this.#job) / 8)
          this.#refsAtOnce *= 2;
      }
    }
    const deletions = this.#temporary.map((name) => ({ name, id: undefined }));
    if (deletions.length > 0 && this.#server.capabilities.has("delete-refs"))
      // Ignore a failure: the real refs are pushed by now, and the caller reports any temporary branch that is left.
      await this.#send(deletions, undefined).catch(() => this.#job.signal.throwIfAborted());
    return this.#temporary;
  }

  /** Deletes refs that the server had at the start. */
  async remove(names: string[]): Promise<void> {
    for (let at = 0; at < names.length; at += FIRST_REFS_AT_ONCE)
      await this.#send(
        names.slice(at, at + FIRST_REFS_AT_ONCE).map((name) => ({ name, id: undefined })),
        undefined,
      );
  }

  async #push(refs: BundleRef[]): Promise<void> {
    let outcome = await this.#attempt(refs, this.#limit, true);
    while (typeof outcome === "string") {
      if (refs.length > 1) return this.#pushHalves(refs);
      const stage = await this.#job.run(this.#stageBefore(refs[0]));
      if (!stage && outcome === "too large") {
        const reason = "one commit brings more than it takes in a push";
        return void this.refused.set(refs[0].name, reason);
      }
      if (stage) await this.#push([stage]);
      if (stage && !this.#arrived.has(stage.id)) {
        const way =
          stage.name === refs[0].name
            ? ""
            : `it is too large for one push, and needs ${stage.name} for a while: `;
        return void this.refused.set(refs[0].name, way + this.refused.get(stage.name));
      }
      outcome = await this.#attempt(refs, stage ? this.#limit : Infinity, stage !== undefined);
    }
    const { packProblem, refused, messages } = outcome;
    const isAllOrNothing =
      packProblem || [...refused.values()].some((reason) => /pre-receive|atomic/.test(reason));
    const isUnclear = isAllOrNothing && refs.length > 1;
    const { pushes, bytes } = this.#refusedInARow;
    if (isUnclear && pushes < MOST_REFUSED_IN_A_ROW.pushes && bytes < MOST_REFUSED_IN_A_ROW.bytes)
      return this.#pushHalves(refs);
    const company = isUnclear ? `in one push of ${grouped(refs.length)} refs: ` : "";
    const said = messages.trim() && `: ${messages}`;
    for (const { name, id } of refs) {
      const reason = packProblem ?? refused.get(name);
      if (reason === undefined) this.#arrived.add(id);
      else
        this.refused.set(
          name,
          company + quoteServer(isAllOrNothing || refused.size === 1 ? reason + said : reason),
        );
    }
  }

  async #pushHalves(refs: BundleRef[]): Promise<void> {
    await this.#push(refs.slice(0, refs.length >> 1));
    await this.#push(refs.slice(refs.length >> 1));
  }

  async #attempt(refs: BundleRef[], most: number, mayBeTooLarge: boolean): Promise<Outcome> {
    const request = { wanted: refs.map(({ id }) => id), excluded: this.#arrived, most };
    const pack = await packFor(this.#job, this.#source, this.#server, request);
    if (!pack) return "over our limit";
    const { size } = pack.file;
    const outcome = await this.#send(refs, pack, mayBeTooLarge && size > MiB).finally(() =>
      pack.file.discard(),
    );
    if (outcome === "too slow") {
      this.#refsAtOnce = Math.ceil(refs.length / 2);
    } else if (typeof outcome === "string") {
      // The push was too large, so limit later packs to half the size of this pack. But if the pack was smaller than
      // the list of ref updates, the list was too large and not the pack, so the limit on packs stays.
      if (size > refs.length * COMMAND_SIZE) this.#limit = Math.min(this.#limit, Math.ceil(size / 2));
    } else if (outcome.packProblem || outcome.refused.size === refs.length) {
      this.#refusedInARow = {
        pushes: this.#refusedInARow.pushes + 1,
        bytes: this.#refusedInARow.bytes + size,
      };
    } else {
      this.#refusedInARow = { pushes: 0, bytes: 0 };
    }
    return outcome;
  }

  async #send(
    commands: PushCommand[],
    pack: PackToPush | undefined,
    mayBeTooLarge = false,
  ): Promise<Outcome> {
    for (let attempt = 1; ; attempt++) {
      try {
        const report = await this.#sendOnce(commands, pack);
        return report.packProblem && SAYS_TOO_LARGE.test(report.packProblem + report.messages)
          ? "too large"
          : report;
      } catch (error) {
        const isTooLarge =
          error instanceof HttpError
            ? error.status === 413
            : error instanceof TransientError && SAYS_TOO_LARGE.test(error.message);
        if (isTooLarge) return "too large";
        // After a timeout, retry with fewer refs, unless the server has accepted these refs in the meantime.
        if (error instanceof ServerTimeout && commands.length > 1 && !(await this.#haveArrived(commands)))
          return "too slow";
        if (error instanceof TransientError && mayBeTooLarge && attempt > 1) return "broke off";
        await beforeRetry(this.#job, error, attempt).catch((last) => {
          throw this.#remote.named(last);
        });
      }
    }
  }

  async #haveArrived(commands: PushCommand[]): Promise<boolean> {
    const { connection, server } = await this.#remote.retrying(() =>
      this.#remote.connect("git-receive-pack"),
    );
    await connection.close();
    return commands.every(({ name, id }) => server.ids.get(name) === id);
  }

  async #sendOnce(commands: PushCommand[], pack: PackToPush | undefined): Promise<PushReport> {
    const exchange = await this.#remote.retrying(() => this.#remote.connect("git-receive-pack"));
    try {
      const { ids } = exchange.server;
      // Skip refs that already have their new value: an earlier push may have succeeded though its reply was lost.
      const due = commands.filter(({ name, id }) => ids.get(name) !== id);
      const foreign = due.find(({ name }) => ids.has(name) && !this.#sent.has(`${name} ${ids.get(name)}`));
      if (foreign) throw new GitbaleError("REFUSED", `somebody else has pushed ${foreign.name} meanwhile`);
      for (const { name, id } of due) this.#sent.add(`${name} ${id}`);
      if (due.length > 0) return await sendPack(this.#job, exchange, due, pack);
      return { packProblem: undefined, refused: new Map(), messages: "" };
    } finally {
      await exchange.connection.close();
    }
  }

  /**
   * If a ref's history is too large for one push, picks a part of that history to push first. For a branch, this is
   * usually the same branch at the commit halfway along its unsent first-parent history. Otherwise it is a temporary
   * branch. Returns undefined if the history cannot be split.
   */
  *#stageBefore({ name, id }: BundleRef): Work<BundleRef | undefined> {
    const { store, shallow } = this.#source;
    const history = new CommitHistory(store, shallow);
    const { objects } = history;
    const commitAt = (hex: string): number[] => {
      const target = Buffer.from(store.peel(hex) ?? hex, "hex");
      return store.typeOf(target) === COMMIT ? [objects.meet(target, 0, COMMIT)] : [];
    };
    const [tip] = commitAt(id);
    if (tip === undefined) return undefined;
    const walk = new CommitWalk(history);
    for (const commit of [...this.#arrived].flatMap(commitAt)) walk.exclude(commit);
    walk.want(tip);
    yield* walk.run({ done: 0 });
    if (!objects.isIncluded(tip)) return undefined;
    const aside = (commit: number): BundleRef => {
      this.#temporary.push(`${this.#prefix}-${this.#temporary.length + 1}`);
      return { name: this.#temporary.at(-1) as string, id: objects.hex(commit) };
    };
    const parentsOf = (commit: number): number[] =>
      Array.from({ length: history.parentCount(commit) }, (_, i) => history.parent(commit, i));
    const line = [tip];
    for (const commit of line)
      line.push(
        ...parentsOf(commit)
          .slice(0, 1)
          .filter((parent) => objects.isIncluded(parent)),
      );
    const newParent = parentsOf(tip).find((parent) => objects.isIncluded(parent));
    if (newParent === undefined) return undefined;
    if (!name.startsWith(BRANCHES)) return aside(tip);
    return line.length > 1 ? { name, id: objects.hex(line[line.length >> 1]) } : aside(newParent);
  }
}

/**
 * Groups refs in the order to push them. The default branch goes first, because forges make the first branch pushed
 * their default. Each namespace is a group, because a forge may refuse a whole namespace such as `refs/pull`.
 */
function inGroups(refs: BundleRef[], defaultBranch: string | undefined): BundleRef[][] {
  const groups = groupBy(refs, ({ name }) => (name === defaultBranch ? "HEAD" : name.split("/")[1]));
  const order = new Set(["HEAD", "heads", "tags", ...groups.keys()]);
  return [...order].map((key) => groups.get(key) ?? []).filter((group) => group.length > 0);
}
