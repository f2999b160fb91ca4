import pLimit from "p-limit";
import { GitbaleError } from "../../base/core/errors.js";
import type { PendingFile } from "../../base/durable/durable.js";
import type { Job } from "../../base/jobs/job.js";
import { LARGEST_IN_PARALLEL, LOCKS, mapAtOnce, mapRequests } from "../backends/store.js";
import type { BundleDescription } from "../records/description.js";
import { formatNumbered } from "../records/formats.js";
import {
  coverageFilesOf,
  type DataFile,
  encodeWithChecksum,
  filesOf,
  type Manifest,
  type Part,
} from "../records/manifest.js";
import { SHARED } from "../records/marker.js";
import { readBack } from "../repositories/data-writer.js";
import type { StoredData } from "../repositories/stored-data.js";
import { DamagedFile, orDamage, type StoredRepository } from "../repositories/stored-repository.js";
import { Hints } from "../shared/hints.js";

export interface FileTally {
  repaired: string[];
  addedBytes: number;
  /**
   * The paths in the destination store of the shared files that this `copy` has written or verified. Forks use the same
   * files, and this set saves reading them again for each fork.
   */
  sound: Set<string>;
}

/**
 * Copies the files of one repository's snapshots from the source store (FROM) to the destination store (TO). A file is
 * skipped if TO has a sound copy already.
 */
export class FileCopier {
  readonly stored: StoredData;
  readonly #job: Job;
  readonly #from: StoredRepository;
  readonly #tally: FileTally;
  /**
   * The outcome of each file's copy by the file's path in the store, so that a file is tried once however many
   * snapshots name it.
   */
  readonly #outcomes = new Map<string, Promise<DamagedFile | undefined>>();
  readonly #inTurn = pLimit(1);

  constructor(job: Job, from: StoredRepository, stored: StoredData, tally: FileTally) {
    this.#job = job;
    this.#from = from;
    this.stored = stored;
    this.#tally = tally;
  }

  /**
   * Copies a snapshot's files, and returns those that could not be copied because they are damaged in the source store.
   * `isRepair` says that the destination has the snapshot already, so every copied file counts as repaired.
   */
  async copyFilesOf(manifest: Manifest, isRepair = false): Promise<DamagedFile[]> {
    const to = this.stored.repository;
    const hints = new Hints(to.store, manifest.encryption, `${to.folder}/data`);
    const copyAll = async (files: DataFile[], hinted?: Hints): Promise<DamagedFile[]> => {
      await this.stored.lookUp(files);
      const outcomes = await mapAtOnce(
        Math.max(this.#from.store.requestsAtOnce, to.store.requestsAtOnce),
        files,
        (file) => this.#once(to.dataKey(file), () => this.#copy(file, isRepair, hinted)),
      );
      return outcomes.filter((outcome) => outcome !== undefined);
    };
    let damage = await copyAll(filesOf(manifest));
    const isThere = (file: DataFile): boolean => !damage.some(({ key }) => key === to.dataKey(file));
    for (const part of manifest.parts) {
      if (part.lfs && isThere(part.lfs)) {
        const listed = await this.#once(`${to.dataKey(part.lfs)} list`, async () => {
          const found = await copyAll(await to.readLfsList(part.lfs), hints);
          damage = damage.concat(found.slice(1));
          return found[0];
        });
        if (listed) damage.push(listed);
      }
      if (formatNumbered(manifest.format).mergesChains && coverageFilesOf([part]).every(isThere)) {
        const undescribed = await this.#copyDescriptions(part, hints, isRepair);
        if (isRepair) damage.push(...undescribed);
        // A snapshot restores without its bundles' descriptions, so a damaged description does not stop the copy.
        else
          for (const { key, message } of undescribed)
            this.#job.findings.add("damaged-store-file", key, `${message}, and was not copied`);
      }
    }
    return damage;
  }

  #once(key: string, attempt: () => Promise<DamagedFile | undefined>): Promise<DamagedFile | undefined> {
    if (!this.#outcomes.has(key)) this.#outcomes.set(key, attempt());
    return this.#outcomes.get(key) as Promise<DamagedFile | undefined>;
  }

  async #copy(file: DataFile, isRepair: boolean, hints: Hints | undefined): Promise<DamagedFile | undefined> {
    const { stored } = this;
    const { store } = stored.repository;
    const key = stored.repository.dataKey(file);
    await this.#job.pause();
    if (stored.isBeingDeleted(file))
      throw new GitbaleError(
        "LOCKED",
        `a forget set out to delete ${store.describe(key)}, and did not finish. If it is no longer running, remove its list from ${store.describe(`${SHARED}/${LOCKS}`)}`,
      );
    const isChecked = this.#tally.sound.has(key);
    const trustedUntil = stored.trustedUntilOf(file);
    if (await stored.has(file, isChecked ? Infinity : trustedUntil)) {
      if (isChecked) stored.takeOver(file);
      else if (trustedUntil === -Infinity && file.shared) this.#tally.sound.add(key);
      return undefined;
    }
    const wasThere = isRepair || (await stored.statusOf(file)) !== undefined;
    const send = (): Promise<void> =>
      this.#put(key, wasThere, async (staged) => {
        for await (const block of this.#from.readStored(file)) {
          staged.write(block);
          await this.#job.pause();
        }
        await readBack(this.#job, staged, file.sha256);
      });
    const damage = await orDamage(file.size > LARGEST_IN_PARALLEL ? this.#inTurn(send) : send());
    if (damage) return damage;
    if (file.shared) this.#tally.sound.add(key);
    await hints?.addEncryptedFile(file);
    return undefined;
  }

  async #copyDescriptions(part: Part, hints: Hints, isRepair: boolean): Promise<DamagedFile[]> {
    const to = this.stored.repository;
    const { bundles } = part;
    const { root, inherited = bundles.length } = await to.readCoverage(part);
    const copy = async (bundle: DataFile): Promise<DamagedFile | undefined> => {
      if (!((await orDamage(to.readDescription(bundle))) instanceof DamagedFile)) return undefined;
      const description: BundleDescription | DamagedFile = await orDamage(this.#from.readDescription(bundle));
      if (description instanceof DamagedFile) return description;
      await this.#put(to.descriptionKey(bundle), isRepair, (staged) =>
        staged.write(encodeWithChecksum({ ...description, checksum: undefined })),
      );
      if (root) await hints.addBundle(root, description);
      return undefined;
    };
    const outcomes = await mapRequests(to.store, bundles.slice(inherited), (bundle) =>
      this.#once(to.descriptionKey(bundle), () => copy(bundle)),
    );
    return outcomes.filter((outcome) => outcome !== undefined);
  }

  async #put(key: string, isRepair: boolean, fill: (staged: PendingFile) => unknown): Promise<void> {
    const { store, folder } = this.stored.repository;
    const staged = store.stage(`${folder}/data`);
    try {
      await fill(staged);
      await this.stored.put(key, staged);
    } finally {
      staged.discard();
    }
    this.#tally.addedBytes += staged.size;
    if (isRepair) this.#tally.repaired.push(key);
  }
}
