import { hasCode } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { unlessDamagedFile } from "../../store/identity/stored-history.js";
import { coverageFilesOf, type DataFile, filesOf, type Manifest } from "../../store/records/manifest.js";
import { DamageMarks } from "../../store/repositories/damage-marks.js";
import { DamagedFile, type StoredRepository } from "../../store/repositories/stored-repository.js";
import { type TrialRestore, tryRestore } from "./trial-restore.js";

export interface Damage {
  /** The damaged file's path in the store, or `null` if no single file is at fault. */
  file: string | null;
  problem: string;
  /** The ids of the snapshots that no longer restore because of this damage. */
  spoils: string[];
  /** If repositories share the damaged file: the names of all repositories whose snapshots need it. */
  repositories?: string[];
}

/**
 * Tries to restore one repository's snapshots, each at most once. For each damaged file, works out which snapshots no
 * longer restore.
 */
export class RepositoryDrill {
  readonly damage: Damage[] = [];
  readonly #job: Job;
  readonly #storedRepository: StoredRepository;
  readonly #ids: string[];
  readonly #manifests = new Map<string, Manifest | undefined>();
  readonly #outcomes = new Map<string, TrialRestore | undefined>();
  readonly #examined = new Set<string>();

  constructor(job: Job, storedRepository: StoredRepository, ids: string[]) {
    this.#job = job;
    this.#storedRepository = storedRepository;
    this.#ids = ids;
  }

  /** Returns nothing for a damaged manifest, and adds it to `damage`. */
  async manifestOf(id: string): Promise<Manifest | undefined> {
    if (!this.#manifests.has(id)) {
      const manifest = await this.#storedRepository.readManifest(id).catch((error) => {
        if (!(error instanceof DamagedFile)) throw error;
        this.damage.push({ file: error.key, problem: error.message, spoils: [id] });
        return undefined;
      });
      this.#manifests.set(id, manifest);
    }
    return this.#manifests.get(id);
  }

  /** Returns nothing if the snapshot does not restore, and adds the cause to `damage`. */
  async restore(id: string): Promise<TrialRestore | undefined> {
    if (!this.#outcomes.has(id)) this.#outcomes.set(id, await this.#attempt(id));
    return this.#outcomes.get(id);
  }

  /** The id of the newest snapshot that restores. Tries a restore of each snapshot, from the newest back. */
  async newestGood(): Promise<string | null> {
    for (const id of this.#ids.toReversed()) if (await this.restore(id)) return id;
    return null;
  }

  /**
   * Records in the store which files are damaged, so that later backups do not build on them. If a snapshot has
   * restored successfully, its files are no longer recorded as damaged.
   */
  async updateMarks(): Promise<void> {
    const storedRepository = this.#storedRepository;
    const marks = await DamageMarks.read(storedRepository.store);
    for (const [id, outcome] of marks.isEmpty ? [] : this.#outcomes) {
      if (!outcome) continue;
      await marks.clear(storedRepository.manifestKey(id));
      for (const file of await this.#filesOf(this.#manifests.get(id) as Manifest))
        await marks.clear(storedRepository.dataKey(file));
    }
    const keys = this.damage.flatMap(({ file, spoils }) =>
      spoils.length > 0 ? (file ?? storedRepository.manifestKey(spoils[0])) : [],
    );
    await marks.add(keys);
  }

  async #attempt(id: string): Promise<TrialRestore | undefined> {
    const manifest = await this.manifestOf(id);
    if (!manifest) return undefined;
    const isSpoilt = (): boolean => this.damage.some(({ spoils }) => spoils.includes(id));
    try {
      // Coverage files and bundle descriptions record which commits the bundles hold. A restore does not read these
      // records, but the next backup does, so they are checked too.
      await this.#examine(coverageFilesOf(manifest.parts));
      await this.#examineDescriptions(manifest);
      if (!isSpoilt()) return await tryRestore(this.#job, this.#storedRepository, manifest);
    } catch (error) {
      if (!hasCode(error, "DAMAGED")) throw error;
      if (!(await this.#storedRepository.snapshotIds()).includes(id))
        throw this.#storedRepository.forgotten(id);
      if (error instanceof DamagedFile) await this.#recordDamage(error);
      else
        this.damage.push({
          file: null,
          problem: `snapshot ${id} does not restore: ${error.message}`,
          spoils: [id],
        });
    }
    // A restore stops at the first damaged file, so check the snapshot's other files too.
    await this.#examine(await this.#filesOf(manifest));
    return undefined;
  }

  async #examine(files: DataFile[]): Promise<void> {
    for (const file of files) {
      await this.#job.pause();
      if (!this.#isFirstCheck(this.#storedRepository.dataKey(file))) continue;
      const damage = await this.#storedRepository.examine(file);
      if (damage) await this.#recordDamage(damage);
    }
  }

  async #examineDescriptions(manifest: Manifest): Promise<void> {
    const storedRepository = this.#storedRepository;
    const noted = async (error: unknown): Promise<[]> => {
      if (!(error instanceof DamagedFile)) throw error;
      await this.#recordDamage(error);
      return [];
    };
    for (const bundle of await storedRepository.describedBundlesOf(manifest).catch(noted))
      if (this.#isFirstCheck(storedRepository.descriptionKey(bundle)))
        await storedRepository.readDescription(bundle).catch(noted);
  }

  #isFirstCheck(key: string): boolean {
    return !this.#examined.has(key) && Boolean(this.#examined.add(key));
  }

  /** Adds a damaged file to `damage`, with the snapshots that need the file. */
  async #recordDamage({ key, message }: DamagedFile): Promise<void> {
    if (this.damage.some(({ file }) => file === key)) return;
    const spoils: string[] = [];
    this.damage.push({ file: key, problem: message, spoils });
    for (const id of this.#ids) {
      const manifest = await this.manifestOf(id);
      if (!manifest) continue;
      // A coverage file only tells the next backup which commits are stored. A snapshot still restores if that file is
      // damaged.
      const coverage = coverageFilesOf(manifest.parts);
      const needed = (await this.#filesOf(manifest)).filter((file) => !coverage.includes(file));
      if (needed.some((file) => this.#storedRepository.dataKey(file) === key)) spoils.push(id);
    }
  }

  async #filesOf(manifest: Manifest): Promise<DataFile[]> {
    return (await unlessDamagedFile(this.#storedRepository.allFilesOf(manifest))) ?? filesOf(manifest);
  }
}
