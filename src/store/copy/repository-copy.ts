import { isDeepStrictEqual } from "node:util";
import { damaged, GitbaleError, hasCode, listed } from "../../base/core/errors.js";
import { quoted } from "../../base/findings/remedy.js";
import type { Job } from "../../base/jobs/job.js";
import { readSmall, type Store } from "../backends/store.js";
import { judge } from "../identity/judge.js";
import { idsOf, lastManifestOf, overlapWith, readHistory } from "../identity/stored-history.js";
import { formatNumbered } from "../records/formats.js";
import { type Manifest, parseManifest } from "../records/manifest.js";
import { Catalog, type CatalogEntry, isRetired } from "../repositories/catalog.js";
import { commitManifest } from "../repositories/commit-manifest.js";
import { sequenceOf } from "../repositories/names.js";
import { storeCommand } from "../repositories/remedies.js";
import { RepositoryLock } from "../repositories/repository-lock.js";
import { putSourceRecord, readSourceRecord, type SourceRecord } from "../repositories/source-records.js";
import { StoredData } from "../repositories/stored-data.js";
import { DamagedFile, StoredRepository } from "../repositories/stored-repository.js";
import { FileCopier, type FileTally } from "./file-copier.js";

export interface CopyTally extends FileTally {
  copied: { id: string; name: string; time: string }[];
  present: number;
}

interface CopySettings {
  /** That of the store that is written. */
  format: number;
  repair: boolean;
  isFromArchive: boolean;
  snapshot: string | undefined;
}

/** Copies or mends one repository. */
export class RepositoryCopy {
  readonly #job: Job;
  readonly #from: StoredRepository;
  readonly #to: StoredRepository;
  readonly #settings: CopySettings;
  readonly #tally: CopyTally;
  readonly #ids: string[];

  constructor(job: Job, from: StoredRepository, to: Store, settings: CopySettings, tally: CopyTally) {
    this.#job = job;
    this.#from = from;
    this.#to = new StoredRepository(to, from.name);
    this.#settings = settings;
    this.#tally = tally;
    this.#ids = settings.snapshot === undefined ? from.listedIds : [settings.snapshot];
  }

