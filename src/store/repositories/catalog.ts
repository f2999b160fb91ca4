/**
 * The catalog records which repositories a store should hold, so that a lost repository is noticed. No snapshot
 * depends on the catalog's files, and older gitbale releases ignore them.
 */

import * as v from "valibot";
import { encodeText } from "../../base/core/byte-text.js";
import type { Findings } from "../../base/findings/findings.js";
import type { Durability, Store } from "../backends/store.js";
import { sha256 } from "../records/manifest.js";
import { CATALOG } from "../records/marker.js";
import { putCatalogFile, readCatalogFile } from "./catalog-files.js";
import { compareIds, folderOfName, nameOfFolder } from "./names.js";

const ENTRIES = `${CATALOG}/repositories`;
const SCANS = `${CATALOG}/scans`;

/**
 * The catalog's entry for one repository. It shows that the store has had a snapshot of the repository, or is about to
 * get the first one.
 */
export interface CatalogEntry {
  name: string;
  /** Set until the repository's first snapshot is complete. */
  isBegun?: boolean;
  /**
   * Set once the repository is retired (gone on purpose): the id of its newest snapshot at that time, or "" if it had
   * no snapshot.
   */
  retiredAfter?: string;
  /** Set while the repository's last snapshot is being removed. */
  isForgotten?: boolean;
  /** The losses that `--accept-missing` has accepted, as `Acceptances` encodes them. */
  accepted?: string[];
  /** Set by a reader if the stored file is damaged. The flag itself is never stored. */
  isDamaged?: boolean;
}

const entrySchema: v.GenericSchema<CatalogEntry> = v.object({
  name: v.string(),
  isBegun: v.optional(v.boolean()),
  retiredAfter: v.optional(v.string()),
  isForgotten: v.optional(v.boolean()),
  accepted: v.optional(v.array(v.string())),
});

/** What `--scan` has found in one folder on earlier runs. */
export interface ScanRecord {
  /** The repositories that scans have saved from the folder. */
  names: string[];
  /** The repositories among `names` that lay on another disk than the scanned folder. */
  onOtherDisks?: string[];
  /** Set by a reader if the stored file is damaged. The flag itself is never stored. */
  isDamaged?: boolean;
}

const scanSchema: v.GenericSchema<ScanRecord> = v.object({
  names: v.array(v.string()),
  onOtherDisks: v.optional(v.array(v.string())),
});

/**
 * Whether a repository with the snapshots `ids` is retired, that is, marked as gone on purpose. The mark stops counting
 * once a newer snapshot is taken. It also stops counting if all snapshots vanish without `forget` having removed them.
 */
export function isRetired(entry: CatalogEntry | undefined, ids: string[]): boolean {
  if (entry?.retiredAfter === undefined) return false;
  return ids.length === 0
    ? entry.retiredAfter === "" || entry.isForgotten === true
    : ids.includes(entry.retiredAfter)
      ? ids.at(-1) === entry.retiredAfter
      : compareIds(ids[ids.length - 1], entry.retiredAfter) <= 0;
}

/** Reads and writes a store's entries for repositories, and its records of scanned folders. */
export class Catalog {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  /** The names of all repositories in the catalog. A long name is returned as `folderOfName` has shortened it. */
  async names(): Promise<string[]> {
    const { files } = await this.#store.list(ENTRIES);
    return files.flatMap(({ name }) =>
      /^[^.].*\.json$/s.test(name) ? nameOfFolder(name.slice(0, -".json".length)) : [],
    );
  }

  /**
   * Reads a repository's entry. A damaged file gives an entry with `isDamaged`, as the file still shows that the
   * repository was there.
   */
  entryOf(name: string): Promise<CatalogEntry | undefined> {
    return readCatalogFile(this.#store, entryKey(name), entrySchema, () => ({ name, isDamaged: true }));
  }

  put(entry: CatalogEntry, durability?: Durability): Promise<void> {
    return putCatalogFile(this.#store, entryKey(entry.name), entry, durability);
  }

  /** Reads what earlier scans have found in the folder `root`, which is a full path. */
  async scanOf(root: string, findings: Findings): Promise<ScanRecord> {
    const record = await readCatalogFile(this.#store, scanKey(root), scanSchema, (place) => {
      const message = `${place} is damaged, so a repository that has gone from ${root} is not missed; a drill with --max-age finds it`;
      findings.add("damaged-store-file", scanKey(root), message);
      return { names: [], isDamaged: true };
    });
    return record ?? { names: [] };
  }

  putScan(root: string, record: ScanRecord): Promise<void> {
    return putCatalogFile(this.#store, scanKey(root), record);
  }
}

const entryKey = (name: string): string => `${ENTRIES}/${folderOfName(name)}.json`;
const scanKey = (root: string): string => `${SCANS}/${sha256(encodeText(root))}.json`;
