/** Records which files of a store were found damaged, so that no later backup reuses them. */
import * as v from "valibot";
import { hasCode } from "../../base/core/errors.js";
import { isSafePath } from "../../base/fs/safe-paths.js";
import { mapRequests, putBytes, readSmall, removeIfAllowed, type Store } from "../backends/store.js";
import { encodeJson, parseJson, stringWhere } from "../records/json.js";
import { sha256 } from "../records/manifest.js";
import { CATALOG } from "../records/marker.js";

const FOLDER = `${CATALOG}/damaged`;

const markSchema = v.object({ file: stringWhere(isSafePath) });

const nameOf = (key: string): string => `${sha256(key)}.json`;

/** The marks of a store's damaged files. Each mark is a small file in the catalog. */
export class DamageMarks {
  readonly #store: Store;
  readonly #names: Set<string>;

  private constructor(store: Store, names: string[]) {
    this.#store = store;
    this.#names = new Set(names);
  }

  static async read(store: Store): Promise<DamageMarks> {
    return new DamageMarks(
      store,
      (await store.list(FOLDER)).files.map(({ name }) => name),
    );
  }

  get isEmpty(): boolean {
    return this.#names.size === 0;
  }

  async add(keys: string[]): Promise<void> {
    await mapRequests(
      this.#store,
      keys.filter((key) => !this.has(key)),
      (key) => putBytes(this.#store, `${FOLDER}/${nameOf(key)}`, encodeJson({ file: key }), CATALOG),
    );
    for (const key of keys) this.#names.add(nameOf(key));
  }

  has(key: string): boolean {
    return !this.isEmpty && this.#names.has(nameOf(key));
  }

  /**
   * Removes the mark of a file that is sound again. If the user's credentials may not delete, the mark stays, which
   * only costs later backups some work.
   */
  async clear(key: string): Promise<void> {
    if (!this.has(key)) return;
    this.#names.delete(nameOf(key));
    await removeIfAllowed(this.#store, [`${FOLDER}/${nameOf(key)}`]);
  }

  /** Removes the marks of files that no longer exist. A backup needs no mark to notice that a file is missing. */
  async tidy(): Promise<void> {
    const store = this.#store;
    const keys = [...this.#names].filter((name) => name.endsWith(".json")).map((name) => `${FOLDER}/${name}`);
    const areUseless = await mapRequests(store, keys, async (key) => {
      try {
        return !(await store.stat(parseJson(await readSmall(store, key), markSchema).file));
      } catch (error) {
        if (!hasCode(error, "NOT_FOUND", "DAMAGED")) throw error;
        return false;
      }
    });
    await store.remove(keys.filter((_, i) => areUseless[i]));
  }
}
