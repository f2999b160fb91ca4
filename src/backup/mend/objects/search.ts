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

/** Makes some of the lacking objects out of other files. */
export type Rebuilder = (isLacking: (id: string) => boolean) => Work<ObjectStream[]>;

/** Walks from a repository's roots, and reads stray files and one bundle after another until the pool has all that they reach. */
export class ObjectSearch {
  readonly history: CommitHistory;
  /** All that the roots reach. */
  readonly objects: ObjectSet;
  /** Those of them that the pool lacks, and that no remote has promised. */
  lacking: number[] = [];
  /** How many objects the rebuilder has made. */
  rebuilt = 0;
  readonly #pool: ObjectPool;
  readonly #backups: Backups;
  readonly #rebuild: Rebuilder;
  readonly #bundles: AsyncGenerator<BackupBundle>;
  readonly #strays: StrayFiles;
  #absent: number[] = [];
  /** Reached objects that only backups have. */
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

  /** It may be called again with more roots. `spare` objects are looked for too, but not what they link to. */
  async find(roots: Iterable<string>, spare: Iterable<string> = []): Promise<void> {
    const pool = this.#pool;
    await pool.salvage();
    await this.#walk([...roots]);
    let sought = [...spare];
    for (;;) {
      sought = sought.filter((id) => !pool.has(id));
      if (this.lacking.length + sought.length === 0) return;
      // Stray packs come last, as they may be large, and their deltas may need bases that only a backup has.
      const hasGrown =
        (await this.#makeWhatCanBeMade()) ||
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

  /** Makes one pack of what only backups and stray files have, and returns how many objects are from backups. */
  async take(spare: Iterable<string>): Promise<{ fromBackups: number; fromStrayFiles: number }> {
    const pool = this.#pool;
    const { objects } = this;
    const numbers = new Set(this.#toTake.filter((number) => !pool.isKept(objects.id(number))));
    for (const id of Array.from(spare, (hex) => Buffer.from(hex, "hex")))
      if (!pool.isKept(id) && pool.store.isListed(id))
        numbers.add(objects.meet(id, 0, pool.store.typeOf(id) ?? 0));
    if (numbers.size === 0) return { fromBackups: 0, fromStrayFiles: 0 };
    // A root's type is not known if it was missing when the walk began.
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
    // Git may have written more since the folders were listed.
    store.refresh();
    this.#absent = [];
    this.#toTake = [];
    for (const number of objects.included()) {
      if (pool.isKept(objects.bytes, number * objects.idLength)) continue;
      (store.isListed(objects.id(number)) ? this.#toTake : this.#absent).push(number);
    }
    this.lacking = await job.run(unpromised(pool.repository, objects, this.#absent, pool.promisors));
  }

  async #makeWhatCanBeMade(): Promise<boolean> {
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

  /** A bundle is only hashed. Its links need not hold, so one of a chain serves without those before it. */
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