  /** Whether there is anything to do. It takes no lock. */
  async isDue(): Promise<boolean> {
    const there = await this.#to.snapshotIds();
    const lacking = this.#lackingIn(there);
    this.#tally.present += this.#ids.length - lacking.length;
    if (this.#from.absence === "unfinished" && there.length === 0) return false;
    if (this.#settings.repair || lacking.length > 0 || this.#from.absence === "lost") return true;
    // A run that was killed leaves its lock, and may not have synced its last manifest.
    if (this.#to.store.sync && (await this.#to.hasLocks())) return true;
    return ((await this.#changedEntry(there)) ?? (await this.#changedSourceRecord(there))) !== undefined;
  }

  /** It does all that it can before it fails with DAMAGED. */
  async run(): Promise<void> {
    const problems = await RepositoryLock.hold(this.#job, this.#to, "copy", (lock) => this.#runUnder(lock));
    if (this.#from.absence === "lost")
      problems.push(`${this.#from.store.describe(this.#from.folder)} has lost all its snapshots`);
    if (problems.length > 0)
      throw damaged(problems.length === 1 ? problems[0] : `there is damage:${listed(problems, 100)}`);
  }

  async #runUnder(lock: RepositoryLock): Promise<string[]> {
    const [job, to] = [this.#job, this.#to];
    const { format, repair, snapshot } = this.#settings;
    const there = await to.snapshotIds();
    const lacking = this.#lackingIn(there);
    if (lacking.length > 0) await this.#checkFit(there, lacking);
    const catalog = new Catalog(to.store);
    const stored = await StoredData.read(
      to,
      formatNumbered(format).sharesFiles ? await lock.waitForSweep(job) : undefined,
    );
    const copier = new FileCopier(job, this.#from, stored, this.#tally);
    const problems = new Set<string>();
    if (!repair) await copier.trustNewest(there);
    for (const id of repair ? there.filter((each) => each === (snapshot ?? each)) : [])
      for (const problem of await this.#repair(id, copier, lock)) problems.add(problem);
    const start = this.#tally.copied.length;
    // The newest first, in case the run is cut short.
    for (const id of lacking.toReversed()) {
      try {
        const { time } = await this.#copy(id, copier, lock);
        this.#tally.copied.splice(start, 0, { id, name: to.name, time });
      } catch (error) {
        if (!hasCode(error, "DAMAGED", "NOT_FOUND", "ENOENT")) throw error;
        if (await this.#from.store.stat(this.#from.manifestKey(id)))
          problems.add(`snapshot ${id} was not copied: ${error.message}`);
        else job.findings.add("no-snapshot", id, this.#from.forgotten(id).message);
      }
    }
    const now = await to.snapshotIds();
    const entry = await this.#changedEntry(now);
    if (entry) await catalog.put(entry);
    const record = await this.#changedSourceRecord(now);
    if (record) await putSourceRecord(to, record, undefined);
    const own =
      repair && now.length === 0 && lacking.length === 0 ? await catalog.entryOf(to.name) : undefined;
    if (own && !own.isBegun && !isRetired(own, []))
      problems.add(
        `${to.store.describe(to.folder)} has lost all its snapshots, and the other store has none`,
      );
    return [...problems];
  }

  #lackingIn(there: string[]): string[] {
    const known = new Set(there);
    return this.#ids.filter((id) => !known.has(id));
  }

  /** Refuses to mix two repositories under one name, and warns where both stores have taken backups. */
  async #checkFit(there: string[], lacking: string[]): Promise<void> {
    const [from, to] = [this.#from, this.#to];
    const known = new Set(from.listedIds);
    if (there.length > 0 && !there.some((id) => known.has(id))) await this.#checkIdentity(there, lacking);
    const numbers = new Set(there.map(sequenceOf));
    // Each tar file's snapshot has the number 1. Among those alone, the times settle the order.
    const isOneNumber =
      this.#settings.isFromArchive && new Set([...there, ...lacking].map(sequenceOf)).size === 1;
    if (!isOneNumber && lacking.some((id) => numbers.has(sequenceOf(id))))
      this.#job.findings.add(
        "snapshot-order",
        to.name,
        `both stores have taken backups of '${to.name}', so their numbers do not tell which is the newest. A new backup settles that`,
      );
  }

  async #checkIdentity(there: string[], lacking: string[]): Promise<void> {
    const [from, to] = [this.#from, this.#to];
    const incoming = await lastManifestOf(from, lacking);
    const held = await lastManifestOf(to, there);
    if (!incoming || !held) return;
    const ids = idsOf(await readHistory(from, incoming));
    const { history } = overlapWith(await readHistory(to, held), ids.length > 0 ? new Set(ids) : undefined);
    const isGivenUp = isRetired(await new Catalog(to.store).entryOf(to.name), there);
    const verdict = judge(
      incoming.source === held.source ? "same" : isGivenUp ? "given-up" : "other",
      history,
    );
    if (verdict === "other")
      throw new GitbaleError(
        "REFUSED",
        `${to.store.describe()} has another repository of that name, from another path and with another history. If that one is gone, retire it: ${quoted(storeCommand("retire", to))}`,
      );
    if (verdict === "same") return;
    const isMoved = verdict === "moved";
    this.#job.findings.add(
      isMoved ? "repository-moved" : "history-replaced",
      to.name,
      `the snapshots of '${to.name}' that ${to.store.describe()} had are ${isMoved ? "from another path" : "of another history"}. If that is another repository, the two are now mixed, and --snapshot must pick`,
    );
  }

  async #copy(id: string, copier: FileCopier, lock: RepositoryLock): Promise<Manifest> {
    const manifest = await this.#from.readManifest(id);
    const { format } = this.#settings;
    if (manifest.format > format)
      throw new GitbaleError(
        "REFUSED",
        `snapshot ${id} has format ${manifest.format}, and ${this.#to.store.describe()} has format ${format}; ${quoted(storeCommand("upgrade", { store: this.#to.store }))} raises that`,
      );
    const { store, name } = this.#to;
    const catalog = new Catalog(store);
    if (!(await catalog.entryOf(name))) await catalog.put({ name, isBegun: true });
    const [damage] = await copier.copyFilesOf(manifest);
    if (damage) {
      // Other snapshots may need the files that were copied or repaired until then.
      copier.stored.sync();
      throw damage;
    }
    await this.#commit(manifest, copier, lock);
    return manifest;
  }

  async #commit(manifest: Manifest, copier: FileCopier, lock: RepositoryLock): Promise<void> {
    const key = this.#from.manifestKey(manifest.id);
    // Its exact bytes, with any keys that this release does not know.
    const bytes = await readSmall(this.#from.store, key);
    parseManifest(bytes, this.#from.store.describe(key));
    await this.#job.pause();
    await commitManifest(copier.stored, manifest, bytes, lock);
    this.#tally.addedBytes += bytes.length;
  }

  /** Returns what is still wrong with a snapshot. */
  async #repair(id: string, copier: FileCopier, lock: RepositoryLock): Promise<string[]> {
    const key = this.#to.manifestKey(id);
    let manifest: Manifest;
    try {
      manifest = await this.#to.readManifest(id);
    } catch (error) {
      if (!(error instanceof DamagedFile)) throw error;
      const [other] = await this.#from.soundManifests([id]);
      if (!other) return [`${error.message}, and the other store has no sound copy`];
      manifest = other;
      await this.#commit(manifest, copier, lock);
      this.#tally.repaired.push(key);
      await copier.stored.marks.clear(key);
    }
    const damage = await copier.copyFilesOf(manifest, true);
    copier.stored.sync();
    return damage.map(
      (each) =>
        `${this.#to.store.describe(each.key)} is missing or damaged, and the other store has no sound copy`,
    );
  }

  /** FROM's record of what the last backup saw, if both stores have that backup as their newest and TO's record differs. */
  async #changedSourceRecord(there: string[]): Promise<SourceRecord | undefined> {
    if (there.length === 0 || there.at(-1) !== this.#from.listedIds.at(-1)) return undefined;
    const record = await readSourceRecord(this.#from);
    return record && !isDeepStrictEqual(record, await readSourceRecord(this.#to)) ? record : undefined;
  }

  /** What TO's catalog should say, if it does not. */
  async #changedEntry(there: string[]): Promise<CatalogEntry | undefined> {
    if (there.length === 0) return undefined;
    const { name } = this.#to;
    const own = await new Catalog(this.#to.store).entryOf(name);
    const isInStep = there.at(-1) === this.#from.listedIds.at(-1);
    const other = isInStep ? await new Catalog(this.#from.store).entryOf(name) : undefined;
    const retiredAfter = [other, own].find((entry) => isRetired(entry, there))?.retiredAfter;
    const entry = { name, accepted: other?.accepted ?? own?.accepted, retiredAfter };
    return JSON.stringify(entry) === JSON.stringify(own) ? undefined : entry;
  }
}
