/** What a store should hold. No snapshot depends on these files, and a release that does not know them passes over them. */

import * as v from "valibot";
import { encodeText } from "../../base/core/byte-text.js";
import { hasCode } from "../../base/core/errors.js";
import { checkListSize, collect, type Durability, putBytes, type Store } from "../backends/store.js";
import { encodeJson, parseJson } from "../records/json.js";
import { sha256 } from "../records/manifest.js";
import { CATALOG } from "../records/marker.js";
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

const scanSchema = v.object({ names: v.array(v.string()) });

/** A later snapshot undoes a retirement, whichever release took it. So does the loss of those that were to stay. */
export function isRetired(entry: CatalogEntry | undefined, ids: string[]): boolean {
  if (entry?.retiredAfter === undefined) return false;
  return ids.length === 0
    ? entry.retiredAfter === "" || entry.isForgotten === true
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
    return this.#read(`${ENTRIES}/${folderOfName(name)}.json`, entrySchema, { name, isDamaged: true });
  }

  put(entry: CatalogEntry, durability?: Durability): Promise<void> {
    return this.#write(ENTRIES, folderOfName(entry.name), entry, durability);
  }

  /** The names that scans of the folder at this full path have found. */
  async foundBelow(root: string): Promise<string[]> {
    return (
      (await this.#read(`${SCANS}/${sha256(encodeText(root))}.json`, scanSchema, { names: [] }))?.names ?? []
    );
  }

  putScan(root: string, names: string[]): Promise<void> {
    return this.#write(SCANS, sha256(encodeText(root)), { names });
  }

  async #write(folder: string, name: string, value: unknown, durability?: Durability): Promise<void> {
    await putBytes(this.#store, `${folder}/${name}.json`, encodeJson(value), CATALOG, durability);
  }

  async #read<T>(key: string, schema: v.GenericSchema<T>, ifDamaged: T): Promise<T | undefined> {
    try {
      const bytes = await collect(this.#store.read(key), (size) =>
        checkListSize(size, this.#store.describe(key)),
      );
      return parseJson(bytes, schema);
    } catch (error) {
      if (!hasCode(error, "NOT_FOUND", "DAMAGED")) throw error;
      return error.code === "DAMAGED" ? ifDamaged : undefined;
    }
  }
}
