import type { Job } from "../base/jobs/job.js";
import type { Store } from "../store/backends/store.js";
import { type ForgeEntry, type ForgeRecord, putForgeRecord } from "../store/repositories/forge-records.js";
import { type ListedOwner, WIKI } from "./list-forges.js";
import { retiredAmong } from "./roll-call.js";

/** Gives each repository of a forge one name in the store, whatever it is called there and whoever owns it. */
export class ForgeNames {
  readonly #job: Job;
  readonly #store: Store;
  /** With the text that each has in the store. */
  readonly #records: Map<ForgeRecord, string>;
  readonly #owners: ListedOwner[];
  readonly #isSure: boolean;
  /** By the forge and the id, joined: the path of all that the run has listed, and the entries. */
  readonly #paths = new Map<string, string>();
  readonly #byId = new Map<string, ForgeEntry>();
  readonly #byName = new Map<string, { entry: ForgeEntry; record: ForgeRecord }>();
  /** The entries that this run has made, by the record that each belongs in. */
  readonly #fresh = new Map<ForgeRecord, ForgeEntry[]>();

  /** `isSure` says that whatever the listings lack is really not there. */
  constructor(job: Job, store: Store, records: ForgeRecord[], owners: ListedOwner[], isSure: boolean) {
    this.#job = job;
    this.#store = store;
    this.#records = new Map(records.map((record) => [record, JSON.stringify(record)]));
    this.#owners = owners;
    this.#isSure = isSure;
    for (const record of records)
      for (const entry of record.repositories) {
        this.#byId.set(record.forge + entry.id, { ...entry });
        this.#byName.set(entry.name, { entry, record });
      }
    for (const { record, listing } of owners)
      for (const { id, path, hasCode, hasWiki } of listing.repositories.values()) {
        if (hasCode) this.#paths.set(record.forge + id, path);
        if (hasWiki) this.#paths.set(record.forge + id + WIKI, path + WIKI);
      }
  }

  isKnown({ forge }: ForgeRecord, id: string): boolean {
    return this.#byId.has(forge + id);
  }

  isListed({ forge }: ForgeRecord, id: string): boolean {
    return this.#paths.has(forge + id);
  }

  /** Gives nothing if its name is that of another repository, which may or may not be gone. */
  async entryFor(record: ForgeRecord, id: string, path: string): Promise<ForgeEntry | undefined> {
    const known = this.#byId.get(record.forge + id);
    if (known && known.path !== path)
      this.#job.findings.add(
        "repository-renamed",
        known.name,
        `'${known.path}' is now '${path}' on its forge; in the store it stays '${known.name}'`,
      );
    const entry = known ? Object.assign(known, { path }) : await this.#newEntry(record, id, path);
    if (!entry) return undefined;
    this.#byId.set(record.forge + id, entry);
    this.#byName.set(entry.name, { entry, record });
    if (!this.#fresh.get(record)?.push(entry)) this.#fresh.set(record, [entry]);
    return entry;
  }

  async #newEntry({ forge }: ForgeRecord, id: string, path: string): Promise<ForgeEntry | undefined> {
    const holder = this.#byName.get(path);
    if (!holder) return { id, name: path, path };
    const { entry, record } = holder;
    const wouldBeListed = entry.path === path || this.#owners.some((owner) => owner.record === record);
    if (record.forge === forge && wouldBeListed && !this.isListed(record, entry.id)) {
      const isGone = this.#isSure || (await retiredAmong(this.#store, [path])).size > 0;
      return isGone ? { id, name: path, path, replaces: true } : undefined;
    }
    const name = `${path}@${id.replace(WIKI, "")}`;
    this.#job.findings.add(
      "name-taken",
      name,
      `'${path}' is saved as '${name}', as the store has another repository of that name`,
    );
    return { id, name, path };
  }

  /** Writes the records that have changed. The entries of the `saved` names have taken those over by now. */
  async write(saved: string[] = []): Promise<void> {
    const taken = new Map([...this.#fresh.values()].flat().map((entry) => [entry.name, entry]));
    for (const name of saved) delete taken.get(name)?.replaces;
    for (const [record, before] of this.#records) {
      const fresh = this.#fresh.get(record) ?? [];
      const names = new Set(fresh.map(({ name }) => name));
      // One that has moved to another owner, or has lost its name to another repository, is no longer this owner's.
      const stays = record.repositories.filter(({ id, name, path }) => {
        const now = taken.get(name);
        return !names.has(name) && (!now || (now.id === id && now.path === path));
      });
      record.repositories = [...stays, ...fresh].sort((a, b) => (a.name < b.name ? -1 : 1));
      this.#records.set(record, JSON.stringify(record));
      if (JSON.stringify(record) !== before) await putForgeRecord(this.#store, record);
    }
  }
}
