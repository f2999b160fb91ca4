import { dirname } from "node:path/posix";
import type { PendingFile } from "../../base/durable/durable.js";
import type { Findings } from "../../base/findings/findings.js";
import type { FileStatus, StoredFile } from "../backends/store.js";
import type { DataFile } from "../records/manifest.js";
import { statShared } from "../shared/shared-data.js";
import { DamageMarks } from "./damage-marks.js";
import { storeCommand } from "./remedies.js";
import type { DamagedFile, StoredRepository } from "./stored-repository.js";

/** Which data files a run under a repository's lock may build on, and those that it has put there. */
export class StoredData {
  readonly repository: StoredRepository;
  readonly marks: DamageMarks;
  readonly own: Map<string, StoredFile>;
  readonly #shared = new Map<string, FileStatus | undefined>();
  readonly #beingDeleted: ReadonlySet<string>;
  /** The keys of the files that this run has written, or read back whole. */
  readonly #sound = new Set<string>();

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

  /** `beingDeleted` is what `RepositoryLock.waitForSweep` has returned. */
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

  isBeingDeleted({ sha256, shared }: DataFile): boolean {
    return shared === true && this.#beingDeleted.has(sha256);
  }

  /** Asks about many files at once, which spares `statusOf` a request for each. */
  async lookUp(files: DataFile[]): Promise<void> {
    const hashes = files.flatMap(({ sha256, shared }) => (shared && !this.#shared.has(sha256) ? sha256 : []));
    for (const [hash, status] of await statShared(this.repository.store, hashes))
      this.#shared.set(hash, status);
  }

  /** As it was before this run wrote it. */
  async statusOf(file: DataFile): Promise<FileStatus | undefined> {
    if (!file.shared) return this.own.get(file.sha256);
    if (!this.#shared.has(file.sha256)) await this.lookUp([file]);
    return this.#shared.get(file.sha256);
  }

  /** Whether a file is still there. One that was touched after `trustedUntil`, by the store's clock, is read again. */
  async has(file: DataFile, trustedUntil = -Infinity): Promise<boolean> {
    const key = this.repository.dataKey(file);
    if (this.#sound.has(key)) return true;
    const status = this.isBeingDeleted(file) ? undefined : await this.statusOf(file);
    if (status?.size !== file.size) return false;
    if (status.modified <= trustedUntil && !this.marks.has(key)) return true;
    if (await this.examine(file)) return false;
    await this.#noteSound(key);
    return true;
  }

  /** Reads a file whole. Damage is noted in the store, as the next backup would otherwise go by its size and time. */
  async examine(file: DataFile): Promise<DamagedFile | undefined> {
    const damage = await this.repository.examine(file);
    // The damage is what must be told, on a full disk too.
    if (damage) await this.marks.add([damage.key]).catch(() => {});
    return damage;
  }

  /** As `has`, for a bundle. One may have the right hash and still have failed a drill. */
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

  /** For a file that this process has put there, or read whole, for another repository. That one may have failed since. */
  takeOver(file: DataFile): void {
    this.#sound.add(this.repository.dataKey(file));
  }

  /** To be called before a manifest names the files. Another run may have put one there, and not lived to sync it. */
  sync(): void {
    this.repository.store.sync?.(new Set(Array.from(this.#sound, dirname)));
  }

  async #noteSound(key: string): Promise<void> {
    this.#sound.add(key);
    // Otherwise a power cut could bring back the damaged file, and not its mark.
    if (this.marks.has(key)) this.repository.store.sync?.([dirname(key)]);
    await this.marks.clear(key);
  }
}
