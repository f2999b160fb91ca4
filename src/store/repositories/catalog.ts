/** What a store should hold. No snapshot depends on these files, and a release that does not know them passes over them. */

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

/** Says that the store has had a snapshot of a repository, or is about to. */
export interface CatalogEntry {
  name: string;
  /** Set until its first snapshot is whole. */
  isBegun?: boolean;
  /** Set once it is gone on purpose: the id of its newest snapshot then, or "" if it had none. */
  retiredAfter?: string;
  /** Set while its last snapshot is being removed. */
  isForgotten?: boolean;
  /** What is known to be missing from its source, as `Acceptances` encodes it. */
  accepted?: string[];
  /** Never stored: its file cannot be read. */
  isDamaged?: boolean;
}

const entrySchema: v.GenericSchema<CatalogEntry> = v.object({
  name: v.string(),
  isBegun: v.optional(v.boolean()),
  retiredAfter: v.optional(v.string()),
  isForgotten: v.optional(v.boolean()),
  accepted: v.optional(v.array(v.string())),
});

export interface ScanRecord {
  /** The repositories that scans have saved from the folder. */
  names: string[];
  /** Those of them that lay on another disk than the folder itself. */
  onOtherDisks?: string[];
  /** Never stored: its file cannot be read. */
  isDamaged?: boolean;
}

const scanSchema: v.GenericSchema<ScanRecord> = v.object({
  names: v.array(v.string()),
  onOtherDisks: v.optional(v.array(v.string())),
});

/** A later snapshot undoes a retirement, whichever release took it. So does the loss of those that were to stay. */
export function isRetired(entry: CatalogEntry | undefined, ids: string[]): boolean {
  if (entry?.retiredAfter === undefined) return false;
  return ids.length === 0
    ? entry.retiredAfter === "" || entry.isForgotten === true
    : ids.includes(entry.retiredAfter)
      ? ids.at(-1) === entry.retiredAfter
      : compareIds(ids[ids.length - 1], entry.retiredAfter) <= 0;
}

export class Catalog {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  /** A long name is in its shortened form. */
  async names(): Promise<string[]> {
    const { files } = await this.#store.list(ENTRIES);
    return files.flatMap(({ name }) =>
      /^[^.].*\.json$/s.test(name) ? nameOfFolder(name.slice(0, -".json".length)) : [],
    );
  }

  /** An entry that is damaged still says that there was one. */
  entryOf(name: string): Promise<CatalogEntry | undefined> {
    return readCatalogFile(this.#store, entryKey(name), entrySchema, () => ({ name, isDamaged: true }));
  }

  put(entry: CatalogEntry, durability?: Durability): Promise<void> {
    return putCatalogFile(this.#store, entryKey(entry.name), entry, durability);
  }

  /** What scans of the folder at this full path have found. */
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
