import type { Findings } from "../../../base/findings/findings.js";
import { mapRequests } from "../../../store/backends/store.js";
import type { BundleDescription } from "../../../store/records/description.js";
import type { StoredData } from "../../../store/repositories/stored-data.js";
import { DamagedFile } from "../../../store/repositories/stored-repository.js";
import type { BundleHint } from "../../../store/shared/hints.js";
import type { NewHistory } from "../objects/new-history.js";
import type { SourceObjects } from "../objects/source-objects.js";

interface Borrower {
  objects: SourceObjects;
  stored: StoredData;
  findings: Findings;
  isEncrypted: boolean;
}

/** The bundles that forks have stored, and that this repository might reuse instead of writing its own. */
export class OfferedBundles {
  readonly #borrower: Borrower;
  #hints: BundleHint[];
  /** The descriptions of the bundles, largest bundle first. */
  #descriptions: BundleDescription[] = [];
  #isAllowed: boolean | undefined;

  constructor(borrower: Borrower, hints: BundleHint[]) {
    this.#borrower = borrower;
    const present = new Set(borrower.objects.present(hints.map(({ tip }) => tip)));
    this.#hints = hints.filter(({ tip }) => present.has(tip));
  }

  get isEmpty(): boolean {
    return this.#isAllowed === false || this.#hints.length + this.#descriptions.length === 0;
  }

  /**
   * Removes from the list and returns the largest undamaged bundle that `history.fits` accepts. `isAllowed` is costly,
   * so it is called at most once, and only if such a bundle exists.
   */
  async takeLargest(
    history: NewHistory,
    isAllowed: () => Promise<boolean>,
  ): Promise<BundleDescription | undefined> {
    await this.#readDescriptions(history);
    for (;;) {
      const position = this.#descriptions.findIndex((description) => history.fits(description));
      if (position < 0) return undefined;
      this.#isAllowed ??= await isAllowed();
      if (!this.#isAllowed) return undefined;
      const [description] = this.#descriptions.splice(position, 1);
      if (await this.#isSound(description)) return description;
    }
  }

  async #readDescriptions(history: NewHistory): Promise<void> {
    const { stored, isEncrypted } = this.#borrower;
    const hints = this.#hints.splice(0).filter(({ tip }) => history.has(tip));
    const found = await mapRequests(stored.repository.store, hints, ({ sha256 }) =>
      stored.repository.readDescription({ sha256, shared: true }).catch((error) => {
        if (!(error instanceof DamagedFile)) throw error;
        return [];
      }),
    );
    this.#descriptions.push(
      ...found.flat().filter(({ bundle }) => (bundle.content !== undefined) === isEncrypted),
    );
    this.#descriptions.sort((a, b) => b.bundle.size - a.bundle.size);
  }

  async #isSound({ bundle }: BundleDescription): Promise<boolean> {
    const { stored, findings } = this.#borrower;
    // A `forget` that was cut short may have removed the bundle and left the hint file that announces the bundle to
    // forks.
    if (stored.isBeingDeleted(bundle) || !(await stored.statusOf(bundle))) return false;
    return stored.canBuildOn(bundle, findings);
  }
}
