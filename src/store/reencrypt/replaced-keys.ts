/**
 * A store remembers the keys that `copy --recipient` has replaced in it. Two stores may have no snapshot in common after a
 * `forget`, and only this record then keeps a plain copy from bringing the old keys back.
 */
import type { Store } from "../backends/store.js";
import type { Manifest } from "../records/manifest.js";
import { CATALOG } from "../records/marker.js";
import { putCatalogFile } from "../repositories/catalog-files.js";

const FOLDER = `${CATALOG}/replaced-keys`;

/** The name of the file that stands for a snapshot's set of public keys, or for no keys at all. */
const nameOf = ({ encryption }: Manifest): string =>
  `${encryption ? encodeURIComponent(encryption.recipients) : "clear"}.json`;

export class ReplacedKeys {
  readonly #store: Store;
  readonly #names: Set<string>;

  private constructor(store: Store, names: Set<string>) {
    this.#store = store;
    this.#names = names;
  }

  static async read(store: Store): Promise<ReplacedKeys> {
    return new ReplacedKeys(
      store,
      new Set(
        (await store.list(FOLDER)).files.map(({ name }) => name).filter((name) => /^\w+\.json$/.test(name)),
      ),
    );
  }

  get isEmpty(): boolean {
    return this.#names.size === 0;
  }

  /** Where the record lies, for messages. */
  get place(): string {
    return this.#store.describe(FOLDER);
  }

  includeKeysOf(original: Manifest): boolean {
    return this.#names.has(nameOf(original));
  }

  addKeysOf(original: Manifest): Promise<void> {
    return this.#add(nameOf(original));
  }

  /** Takes over the record of the store that this one is a copy of, as a forgotten nightly job may lead to either. */
  async addAllOf(other: ReplacedKeys): Promise<void> {
    for (const name of other.#names) await this.#add(name);
  }

  async #add(name: string): Promise<void> {
    if (this.#names.has(name)) return;
    await putCatalogFile(this.#store, `${FOLDER}/${name}`, {});
    this.#names.add(name);
  }
}
