import type { Work } from "../../../base/core/work.js";
import { readBundle } from "../../../format/bundle/reader.js";
import type { ObjectStream } from "../../../format/object/types.js";
import { writePack } from "../../../repository/packing/new-pack.js";
import { DUMP_SETTINGS } from "../../../repository/packing/pack-settings.js";
import { CommitHistory } from "../../../repository/walk/commit-history.js";
import type { ObjectSet } from "../../../repository/walk/object-set.js";
import { unpromised } from "../../../repository/walk/promises.js";
import { walkObjects } from "../../../repository/walk/walk.js";
import type { BackupBundle, Backups } from "../shared/backups.js";
import { indexPackFile } from "./index-pack-file.js";
import type { ObjectPool } from "./object-pool.js";
import { StrayFiles } from "./stray-files.js";

/** Makes lacking objects again without a backup, such as blobs from the work tree's files. */
export type Rebuilder = (isLacking: (id: string) => boolean) => Work<ObjectStream[]>;

/**
 * Finds the objects that a repository needs. It walks from the ids that refs, reflogs and indexes name (the roots), and
 * adds objects to the `ObjectPool` until no reachable object is missing. The objects come from stray files, which lie
 * in the Git folder unread by Git, and from one backup bundle after another.
 */
export class ObjectSearch {
  readonly history: CommitHistory;
  /** Every object that the roots reach. */
  readonly objects: ObjectSet;
  /**
   * The reachable objects that are still missing, as positions in `objects`. Objects that a partial clone can fetch
   * from its promisor remote are not listed.
   */
  lacking: number[] = [];
  /** How many objects were made again from the work tree, the index and the reflog. */
  rebuilt = 0;
  readonly #pool: ObjectPool;
  readonly #backups: Backups;
  readonly #rebuild: Rebuilder;
  readonly #bundles: AsyncGenerator<BackupBundle>;
  readonly #strays: StrayFiles;
  /** Like `lacking`, but also lists the objects that a partial clone can fetch from its promisor remote. */
  #absent: number[] = [];
  /** The reachable objects that only a backup or a stray file has. */
  #toTake: number[] = [];
  #hasPartialBundle = false;

  constructor(pool: ObjectPool, backups: Backups, rebuild: Rebuilder) {
    this.#pool = pool;
    this.#backups = backups;
    this.#rebuild = rebuild;
    this.#bundles = backups.bundles();
    this.#strays = new StrayFiles(pool);
    this.history = new CommitHistory(pool.store, pool.repository.shallowCommits());
    this.objects = this.history.objects;
  }

