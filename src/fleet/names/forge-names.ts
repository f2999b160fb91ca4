/** Gives each repository of a forge one name in the store, whatever it is called there and whoever owns it. */
import { toGitbaleError } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import { quoted } from "../../base/findings/remedy.js";
import { judge, type Place } from "../../store/identity/judge.js";
import { type Found, type Known, matchRun } from "../../store/identity/match-run.js";
import {
  lastManifestOf,
  type Overlap,
  readHistory,
  type StoredHistory,
  UNKNOWN,
} from "../../store/identity/stored-history.js";
import type { ForgeEntry, ForgeRecord } from "../../store/repositories/forge-records.js";
import { storeCommand } from "../../store/repositories/remedies.js";
import { retiredAmong } from "../../store/repositories/retired.js";
import { StoredRepository } from "../../store/repositories/stored-repository.js";
import type { RemoteOptions } from "../../transfer/remote/remote.js";
import type { Failure } from "../workers/tasks.js";
import { type ForgeEntries, type PlacedEntry, WIKI } from "./forge-entries.js";
import { overlapOnServer } from "./history-overlap.js";
import type { OwnerMove } from "./moved-forge.js";
import { type Naming, reportConflict, reportNameTaken, type Superseded } from "./naming.js";

/** A repository or a wiki that a forge has listed. Its `id` has the forge's address before it. */
export interface Listed extends Found {
  path: string;
  /** The id as an entry has it, and the owners that have listed it. */
  ownId: string;
  records: ForgeRecord[];
  url: string;
  token: RemoteOptions["token"];
  isWiki: boolean;
  /** A repository that the run leaves out keeps a name that it has, and gets no new one. */
  isWanted: boolean;
}

export interface ForgeNaming extends Naming {
  entries: ForgeEntries;
  owners: ReadonlySet<ForgeRecord>;
  moves: Map<ForgeRecord, OwnerMove>;
  /** Whether whatever the listings lack is really not there. */
  areListingsComplete: boolean;
}

interface Holder extends Known, PlacedEntry {}

/** Stands before an id that no longer means its repository. */
const FORMER = "former-";

export class ForgeNames {
  /** By the id of what was listed. */
  readonly entries = new Map<string, ForgeEntry>();
  /** The names that may belong to a repository whose history could not be asked for. */
  readonly undecided = new Set<string>();
  readonly superseded: Superseded[] = [];
  readonly failures: Failure[] = [];
  /** How many names `movedFrom` has brought to this forge. */
  movedCount = 0;
  readonly #naming: ForgeNaming;
  /** The undecided names, and all that belong to something that was listed. */
  readonly #taken = new Set<string>();
  readonly #histories = new Map<string, StoredHistory>();
  /** What could not be asked for its history, and so gets no name in this run. */
  readonly #unreadable = new Set<string>();
  /** The forges that were rebuilt, where an id from before may be given to any new repository. */
  readonly #rebuilt = new Set<string>();
  readonly #wikisById = new Map<string, PlacedEntry>();

  constructor(naming: ForgeNaming) {
    this.#naming = naming;
    for (const each of naming.entries.all(naming.owners))
      if (each.entry.id.endsWith(WIKI)) this.#wikisById.set(each.record.forge + each.entry.id, each);
  }

