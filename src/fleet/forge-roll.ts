/** Chooses what a run saves of a forge, and afterwards says what has gone from there. */
import { isSafePath } from "../base/fs/safe-paths.js";
import type { Job } from "../base/jobs/job.js";
import { quoteServer } from "../format/protocol/server-text.js";
import type { SkippedRef } from "../format/refs/ref-store.js";
import type { ForgeRepository } from "../network/forges/api.js";
import { mapAtOnce, mapRequests, type Store } from "../store/backends/store.js";
import { readForgeRecords } from "../store/repositories/forge-records.js";
import { StoredRepository } from "../store/repositories/stored-repository.js";
import { excludedOnForge, type NamedSource } from "./find-repositories.js";
import { ForgeNames } from "./forge-names.js";
import { type ForgeChoice, type ListedOwner, listOwners, WIKI } from "./list-forges.js";
import { retiredAmong } from "./roll-call.js";
import type { Failure } from "./workers/tasks.js";

const REQUESTS_AT_ONCE = 4;

type Choice = ForgeChoice & { exclude?: readonly string[]; full?: boolean };

export class ForgeRoll {
  readonly sources: NamedSource[] = [];
  readonly failures: Failure[] = [];
  readonly #job: Job;
  readonly #store: Store;
  readonly #choice: Choice;
  readonly #owners: ListedOwner[];
  readonly #unlisted: SkippedRef[];
  readonly names: ForgeNames;
  /** The names of the wikis among the sources, and the identities of those that were found to have no pages. */
  readonly #wikis = new Map<string, string>();
  readonly #empty = new Set<string>();

  private constructor(
    job: Job,
    store: Store,
    choice: Choice,
    owners: ListedOwner[],
    unlisted: SkippedRef[],
    names: ForgeNames,
  ) {
    this.#job = job;
    this.#store = store;
    this.#choice = choice;
    this.#owners = owners;
    this.#unlisted = unlisted;
    this.names = names;
  }

  static async take(job: Job, store: Store, choice: Choice, hasOtherWork: boolean): Promise<ForgeRoll> {
    const records = await readForgeRecords(store, job.findings);
    const { owners, skipped } = await listOwners(job, choice, records, hasOtherWork);
    const isSure =
      skipped.length === 0 && owners.every(({ listing }) => listing.seesPrivate && listing.gaps.length === 0);
    const roll = new ForgeRoll(
      job,
      store,
      choice,
      owners,
      skipped,
      new ForgeNames(job, store, records, owners, isSure),
    );
    for (const owner of owners) await roll.#choose(owner);
    return roll;
  }

