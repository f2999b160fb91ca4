/**
 * The catalog has a record for each owner on a forge, with an entry for each repository: its forge id, its path and its
 * name in the store.
 */
import { groupBy } from "../../base/core/grouping.js";
import type { Store } from "../../store/backends/store.js";
import { type ForgeEntry, type ForgeRecord, putForgeRecord } from "../../store/repositories/forge-records.js";

/** The suffix that turns a repository's forge id or path into the id or path of its wiki. */
export const WIKI = ".wiki";

/** A repository's entry in the catalog, with the record of the forge owner (a user or a group) that has the entry. */
export interface PlacedEntry {
  entry: ForgeEntry;
  record: ForgeRecord;
}

/** All forge entries of a store. A run changes them in memory, and `write` saves the changes. */
export class ForgeEntries {
  readonly #store: Store;
  /** Each owner's record with its JSON as last read or written, so that `write` can skip the unchanged records. */
  readonly #records: Map<ForgeRecord, string>;
  /**
   * The entries by name. A name may have several entries, since a group and its subgroup may both list a repository.
   */
  readonly #byName: Map<string, PlacedEntry[]>;

  constructor(store: Store, records: ForgeRecord[]) {
    this.#store = store;
    this.#records = new Map(records.map((record) => [record, JSON.stringify(record)]));
    const all = records.flatMap((record) => record.repositories.map((entry) => ({ entry, record })));
    this.#byName = groupBy(all, ({ entry }) => entry.name);
  }

  /**
   * Returns one entry for each name. If several owners have an entry with the same name, the entry in a `preferred`
   * record is taken.
   */
  all(preferred: ReadonlySet<ForgeRecord>): PlacedEntry[] {
    return [...this.#byName.values()].map(
      (some) => some.find(({ record }) => preferred.has(record)) ?? some[0],
    );
  }

  has(name: string): boolean {
    return this.#byName.has(name);
  }

  of(record: ForgeRecord): ForgeEntry[] {
    return [...this.#byName.values()].flat().flatMap((each) => (each.record === record ? each.entry : []));
  }

  /**
   * Puts the entry into each of `records`. An entry with the same name in any other owner's record is removed, unless
   * its forge, id and path all equal those of the new entry.
   */
  put(entry: ForgeEntry, records: ForgeRecord[]): void {
    const staying = (this.#byName.get(entry.name) ?? []).filter(
      ({ entry: { id, path }, record }) =>
        !records.includes(record) &&
        record.forge === records[0].forge &&
        id === entry.id &&
        path === entry.path,
    );
    this.#byName.set(entry.name, [...records.map((record) => ({ entry, record })), ...staying]);
  }

  /** Changes fields of every entry that has this name. */
  amend(name: string, changes: Partial<ForgeEntry>): void {
    for (const { entry } of this.#byName.get(name) ?? []) Object.assign(entry, changes);
  }

  /**
   * Writes the owners' records that have changed. `saved` holds the names that have just got a new snapshot, and the
   * `replaces` flag of their entries is cleared.
   */
  async write(saved: string[] = []): Promise<void> {
    for (const name of saved) this.amend(name, { replaces: undefined });
    const byRecord = groupBy([...this.#byName.values()].flat(), ({ record }) => record);
    // Records that gain entries are written first. An entry that moves to another owner is then added before it is
    // removed, so an interrupted run cannot lose it.
    const isGrowing = (record: ForgeRecord): number =>
      Number((byRecord.get(record)?.length ?? 0) > record.repositories.length);
    for (const [record, before] of [...this.#records].sort(([a], [b]) => isGrowing(b) - isGrowing(a))) {
      record.repositories = (byRecord.get(record) ?? [])
        .map(({ entry }) => entry)
        .sort((a, b) => (a.name < b.name ? -1 : 1));
      this.#records.set(record, JSON.stringify(record));
      if (JSON.stringify(record) !== before) await putForgeRecord(this.#store, record);
    }
  }
}
