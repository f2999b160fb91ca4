/** The catalog's entries for the repositories of forges, and the changes that one run makes to them. */
import { groupBy } from "../../base/core/grouping.js";
import type { Store } from "../../store/backends/store.js";
import { type ForgeEntry, type ForgeRecord, putForgeRecord } from "../../store/repositories/forge-records.js";

export const WIKI = ".wiki";

/** An entry with the record of the owner that it belongs to. */
export interface PlacedEntry {
  entry: ForgeEntry;
  record: ForgeRecord;
}

export class ForgeEntries {
  readonly #store: Store;
  /** With the text that each has in the store. */
  readonly #records: Map<ForgeRecord, string>;
  /** By name. A group and its subgroup may both list a repository, so a name may have several. */
  readonly #byName: Map<string, PlacedEntry[]>;

  constructor(store: Store, records: ForgeRecord[]) {
    this.#store = store;
    this.#records = new Map(records.map((record) => [record, JSON.stringify(record)]));
    const all = records.flatMap((record) => record.repositories.map((entry) => ({ entry, record })));
    this.#byName = groupBy(all, ({ entry }) => entry.name);
  }

  /** One for each name: that of a `preferred` owner, if there is one. */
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

  /** Makes the entry these owners'. Another owner keeps the name only if nothing has changed. */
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

  /** For a name whose repository was not listed. */
  amend(name: string, changes: Partial<ForgeEntry>): void {
    for (const { entry } of this.#byName.get(name) ?? []) Object.assign(entry, changes);
  }

  /** Writes the records that have changed. The entries of the `saved` names have taken those over by now. */
  async write(saved: string[] = []): Promise<void> {
    for (const name of saved) this.amend(name, { replaces: undefined });
    const byRecord = groupBy([...this.#byName.values()].flat(), ({ record }) => record);
    // An entry that changes its owner is written to the new one first, so that a run that is cut short loses none.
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
