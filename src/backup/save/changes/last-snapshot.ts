import type { Job } from "../../../base/jobs/job.js";
import { mapRequests, readSmall } from "../../../store/backends/store.js";
import type { BundleDescription } from "../../../store/records/description.js";
import {
  type DataFile,
  type Encryption,
  type ListedFile,
  type Manifest,
  type Part,
  wouldBeClear,
} from "../../../store/records/manifest.js";
import type { State } from "../../../store/records/state.js";
import type { FormerLosses } from "../../../store/repositories/acceptances.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import type { StoredData } from "../../../store/repositories/stored-data.js";
import { DamagedFile, type StoredRepository } from "../../../store/repositories/stored-repository.js";
import { type Chain, startOf } from "../chains/chain.js";

/** What the next snapshot can build on. Damage here only means that more is saved afresh. */
export class LastSnapshot {
  /** Files that the store has not touched since this time were sound when they were last checked. */
  trustedUntil = -Infinity;
  manifest: Manifest | undefined;
  readonly #job: Job;
  readonly #storedRepository: StoredRepository;
  /** Each as far as it is known what its bundles hold. */
  readonly #chains = new Map<Part, Chain | undefined>();
  readonly #encryption: Encryption | null;

  /** `encryption` is that of the snapshot to come. */
  constructor(job: Job, storedRepository: StoredRepository, encryption: Encryption | null) {
    this.#encryption = encryption;
    this.#job = job;
    this.#storedRepository = storedRepository;
  }

  async read(ids: string[]): Promise<void> {
    const storedRepository = this.#storedRepository;
    for (const id of ids.toReversed()) {
      this.manifest = await this.#unlessDamaged(storedRepository.readManifest(id));
      const wasEncrypted = this.manifest
        ? this.manifest.encryption !== null
        : (await readSmall(storedRepository.store, storedRepository.manifestKey(id))).includes('"content":');
      if (wasEncrypted && !this.#encryption)
        throw wouldBeClear(`the last snapshot of '${storedRepository.name}'`);
      if (!this.manifest) continue;
      if (!this.hasSameKeys()) {
        this.#job.findings.add(
          "keys-changed",
          storedRepository.name,
          `this backup is a full one, and earlier snapshots of '${storedRepository.name}' stay ${wasEncrypted ? "encrypted to other keys" : "in the clear"} until they are forgotten. It compares nothing with the last backup, so it does not notice what has gone since`,
        );
      }
      const { files } = await storedRepository.store.list(`${storedRepository.folder}/snapshots`);
      this.trustedUntil = files.find(({ name }) => name === `${id}.json`)?.modified ?? -Infinity;
      for (const part of this.manifest.parts) this.#chains.set(part, await this.#readChain(part));
      return;
    }
  }

  /** The main repository's, whatever its keys. */
  get mainChain(): Chain | undefined {
    return this.manifest && this.#chains.get(this.manifest.parts[0]);
  }

  get format(): number {
    return this.manifest?.format ?? 1;
  }

  /** Whether a drill has found that it does not restore, though each of its files is sound. */
  isMarked({ marks }: StoredData): boolean {
    const id = this.manifest?.id;
    if (!id || !marks.has(this.#storedRepository.manifestKey(id))) return false;
    this.#job.findings.add(
      "damaged-store-file",
      id,
      `a drill found that snapshot ${id} does not restore, so this backup is a full one`,
    );
    return true;
  }

  async #readChain(part: Part): Promise<Chain | undefined> {
    const { bundles } = part;
    const storedRepository = this.#storedRepository;
    const coverage = await this.#unlessDamaged(storedRepository.readCoverage(part));
    if (!coverage) return undefined;
    const inherited = coverage.inherited ?? bundles.length;
    const found = await mapRequests(storedRepository.store, bundles.slice(inherited), (bundle) =>
      this.#unlessDamaged(storedRepository.readDescription(bundle)),
    );
    const known = found.includes(undefined) ? found.indexOf(undefined) : found.length;
    const descriptions = found.slice(0, known) as BundleDescription[];
    return { bundles: bundles.slice(0, inherited + known), coverage, descriptions };
  }

  /** The part's chain, as far as it is still in the store and can be built on. */
  async chainOf(key: string, hash: string, { stored, format }: DataWriter): Promise<Chain | undefined> {
    const part = this.#partOf(key);
    const found = part?.hash === hash ? this.#chains.get(part) : undefined;
    if (!part || !found) return undefined;
    const { bundles, coverage } = found;
    const { inherited = bundles.length, fixed = bundles.length } = coverage;
    const chain = format.mergesChains ? { ...found, coverage: { ...coverage, inherited, fixed } } : found;
    await stored.lookUp(bundles);
    for (const [position, bundle] of bundles.entries())
      if (!(await stored.canBuildOn(bundle, this.#job.findings, this.trustedUntil)))
        return startOf(chain, position);
    return bundles.length < part.bundles.length ? startOf(chain, bundles.length) : chain;
  }

  async lfsOf(key: string): Promise<ListedFile[]> {
    return (
      (await this.#unlessDamaged(this.#storedRepository.readLfsList(this.#partOf(key)?.lfs ?? null))) ?? []
    );
  }

  /** Its encrypted files that are likely to come again. */
  privateFiles(): DataFile[] {
    if (!this.manifest || !this.hasSameKeys()) return [];
    const { state, files, logs = [], parts } = this.manifest;
    return [state, files, ...logs, ...parts.flatMap(({ refLists = [] }) => refLists)];
  }

  /** Only a clear one can be read. */
  async stateOf(manifest: Manifest): Promise<State | undefined> {
    return manifest.encryption ? undefined : this.#unlessDamaged(this.#storedRepository.readState(manifest));
  }

  async losses(): Promise<FormerLosses> {
    const state = this.manifest && (await this.stateOf(this.manifest));
    return { skipped: state?.skipped, accepted: this.manifest?.accepted ?? 0 };
  }

  hasSameKeys(): boolean {
    return this.manifest?.encryption?.recipients === this.#encryption?.recipients;
  }

  #partOf(key: string): Part | undefined {
    return this.hasSameKeys() ? this.manifest?.parts.find((part) => part.key === key) : undefined;
  }

  #unlessDamaged<T>(reading: Promise<T>): Promise<T | undefined> {
    return reading.catch((error) => {
      if (!(error instanceof DamagedFile)) throw error;
      this.#job.findings.add(
        "damaged-store-file",
        error.key,
        `${error.message}; this backup does not build on it`,
      );
      return undefined;
    });
  }
}
