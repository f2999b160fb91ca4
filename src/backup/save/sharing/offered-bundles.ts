import type { Findings } from "../../../base/findings/findings.js";
import { mapRequests } from "../../../store/backends/store.js";
import type { BundleDescription } from "../../../store/records/description.js";
import { DamagedFile } from "../../../store/repositories/stored-repository.js";
import type { BundleHint } from "../../../store/shared/hints.js";
import type { ChainRequest } from "../chains/chain.js";
import type { NewHistory } from "../objects/new-history.js";

/** The shared bundles that a chain might go on with. */
export class OfferedBundles {
  readonly #request: ChainRequest;
  readonly #findings: Findings;
  #hints: BundleHint[];
  /** Largest first. */
  #descriptions: BundleDescription[] = [];
  #isAllowed: boolean | undefined;

  constructor(request: ChainRequest, hints: BundleHint[], findings: Findings) {
    this.#request = request;
    this.#findings = findings;
    const present = new Set(request.objects.present(hints.map(({ tip }) => tip)));
    this.#hints = hints.filter(({ tip }) => present.has(tip));
  }

  get isEmpty(): boolean {
    return this.#isAllowed === false || this.#hints.length + this.#descriptions.length === 0;
  }

  /** The largest that fits and is sound. `isAllowed` is asked once, and only if one fits. */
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
    const { store, stored } = this.#request.writer;
    const hints = this.#hints.splice(0).filter(({ tip }) => history.has(tip));
    const found = await mapRequests(store, hints, ({ sha256 }) =>
      stored.repository.readDescription({ sha256, shared: true }).catch((error) => {
        if (!(error instanceof DamagedFile)) throw error;
        return [];
      }),
    );
    const { isEncrypted } = this.#request.writer;
    this.#descriptions.push(
      ...found.flat().filter(({ bundle }) => (bundle.content !== undefined) === isEncrypted),
    );
    this.#descriptions.sort((a, b) => b.bundle.size - a.bundle.size);
  }

  async #isSound({ bundle }: BundleDescription): Promise<boolean> {
    const { stored } = this.#request.writer;
    // A `forget` may have been cut short between the hint and the file.
    if (stored.isBeingDeleted(bundle) || !(await stored.statusOf(bundle))) return false;
    return stored.canBuildOn(bundle, this.#findings);
  }
}