  /** Whether there is something to tell even if there is nothing to save. */
  get isExpected(): boolean {
    const counts = this.#owners.map(
      ({ record, listing }) => record.repositories.length + listing.gaps.length,
    );
    return this.#unlisted.length > 0 || counts.some(Boolean);
  }

  async #choose(owner: ListedOwner): Promise<void> {
    const { forge, listing, record } = owner;
    const { exclude = [], noForks, noArchived, full } = this.#choice;
    const isExcluded = excludedOnForge(exclude, forge.owner);
    const wanted = [...listing.repositories.values()].filter(({ path, isFork, isArchived }) => {
      if (isExcluded(path) || (noForks && isFork) || (noArchived && isArchived)) return false;
      if (isSafePath(path) && !/[\p{Cc}\p{Cs}\\]/u.test(path)) return true;
      const message = "the forge gives it a name that is not safe as a path";
      this.failures.push({ name: quoteServer(path), code: "REFUSED", message });
      return false;
    });
    const wikis = await mapAtOnce(REQUESTS_AT_ONCE, wanted, async (repository) => {
      const { id, path, isFork, hasWiki } = repository;
      if (isFork && (full || !this.names.isKnown(record, id)))
        repository.parent ??= await forge.parentOf(path);
      if (!hasWiki || isExcluded(path + WIKI)) return false;
      if (await forge.mayHaveWiki(path)) return true;
      this.#empty.add(record.forge + id + WIKI);
      return false;
    });
    for (const [i, repository] of wanted.entries()) {
      const { path, hasCode, isGroup } = repository;
      if (hasCode) await this.#add(owner, repository, "");
      else if (!isGroup)
        this.#job.findings.add(
          "left-out",
          path,
          `${path} has its repository switched off, so that cannot be saved`,
        );
      if (wikis[i]) await this.#add(owner, repository, WIKI);
    }
  }

  async #add(
    { forge, record }: ListedOwner,
    { id, path, parent, isFork }: ForgeRepository,
    suffix: string,
  ): Promise<void> {
    const entry = await this.names.entryFor(record, id + suffix, path + suffix);
    if (!entry) {
      const message =
        "the store has another repository of this name, which the listing may only hide; if that is gone, `gitbale retire` it";
      return void this.failures.push({ name: path + suffix, code: "REFUSED", message });
    }
    const { name, replaces } = entry;
    const [identity, isWiki] = [record.forge + entry.id, suffix === WIKI];
    if (isWiki) this.#wikis.set(name, identity);
    this.sources.push({
      name,
      repository: forge.urlOf(entry.path),
      listed: { ...forge.access, identity, isWiki, replaces },
      family: isWiki ? undefined : record.forge + (parent ?? id),
      isFork,
    });
  }

  /** The failures, but for those that only say that a wiki has no pages. */
  withoutEmptyWikis(failures: Failure[]): Failure[] {
    const isEmpty = ({ name, code }: Failure): boolean => code === "NOT_FOUND" && this.#wikis.has(name);
    for (const { name } of failures.filter(isEmpty)) this.#empty.add(this.#wikis.get(name) as string);
    return failures.filter((failure) => !isEmpty(failure));
  }

  /** Returns the repositories that have gone, and why the run is incomplete if it is. */
  async call(): Promise<{ gone: string[]; skipped: SkippedRef[] }> {
    const all = new Set<string>();
    const skipped = [...this.#unlisted];
    for (const owner of this.#owners) {
      const { url } = owner.forge;
      const { gaps, seesPrivate, repositories } = owner.listing;
      const gone = await this.#missingFrom(owner);
      const doubts = [...new Set(gaps)];
      if (gone.length > 0 && !seesPrivate)
        doubts.push(`it lacks '${gone[0]}', which may be private; if that is gone, \`gitbale retire\` it`);
      if (gone.length > 0 && [...repositories.values()].every(({ isGroup }) => isGroup))
        doubts.push("it had repositories, and now has none. May the token still see them?");
      if (doubts.length > 0)
        skipped.push({ name: url, reason: `its listing is incomplete: ${doubts.join("; ")}` });
      for (const name of doubts.length > 0 ? [] : gone) {
        this.#job.findings.add(
          "repository-gone",
          name,
          `'${name}' is gone from ${url}; if that is on purpose, say so with \`gitbale retire\``,
        );
        all.add(name);
      }
    }
    return { gone: [...all], skipped };
  }

  /** The names that have snapshots, are still expected, and were not found. */
  async #missingFrom({ forge, record }: ListedOwner): Promise<string[]> {
    const store = this.#store;
    const isExcluded = excludedOnForge(this.#choice.exclude ?? [], forge.owner);
    const unseen = record.repositories
      .filter(
        ({ id, path }) =>
          (!this.names.isListed(record, id) || this.#empty.has(record.forge + id)) && !isExcluded(path),
      )
      .map(({ name }) => name);
    const ids = await mapRequests(store, unseen, (name) => new StoredRepository(store, name).snapshotIds());
    const saved = unseen.filter((_, i) => ids[i].length > 0);
    const retired = await retiredAmong(store, saved);
    return saved.filter((name) => !retired.has(name));
  }
}