  /** The repositories go first, as a wiki follows its repository. */
  async assign(listed: Listed[]): Promise<void> {
    await this.#assignKind(
      listed.filter(({ isWiki }) => !isWiki),
      false,
    );
    const isOpen = ({ isWiki, id }: Listed): boolean =>
      isWiki && !this.entries.has(id) && !this.#unreadable.has(id.slice(0, -WIKI.length));
    await this.#assignKind(listed.filter(isOpen), true);
  }

  async #assignKind(listed: Listed[], isWiki: boolean): Promise<void> {
    const { entries, owners, moves } = this.#naming;
    const forges = new Set([...owners].map(({ forge }) => forge));
    const holders = entries
      .all(owners)
      .filter(({ entry }) => entry.id.endsWith(WIKI) === isWiki && !this.#taken.has(entry.name))
      .map(
        ({ entry, record }): Holder => ({
          entry,
          record,
          id: moves.has(record) ? undefined : record.forge + entry.id,
          path: moves.get(record)?.pathOf(entry.path) ?? entry.path,
          isExpected: owners.has(record) || moves.has(record),
        }),
      );
    // What the user says has moved goes first, as it may win back a name from which a conflict has kept it.
    await this.#match(
      listed,
      holders.filter(({ record }) => moves.has(record)),
    );
    const own = holders.filter(({ record }) => forges.has(record.forge) && !moves.has(record));
    for (const { id, entry } of own.flatMap((holder) => this.#withWiki(holder))) {
      const by = this.entries.get(id as string)?.name;
      if (by !== undefined) this.superseded.push({ name: entry.name, by });
    }
    const conflicts = await this.#match(
      listed.filter((each) => this.#isOpen(each)),
      own.filter(({ id }) => !this.entries.has(id as string)),
    );
    const byName = new Map(holders.map((holder) => [holder.entry.name, holder]));
    const elsewhere = new Map(
      holders.filter(({ record }) => !forges.has(record.forge)).map((holder) => [holder.path, holder]),
    );
    for (const each of listed.filter((one) => one.isWanted && this.#isOpen(one)))
      await this.#nameNewcomer(each, byName.get(each.path), elsewhere.get(each.path), conflicts.get(each));
    this.#markUnlisted(
      listed,
      holders.filter(({ record }) => forges.has(record.forge) || moves.has(record)),
    );
  }

  #withWiki({ id, entry, record }: Holder): Pick<Holder, "id" | "entry">[] {
    const wiki = this.#wikisById.get(record.forge + entry.id + WIKI)?.entry;
    return [{ id, entry }, ...(wiki ? [{ id: id && id + WIKI, entry: wiki }] : [])];
  }

  #isOpen({ id }: Listed): boolean {
    return !this.entries.has(id) && !this.#unreadable.has(id);
  }

  /** Returns the conflicts that `matchRun` has found. */
  async #match(listed: Listed[], holders: Holder[]): Promise<Map<Listed, Holder>> {
    const { job } = this.#naming;
    const { matches, conflicts, areIdsReassigned } = await matchRun(listed, holders, (each, some) =>
      this.#compare(each, some),
    );
    const renumbered: Listed[] = [];
    for (const [each, { known: holder, overlap }] of matches) {
      const { name } = holder.entry;
      if (this.#unreadable.has(each.id)) {
        this.#leaveUndecided(holder);
        continue;
      }
      const verdict = overlap && judge(await this.#placeOf(each, holder), overlap.history);
      if (verdict === "other" || verdict === "conflict") continue;
      this.#keepName(
        each,
        holder,
        overlap !== undefined && overlap.history === "shared" && overlap.tipShare < 1,
      );
      if (holder.id === undefined) this.movedCount++;
      else if (verdict === "moved" && !each.isWiki) {
        renumbered.push(each);
        // A forge counts its ids upwards.
        if (areIdsReassigned || Number(each.ownId) < Number(holder.entry.id))
          this.#rebuilt.add(holder.record.forge);
      }
      if (holder.path !== each.path)
        job.findings.add(
          "repository-renamed",
          name,
          `'${holder.path}' is now '${each.path}' on its forge; in the store it stays '${name}'`,
          { repository: name },
        );
    }
    if (renumbered.length > 0) {
      const [{ path, url }] = renumbered;
      const message = `the forge has given new ids to ${counted(renumbered.length, "repository", "repositories")}, such as '${path}': it was rebuilt, or they were made anew. Each keeps its name in the store`;
      job.findings.add("repository-moved", new URL(url).origin, message);
    }
    return conflicts;
  }

  async #placeOf({ id, records }: Listed, { id: holderId, entry, record }: Holder): Promise<Place> {
    const { store, moves, areListingsComplete } = this.#naming;
    if (id === holderId) return "same";
    if (moves.has(record)) return "moved-from";
    const isSameForge = record.forge === records[0].forge;
    if ((isSameForge && areListingsComplete) || (await retiredAmong(store, [entry.name])).size > 0)
      return "given-up";
    // A forge at another address may be a live mirror.
    return isSameForge ? "other" : "in-use";
  }

  /** `holder` has the name that it wants, `abroad` has its path on another forge, and `formerOwner` had its id. */
  async #nameNewcomer(listed: Listed, holder?: Holder, abroad?: Holder, formerOwner?: Holder): Promise<void> {
    const naming = this.#naming;
    const { entries, store } = naming;
    const { path, ownId, records } = listed;
    const numbered = this.#unused(`${path}@${ownId.replace(WIKI, "")}`);
    const freeName = entries.has(path) ? numbered : path;
    const conflict = ({ entry }: Holder, why: string, former?: string): void => {
      // A name that `movedFrom` may retire must not be a path, as a name in the store would hide that.
      const name = former === undefined ? freeName : numbered;
      this.#put(listed, { name });
      reportConflict(naming, { path, name, holder: entry.name, why, former });
    };
    if (formerOwner && (await retiredAmong(store, [formerOwner.entry.name])).size === 0)
      return conflict(formerOwner, "the two have the same id on the forge, but not the same history");
    const rival = [abroad, holder].find((each) => each && !this.#taken.has(each.entry.name));
    // A name that was renamed away to an owner outside this run may well be in use there.
    if (rival && (rival.isExpected || rival.path === path)) {
      const [{ history }] = await this.#compare(listed, [rival]);
      if (this.#unreadable.has(listed.id)) return this.#leaveUndecided(rival);
      const place = await this.#placeOf(listed, rival);
      const isUnused =
        !(await lastManifestOf(new StoredRepository(store, rival.entry.name))) && place === "in-use";
      const verdict = isUnused ? "moved" : judge(place, history);
      if (verdict === "conflict" && place === "in-use")
        return conflict(
          rival,
          "a repository at another address has the same path and history",
          addressOf(listed, rival),
        );
      if (verdict === "conflict") return conflict(rival, "the two have no commit in common");
      if (verdict !== "other" && rival === holder) return this.#put(listed, { name: path, replaces: true });
      if (verdict === "other" && rival.record.forge === records[0].forge) {
        const retire = quoted(storeCommand("retire", { store, name: path }));
        const message = `the store has another repository of this name, which the listing may only hide; if that is gone, retire it: ${retire}`;
        return void this.failures.push({ name: path, code: "REFUSED", message });
      }
    }
    this.#put(listed, { name: freeName });
    if (freeName !== path) reportNameTaken(naming, path, freeName);
  }

  #unused(name: string): string {
    return this.#naming.entries.has(name) ? this.#unused(`${name}_`) : name;
  }

  /** `lacksCommits` says that the server lacks some stored tips, as a sibling fork with the same id would. */
  #keepName(listed: Listed, { id, entry, record }: Holder, lacksCommits: boolean): void {
    const replaces = entry.replaces || id !== listed.id || lacksCommits || undefined;
    this.#put(listed, { name: entry.name, replaces });
    const wiki = this.#wikisById.get(record.forge + entry.id + WIKI)?.entry;
    if (!wiki) return;
    const follower = {
      ...listed,
      id: listed.id + WIKI,
      ownId: listed.ownId + WIKI,
      path: listed.path + WIKI,
    };
    this.#put(follower, { name: wiki.name, replaces: wiki.replaces || id !== listed.id || undefined });
  }

  #leaveUndecided(holder: Holder): void {
    for (const { entry } of this.#withWiki(holder)) {
      this.undecided.add(entry.name);
      this.#taken.add(entry.name);
    }
  }

  #put(
    { id, ownId, path, records }: Listed,
    { name, replaces }: Pick<ForgeEntry, "name" | "replaces">,
  ): void {
    const entry = { id: ownId, name, path, replaces };
    this.#naming.entries.put(entry, records);
    this.entries.set(id, entry);
    this.#taken.add(name);
  }

  /** The entries that nothing has matched must not pass for the repositories that now have their ids or paths. */
  #markUnlisted(listed: Listed[], holders: Holder[]): void {
    const { entries, moves } = this.#naming;
    const ids = new Set(listed.map(({ id }) => id));
    const paths = new Set(listed.map(({ path }) => path));
    const isUnmatched = ({ id, entry: { name } }: Holder): boolean =>
      this.undecided.has(name) ? this.entries.has(id as string) : !this.#taken.has(name);
    for (const holder of holders.filter(isUnmatched)) {
      const { id, path, entry, record } = holder;
      const move = moves.get(record);
      const isLeftBehind =
        holder.isExpected && this.#rebuilt.has(record.forge) && !entry.id.startsWith(FORMER);
      const isIdStale = isLeftBehind || ids.has(id as string);
      for (const { entry: each } of this.#withWiki(holder)) {
        // At the new address it is missed, as it would have been at the old one.
        if (move) entries.put({ ...each, path: each === entry ? path : path + WIKI }, [move.to]);
        if (move || isIdStale) entries.amend(each.name, { id: FORMER + each.id });
      }
      if (paths.has(path) && !this.undecided.has(entry.name))
        entries.amend(entry.name, { hasLostPath: true });
    }
  }

  async #compare(listed: Listed, holders: Holder[]): Promise<Overlap[]> {
    const { job, store } = this.#naming;
    for (const { name } of holders
      .map(({ entry }) => entry)
      .filter((entry) => !this.#histories.has(entry.name))) {
      const repository = new StoredRepository(store, name);
      this.#histories.set(name, await readHistory(repository, await lastManifestOf(repository)));
    }
    try {
      if (!this.#unreadable.has(listed.id))
        return await overlapOnServer(
          job,
          listed,
          holders.map(({ entry }) => this.#histories.get(entry.name) as StoredHistory),
        );
    } catch (error) {
      job.signal.throwIfAborted();
      const { code, message } = toGitbaleError(error);
      this.#unreadable.add(listed.id);
      if (listed.isWanted) this.failures.push({ name: listed.path, code, message });
    }
    return holders.map(() => UNKNOWN);
  }
}

/** A record has no scheme, and `--moved-from` takes any. */
function addressOf({ url }: Listed, { record }: Holder): string {
  return new URL(url).protocol + record.forge.replace(/\/$/, "");
}