  /**
   * Searches for all that `roots` reach, and may be called again with more roots. The `extra` objects are searched
   * for too, but not the objects that they point to.
   */
  async find(roots: Iterable<string>, extra: Iterable<string> = []): Promise<void> {
    const pool = this.#pool;
    await pool.salvage();
    await this.#walk([...roots]);
    let sought = [...extra];
    for (;;) {
      sought = sought.filter((id) => !pool.has(id));
      if (this.lacking.length + sought.length === 0) return;
      // Stray packs, which lie in the Git folder unread by Git, are tried last, as they may be large, and their deltas
      // may need bases that only a backup has.
      const hasGrown =
        (await this.#recreateObjects()) ||
        (await this.#strays.addObjects()) ||
        (await this.#readNextBundle()) ||
        this.#strays.addPacks();
      if (!hasGrown) return;
      await pool.salvage();
      await this.#walk([]);
    }
  }

  /** Whether the roots reach an object. */
  reaches(hex: string): boolean {
    const number = this.objects.find(Buffer.from(hex, "hex"), 0);
    return number >= 0 && this.objects.isIncluded(number);
  }

  /**
   * Packs the objects that the repository must get from backups and stray files: those that are reachable or listed in
   * `extra`. Returns how many came from backups, and how many from stray files.
   */
  async packFoundObjects(extra: Iterable<string>): Promise<{ fromBackups: number; fromStrayFiles: number }> {
    const pool = this.#pool;
    const { objects } = this;
    const numbers = new Set(this.#toTake.filter((number) => !pool.isKept(objects.id(number))));
    for (const id of Array.from(extra, (hex) => Buffer.from(hex, "hex")))
      if (!pool.isKept(id) && pool.store.isListed(id))
        numbers.add(objects.meet(id, 0, pool.store.typeOf(id) ?? 0));
    if (numbers.size === 0) return { fromBackups: 0, fromStrayFiles: 0 };
    // Record each object's type. The walk does not know the type of a starting object that was missing when the walk
    // began.
    for (const number of numbers)
      objects.meet(objects.id(number), 0, pool.store.typeOf(objects.id(number)) ?? 0);
    const fromStrayFiles = [...numbers].filter((number) => pool.isStray(objects.id(number))).length;
    const isPartial = this.#hasPartialBundle || pool.promisors.some((pack) => !pool.isKeptPack(pack));
    const role = { isKept: true, isPromisor: isPartial && this.#absent.length > 0 };
    const file = pool.createFile(role);
    pool.add(file, await writePack(pool.job, pool.store, objects, [...numbers], DUMP_SETTINGS, file), role);
    return { fromBackups: numbers.size - fromStrayFiles, fromStrayFiles };
  }

  async #walk(roots: string[]): Promise<void> {
    const pool = this.#pool;
    const { job, store } = pool;
    const { objects, history } = this;
    const found = this.#absent.filter((number) => store.isListed(objects.id(number)));
    const wanted = [...roots, ...found.map((number) => objects.hex(number))];
    if (wanted.length === 0) return;
    for (const number of found) objects.unmark(number);
    job.startPhase("Checking links");
    await job.run(walkObjects(store, { wanted, history }, job));
    // Git may have written more objects since the object folders were listed.
    store.refresh();
    this.#absent = [];
    this.#toTake = [];
    for (const number of objects.included()) {
      if (pool.isKept(objects.bytes, number * objects.idLength)) continue;
      (store.isListed(objects.id(number)) ? this.#toTake : this.#absent).push(number);
    }
    this.lacking = await job.run(unpromised(pool.repository, objects, this.#absent, pool.promisors));
  }

  /**
   * Recreates missing objects from the work tree, index and reflog, and tries to identify the lost delta bases of
   * damaged packs. Returns whether any object was added to the pool.
   */
  async #recreateObjects(): Promise<boolean> {
    const pool = this.#pool;
    const lacking = new Set(this.lacking.map((number) => this.objects.hex(number)));
    if (lacking.size === 0) return false;
    const made = await pool.job.run(this.#rebuild((id) => lacking.has(id)));
    await pool.addObjects(made);
    this.rebuilt += made.length;
    const candidates = this.#toTake.map((number) => this.objects.hex(number));
    await pool.job.run(pool.guessBases(candidates, (id) => lacking.has(id) || pool.has(id)));
    return (await pool.salvage()) || made.length > 0;
  }

  /**
   * Adds the next bundle's objects to the pool, and returns false if no bundle is left. The objects are hashed, but
   * there is no connectivity check, so an incremental bundle can be read even if its prerequisites are missing.
   */
  async #readNextBundle(): Promise<boolean> {
    const pool = this.#pool;
    const { job, store } = pool;
    const { value: bundle, done } = await this.#bundles.next();
    if (done) return false;
    const role = { isPromisor: bundle.isPartial && pool.repository.partialFilters() !== undefined };
    this.#hasPartialBundle ||= role.isPromisor === true;
    const file = pool.createFile(role);
    const spool = async (): Promise<boolean> => {
      for await (const message of readBundle(bundle.read())) {
        if (message.kind === "bytes") file.write(message.bytes);
        else if (message.header.hash !== store.hash.name) return false;
        await job.pause();
      }
      return true;
    };
    const reading = spool().then((fits) =>
      fits ? indexPackFile(job, store.hash, file.path, { file, store }) : undefined,
    );
    const indexed = await this.#backups.unlessDamaged(bundle.label, reading);
    file.close();
    if (indexed?.index) pool.add(file, { ...indexed, index: indexed.index }, role);
    else if (file.size > 0) pool.addDamaged(file.path, undefined, role);
    return true;
  }
}
