import { dirname } from "node:path/posix";
import type { PendingFile } from "../../base/durable/durable.js";
import type { Findings } from "../../base/findings/findings.js";
import { type FileStatus, type StoredFile, trustedUntilOf } from "../backends/store.js";
import type { DataFile } from "../records/manifest.js";
import { statShared } from "../shared/shared-data.js";
import { DamageMarks } from "./damage-marks.js";
import { storeCommand } from "./remedies.js";
import { DamagedFile, orDamage, type StoredRepository } from "./stored-repository.js";

/**
 * Tracks which stored data files a new snapshot may use, and which files this run has written. It is valid only under
 * the repository's lock.
 */
export class StoredData {
  readonly repository: StoredRepository;
  readonly marks: DamageMarks;
  /** The data files in the repository's own folder when the run began, by name. */
  readonly own: Map<string, StoredFile>;
  readonly #shared = new Map<string, FileStatus | undefined>();
  readonly #beingDeleted: ReadonlySet<string>;
  /** The paths in the store of the files that this run has written, or read back whole. */
  readonly #sound = new Set<string>();
  /** The paths in the store of the files that `trustNewest` has found, and the time of their snapshot's manifest. */
  #trusted = { keys: new Set<string>(), until: -Infinity };

  private constructor(
    repository: StoredRepository,
    marks: DamageMarks,
    own: Map<string, StoredFile>,
    beingDeleted: ReadonlySet<string>,
  ) {
    this.repository = repository;
    this.marks = marks;
    this.own = own;
    this.#beingDeleted = beingDeleted;
  }

  /**
   * `beingDeleted` holds the hashes of the shared files that an interrupted `forget` may still delete, as returned by
   * `RepositoryLock.waitForSweep`.
   */
  static async read(
    repository: StoredRepository,
    beingDeleted: ReadonlySet<string> = new Set(),
  ): Promise<StoredData> {
    return new StoredData(
      repository,
      await DamageMarks.read(repository.store),
      await repository.dataFiles(),
      beingDeleted,
    );
  }

  /**
   * Assumes, as a backup does, that the files of the newest snapshot among `ids` are sound. `has` then verifies such a
   * file only if it was modified after that snapshot's manifest was written.
   */
  async trustNewest(ids: string[]): Promise<void> {
    const { repository } = this;
    const [manifest] = await repository.soundManifests(ids.slice(-1));
    if (!manifest) return;
    const until = trustedUntilOf(await repository.store.stat(repository.manifestKey(manifest.id)));
    const files = await orDamage(repository.allFilesOf(manifest));
    if (!(files instanceof DamagedFile))
      this.#trusted = { keys: new Set(files.map((file) => repository.dataKey(file))), until };
  }

  trustedUntilOf(file: DataFile): number {
    return this.#trusted.keys.has(this.repository.dataKey(file)) ? this.#trusted.until : -Infinity;
  }

  isBeingDeleted({ sha256, shared }: DataFile): boolean {
    return shared === true && this.#beingDeleted.has(sha256);
  }

  /** Fetches and caches the status of many shared files at once, so that `statusOf` needs no request for each. */
  async lookUp(files: DataFile[]): Promise<void> {
    const hashes = files.flatMap(({ sha256, shared }) => (shared && !this.#shared.has(sha256) ? sha256 : []));
    for (const [hash, status] of await statShared(this.repository.store, hashes))
      this.#shared.set(hash, status);
  }

  /**
   * A data file's size and time, or `undefined` if the store lacks the file. The answer is cached, and does not
   * reflect this run's own writes.
   */
  async statusOf(file: DataFile): Promise<FileStatus | undefined> {
    if (!file.shared) return this.own.get(file.sha256);
    if (!this.#shared.has(file.sha256)) await this.lookUp([file]);
    return this.#shared.get(file.sha256);
  }

  /**
   * Whether the store has a sound copy of a file. The right size is enough if the file has not changed since
   * `trustedUntil`, by the store's clock, and is not marked as damaged. Otherwise the file is read and hashed.
   */
  async has(file: DataFile, trustedUntil = this.trustedUntilOf(file)): Promise<boolean> {
    const key = this.repository.dataKey(file);
    if (this.#sound.has(key)) return true;
    const status = this.isBeingDeleted(file) ? undefined : await this.statusOf(file);
    if (status?.size !== file.size) return false;
    if (status.modified <= trustedUntil && !this.marks.has(key)) return true;
    if (await this.examine(file)) return false;
    await this.#noteSound(key);
    return true;
  }

  /**
   * Reads and hashes a file, and returns any damage. A damaged file is marked as such in the store, since the next
   * backup would otherwise see the right size and time, and reuse the file.
   */
  async examine(file: DataFile): Promise<DamagedFile | undefined> {
    const damage = await this.repository.examine(file);
    // A failure to write the mark, as on a full disk, must not hide the damage.
    if (damage) await this.marks.add([damage.key]).catch(() => {});
    return damage;
  }

  /**
   * Like `has`, for a bundle, and adds a finding if the answer is no. A bundle that is marked as damaged is never
   * used, as a bundle with the right hash may still have failed a drill.
   */
  async canBuildOn(bundle: DataFile, findings: Findings, trustedUntil?: number): Promise<boolean> {
    const key = this.repository.dataKey(bundle);
    if (!this.marks.has(key) && (await this.has(bundle, trustedUntil))) return true;
    findings.add(
      "damaged-store-file",
      key,
      `${this.repository.store.describe(key)} is missing or damaged, so this backup does not build on it; a drill shows what is spoilt`,
      { remedy: storeCommand("drill", this.repository, "--all-snapshots") },
    );
    return false;
  }

  async put(key: string, staged: PendingFile): Promise<void> {
    await this.repository.store.put(key, staged, "later");
    await this.#noteSound(key);
  }

  /**
   * Records that a shared file is sound, because this process has already written or verified it for another
   * repository. The next `sync` includes the file, as the work on the other repository may have failed before syncing
   * it.
   */
  takeOver(file: DataFile): void {
    this.#sound.add(this.repository.dataKey(file));
  }

  /**
   * Syncs the folders of all files that this run has written or checked. Call it before writing the manifest. Checked
   * files are included, as the earlier process that wrote them may have died before syncing.
   */
  sync(): void {
    this.repository.store.sync?.(new Set(Array.from(this.#sound, dirname)));
  }

  async #noteSound(key: string): Promise<void> {
    this.#sound.add(key);
    // The sound file is synced before its mark is removed. Otherwise a power cut could bring back the damaged file
    // without its mark.
    if (this.marks.has(key)) this.repository.store.sync?.([dirname(key)]);
    await this.marks.clear(key);
  }
}
