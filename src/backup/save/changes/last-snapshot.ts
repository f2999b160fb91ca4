import type { Job } from "../../../base/jobs/job.js";
import { mapRequests, readSmall, trustedUntilOf } from "../../../store/backends/store.js";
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
import { DamagedFile, type StoredRepository } from "../../../store/repositories/stored-repository.js";
import { type Chain, tipsOf } from "../chains/chain.js";

/**
 * The newest snapshot whose manifest can be read. If some of its other files are damaged, the next backup does not
 * fail, but stores their content again.
 */
export class LastSnapshot {
  readonly repository: StoredRepository;
  /** The ids of all the repository's snapshots, oldest first. */
  readonly ids: string[];
  readonly manifest: Manifest;
  /** Whether this snapshot and the new one are encrypted to the same public keys, or are both unencrypted. */
  readonly hasSameKeys: boolean;
  /** When the manifest was written. A stored file that is unchanged since then is assumed sound, and is not read. */
  trustedUntil = -Infinity;
  /**
   * The chain of bundles of the main repository and of each submodule, truncated before the first bundle whose
   * description is unreadable.
   */
  readonly chains = new Map<Part, Chain | undefined>();
  readonly #job: Job;

  private constructor(
    job: Job,
    repository: StoredRepository,
    ids: string[],
    manifest: Manifest,
    hasSameKeys: boolean,
  ) {
    this.#job = job;
    this.repository = repository;
    this.ids = ids;
    this.manifest = manifest;
    this.hasSameKeys = hasSameKeys;
  }

  /**
   * Reads the newest readable snapshot among `ids`. `encryption` describes the public keys of the new snapshot. An
   * unencrypted backup after an encrypted snapshot is refused.
   */
  static async read(
    job: Job,
    repository: StoredRepository,
    ids: string[],
    encryption: Encryption | null,
  ): Promise<LastSnapshot | undefined> {
    const { store, name, folder } = repository;
    for (const id of ids.toReversed()) {
      const manifest = await unlessDamagedWithWarning(job, repository.readManifest(id));
      const wasEncrypted = manifest
        ? manifest.encryption !== null
        : (await readSmall(store, repository.manifestKey(id))).includes('"content":');
      if (wasEncrypted && !encryption) throw wouldBeClear(`the last snapshot of '${name}'`);
      if (!manifest) continue;
      const hasSameKeys = manifest.encryption?.recipients === encryption?.recipients;
      if (!hasSameKeys)
        job.findings.add(
          "keys-changed",
          name,
          `this backup is a full one, and earlier snapshots of '${name}' stay ${wasEncrypted ? "encrypted to other keys" : "in the clear"} until they are forgotten. It compares nothing with the last backup, so it does not notice what has gone since`,
        );
      const last = new LastSnapshot(job, repository, ids, manifest, hasSameKeys);
      const { files } = await store.list(`${folder}/snapshots`);
      last.trustedUntil = trustedUntilOf(files.find((file) => file.name === `${id}.json`));
      for (const part of manifest.parts) last.chains.set(part, await readChain(job, repository, part));
      return last;
    }
    return undefined;
  }

  /** The main repository's chain of bundles, even if it is encrypted to other public keys than the new snapshot. */
  get mainChain(): Chain | undefined {
    return this.chains.get(this.manifest.parts[0]);
  }

  /** The commits by which the snapshot's history can be recognised: the tips of its bundles, and the root commit. */
  get knownCommits(): string[] {
    const chain = this.mainChain;
    return chain?.coverage.root ? [...tipsOf(chain), chain.coverage.root] : [];
  }

  /**
   * Finds the snapshot's part (the main repository or a submodule) whose `Part.key` is `key`. Returns `undefined` if
   * the encryption keys have changed, as the next snapshot then cannot reuse the part's files.
   */
  partOf(key: string): Part | undefined {
    return this.hasSameKeys ? this.manifest.parts.find((part) => part.key === key) : undefined;
  }

  /**
   * The LFS files of the repository or submodule whose `Part.key` is `key`. The list is never encrypted, so it is read
   * even if the encryption keys have changed.
   */
  async lfsOf(key: string): Promise<ListedFile[]> {
    const list = this.manifest.parts.find((part) => part.key === key)?.lfs ?? null;
    return (await unlessDamagedWithWarning(this.#job, this.repository.readLfsList(list))) ?? [];
  }

  /**
   * The snapshot's state, Git files, logs and ref lists. The next snapshot often has the same content, and then
   * reuses these files without encrypting them again.
   */
  reusableFiles(): DataFile[] {
    const { state, files, logs = [], parts } = this.manifest;
    return this.hasSameKeys ? [state, files, ...logs, ...parts.flatMap(({ refLists = [] }) => refLists)] : [];
  }

  /**
   * Reads the state file of this snapshot, or of the given `manifest`. Returns `undefined` for an encrypted state, as a
   * backup has no decryption key.
   */
  async readState(manifest = this.manifest): Promise<State | undefined> {
    return manifest.encryption
      ? undefined
      : unlessDamagedWithWarning(this.#job, this.repository.readState(manifest));
  }

  async losses(): Promise<FormerLosses> {
    return { skipped: (await this.readState())?.skipped, accepted: this.manifest.accepted ?? 0 };
  }
}

async function readChain(job: Job, repository: StoredRepository, part: Part): Promise<Chain | undefined> {
  const { bundles } = part;
  const coverage = await unlessDamagedWithWarning(job, repository.readCoverage(part));
  if (!coverage) return undefined;
  const inherited = coverage.inherited ?? bundles.length;
  const found = await mapRequests(repository.store, bundles.slice(inherited), (bundle) =>
    unlessDamagedWithWarning(job, repository.readDescription(bundle)),
  );
  const known = found.includes(undefined) ? found.indexOf(undefined) : found.length;
  const descriptions = found.slice(0, known) as BundleDescription[];
  return { bundles: bundles.slice(0, inherited + known), coverage, descriptions };
}

function unlessDamagedWithWarning<T>(job: Job, reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error) => {
    if (!(error instanceof DamagedFile)) throw error;
    warnOfDamage(job, error);
    return undefined;
  });
}

/** Warns that a stored file is damaged, and that the backup goes on without that file. */
export function warnOfDamage(job: Job, { key, message }: DamagedFile): void {
  job.findings.add("damaged-store-file", key, `${message}; this backup does not build on it`);
}
