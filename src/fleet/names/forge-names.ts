/**
 * Names the repositories of a forge. A repository keeps its first name in the store, even if it is renamed or
 * transferred on the forge.
 */
import { toGitbaleError } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import { quoted } from "../../base/findings/remedy.js";
import { judge, type Place } from "../../store/identity/judge.js";
import { type Found, type Known, matchRun } from "../../store/identity/match-run.js";
import {
  lastHistoryOf,
  type Overlap,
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

/** A repository or a wiki that a forge has listed. Its `id` is the forge's address followed by `ownId`. */
export interface Listed extends Found {
  path: string;
  /** The id on the forge, in the form that a catalog entry holds. */
  ownId: string;
  /** The catalog's record for each `--forge` owner that listed this repository. */
  records: ForgeRecord[];
  url: string;
  token: RemoteOptions["token"];
  isWiki: boolean;
  /**
   * False if the run leaves the repository out, as with `--exclude`. Such a repository keeps its name if the store has
   * it already, and otherwise gets no name.
   */
  isWanted: boolean;
}

export interface ForgeNaming extends Naming {
  entries: ForgeEntries;
  /** The catalog's record for each `--forge` owner (a user or a group) that this run has listed. */
  owners: ReadonlySet<ForgeRecord>;
  /**
   * The owners that `--moved-from` says have moved. Maps each owner's catalog record at the forge's former address to
   * the owner's new place.
   */
  moves: Map<ForgeRecord, OwnerMove>;
  /**
   * True if no listing had an error and the token may see private repositories. A repository that is not listed is then
   * surely gone.
   */
  areListingsComplete: boolean;
}

/**
 * A repository that the catalog knows from earlier runs. It "holds" its name in the store, which a listed repository
 * may claim.
 */
interface Holder extends Known, PlacedEntry {}

/** The prefix for a catalog entry's forge id once the forge may have given that id to another repository. */
const FORMER = "former-";

/** Works out the names for one run. Call `assign` once, and then read the public fields. */
export class ForgeNames {
  /**
   * The catalog entry that each listed repository has got, by `Listed.id`. The entry includes its name in the store.
   */
  readonly entries = new Map<string, ForgeEntry>();
  /**
   * The names whose entries this run leaves unchanged. A listed repository may own such a name, but its history could
   * not be read to confirm that.
   */
  readonly undecided = new Set<string>();
  readonly superseded: Superseded[] = [];
  readonly failures: Failure[] = [];
  /**
   * How many names have passed, through `--moved-from`, from the forge's former address to a repository at the new
   * address.
   */
  movedCount = 0;
  readonly #naming: ForgeNaming;
  /** The names that no further repository can get in this run: those given out so far, and the undecided names. */
  readonly #taken = new Set<string>();
  readonly #histories = new Map<string, StoredHistory>();
  /** The forge ids of the listed repositories whose history could not be read. They get no name in this run. */
  readonly #unreadable = new Set<string>();
  /** The addresses of the forges that were rebuilt, where any old id may be given to a new repository. */
  readonly #rebuilt = new Set<string>();
  readonly #wikisById = new Map<string, PlacedEntry>();

  constructor(naming: ForgeNaming) {
    this.#naming = naming;
    for (const each of naming.entries.all(naming.owners))
      if (each.entry.id.endsWith(WIKI)) this.#wikisById.set(each.record.forge + each.entry.id, each);
  }

  /**
   * Names everything that was listed. Repositories go first, because a known wiki keeps its name along with its
   * repository.
   */
  async assign(listed: Listed[]): Promise<void> {
    await this.#assignKind(listed, false);
    await this.#assignKind(listed, true);
  }

  /** Names either the repositories, or the wikis that have not got their names along with their repositories. */
  async #assignKind(all: Listed[], isWiki: boolean): Promise<void> {
    const { entries, owners, moves } = this.#naming;
    const needsName = ({ id }: Listed): boolean =>
      !this.entries.has(id) && !this.#unreadable.has(id.slice(0, -WIKI.length));
    const listed = all.filter((each) => each.isWiki === isWiki && (!isWiki || needsName(each)));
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
    // The entries from the `--moved-from` address are matched first. A repository that an earlier run saved under a
    // spare name (`PATH@ID`) then gets its original name back.
    const moved = holders.filter(({ record }) => moves.has(record));
    await this.#match(listed, moved);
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
    const covered = holders.filter(({ record }) => forges.has(record.forge) || moves.has(record));
    this.#markUnlisted(listed, covered);
  }

  /** The forge id and catalog entry of a known repository, followed by those of its wiki if it has one. */
  #withWiki({ id, entry, record }: Holder): Pick<Holder, "id" | "entry">[] {
    const wiki = this.#wikisById.get(record.forge + entry.id + WIKI)?.entry;
    return [{ id, entry }, ...(wiki ? [{ id: id && id + WIKI, entry: wiki }] : [])];
  }

  /** Whether a listed repository still needs a name and can get one. */
  #isOpen({ id }: Listed): boolean {
    return !this.entries.has(id) && !this.#unreadable.has(id);
  }

  /**
   * Matches listed repositories with `holders`, the repositories that the catalog knows. Each matched repository gets
   * its holder's name, and changed paths and ids are reported. Returns the conflicts that `matchRun` has found.
   */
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
      this.#keepName(each, holder, overlap?.history === "shared" && overlap.tipShare < 1);
      if (holder.id === undefined) this.movedCount++;
      else if (verdict === "moved" && !each.isWiki) {
        renumbered.push(each);
        // A forge gives out ever higher ids. If the repository's new id is lower than its old id, the forge was
        // rebuilt.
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

  async #placeOf({ id, records }: Listed, holder: Holder): Promise<Place> {
    const { moves, areListingsComplete } = this.#naming;
    if (id === holder.id) return "same";
    if (moves.has(holder.record)) return "moved-from";
    const isSameForge = holder.record.forge === records[0].forge;
    if ((isSameForge && areListingsComplete) || (await this.#isRetired(holder))) return "given-up";
    // If the known repository (`holder`) was saved from a forge at another address, that forge may still be running, as
    // a mirror. So the known repository counts as still in use.
    return isSameForge ? "other" : "in-use";
  }

  /**
   * Names a repository that matches no entry. Usually its name is its path. Three entries may stand in the way:
   * `holder` has that path as its name, `abroad` has the same path on another forge, and `formerOwner` had the same id
   * with another history.
   */
  async #nameNewcomer(listed: Listed, holder?: Holder, abroad?: Holder, formerOwner?: Holder): Promise<void> {
    if (formerOwner && !(await this.#isRetired(formerOwner)))
      return this.#putInConflict(
        listed,
        formerOwner,
        "the two have the same id on the forge, but not the same history",
      );
    const rival = [abroad, holder].find((each) => each && !this.#taken.has(each.entry.name));
    // `rival` is the catalog entry that has the new repository's path as its name or path. If the rival's repository
    // has moved to an owner that this run does not list, it may still exist under that owner. The rival then keeps its
    // name, and no histories are compared.
    if (rival && (rival.isExpected || rival.path === listed.path))
      await this.#nameAgainst(listed, rival, rival === holder);
    else this.#putUnderFreeName(listed);
  }

  /**
   * Names a new repository by comparing its history with that of `rival`. The rival is a catalog entry that no listed
   * repository has matched, and that has the new repository's path as its path or its name.
   */
  async #nameAgainst(listed: Listed, rival: Holder, holdsWantedName: boolean): Promise<void> {
    const { store } = this.#naming;
    const { path, records } = listed;
    const [{ history }] = await this.#compare(listed, [rival]);
    if (this.#unreadable.has(listed.id)) return this.#leaveUndecided(rival);
    const place = await this.#placeOf(listed, rival);
    const hasSnapshot = await new StoredRepository(store, rival.entry.name).lastManifest();
    const verdict = place === "in-use" && !hasSnapshot ? "moved" : judge(place, history);
    if (verdict === "conflict" && place === "in-use") {
      const why = "a repository at another address has the same path and history";
      this.#putInConflict(listed, rival, why, addressOf(listed, rival));
    } else if (verdict === "conflict") this.#putInConflict(listed, rival, "the two have no commit in common");
    else if (verdict !== "other" && holdsWantedName) this.#put(listed, { name: path, replaces: true });
    else if (verdict === "other" && rival.record.forge === records[0].forge) {
      const retire = quoted(storeCommand("retire", { store, name: path }));
      const message = `the store has another repository of this name, which the listing may only hide; if that is gone, retire it: ${retire}`;
      this.failures.push({ name: path, code: "REFUSED", message });
    } else this.#putUnderFreeName(listed);
  }

  #putUnderFreeName(listed: Listed): void {
    const name = this.#freeName(listed);
    this.#put(listed, { name });
    if (name !== listed.path) reportNameTaken(this.#naming, listed.path, name);
  }

  #putInConflict(listed: Listed, { entry }: Holder, why: string, former?: string): void {
    // If `--moved-from` could settle the conflict, the repository gets a spare name (`PATH@ID`) even if the name PATH
    // is free. A later backup with that flag retires the name given here. If that name were PATH, `--name PATH` would
    // then find the retired snapshots instead of the live repository.
    const name = former === undefined ? this.#freeName(listed) : this.#spareName(listed);
    this.#put(listed, { name });
    reportConflict(this.#naming, { path: listed.path, name, holder: entry.name, why, former });
  }

  /** The repository's path, if no entry has that path as its name. Otherwise the spare name `PATH@ID`. */
  #freeName(listed: Listed): string {
    return this.#naming.entries.has(listed.path) ? this.#spareName(listed) : listed.path;
  }

  /** `PATH@ID`, with as many `_` after it as it takes to differ from every entry's name. */
  #spareName({ path, ownId }: Listed): string {
    let name = `${path}@${ownId.replace(WIKI, "")}`;
    while (this.#naming.entries.has(name)) name += "_";
    return name;
  }

  async #isRetired({ entry }: Holder): Promise<boolean> {
    return (await retiredAmong(this.#naming.store, [entry.name])).size > 0;
  }

  /**
   * Gives a listed repository the name of the catalog entry that it has matched, and does the same for its wiki.
   * `lacksCommits` says that the server lacks some of the stored tips. The repository may then be another fork that has
   * got the same forge id.
   */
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

  /**
   * Flags the entries that no listed repository has matched. A forge id that may be reused gets the prefix `FORMER`,
   * and a path that is reused gets `hasLostPath`. Later runs then do not mistake such an entry for the repository that
   * now has its id or path.
   */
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
        // The catalog entry moves to the forge's new address, so that its repository is reported as gone from the new
        // forge.
        if (move) entries.put({ ...each, path: each === entry ? path : path + WIKI }, [move.to]);
        if (move || isIdStale) entries.amend(each.name, { id: FORMER + each.id });
      }
      if (paths.has(path) && !this.undecided.has(entry.name))
        entries.amend(entry.name, { hasLostPath: true });
    }
  }

  /**
   * Asks the server how much of each holder's history a listed repository has. If that fails, the repository is marked
   * unreadable.
   */
  async #compare(listed: Listed, holders: Holder[]): Promise<Overlap[]> {
    const { job, store } = this.#naming;
    const histories: StoredHistory[] = [];
    for (const { entry } of holders) {
      const history = this.#histories.get(entry.name) ?? (await lastHistoryOf(store, entry.name));
      this.#histories.set(entry.name, history);
      histories.push(history);
    }
    try {
      if (!this.#unreadable.has(listed.id)) return await overlapOnServer(job, listed, histories);
    } catch (error) {
      job.signal.throwIfAborted();
      const { code, message } = toGitbaleError(error);
      this.#unreadable.add(listed.id);
      if (listed.isWanted) this.failures.push({ name: listed.path, code, message });
    }
    return holders.map(() => UNKNOWN);
  }
}

/**
 * The URL of the holder's forge, to suggest as the value of `--moved-from`. The catalog stores no URL scheme, so the
 * scheme is taken from the listed repository's URL. The flag ignores the scheme anyway.
 */
function addressOf({ url }: Listed, { record }: Holder): string {
  return new URL(url).protocol + record.forge.replace(/\/$/, "");
}
