import { hexAt } from "../../../base/bytes/hash.js";
import { hasCode, LocatedError, unlessDamaged } from "../../../base/core/errors.js";
import { groupBy } from "../../../base/core/grouping.js";
import type { Work } from "../../../base/core/work.js";
import type { PendingFile } from "../../../base/durable/durable.js";
import type { Job } from "../../../base/jobs/job.js";
import { DeltaReader } from "../../../format/delta/delta.js";
import { Content, hashContent } from "../../../format/object/content.js";
import { PackFiles } from "../../../format/pack/pack-files.js";
import type { PackIndex } from "../../../format/pack/pack-index.js";
import { PackReader } from "../../../format/pack/pack-reader.js";
import { PackWriter } from "../../../format/pack/pack-writer.js";
import type { ObjectStore } from "../../../repository/objects/object-store.js";
import { type IndexedPack, indexPackFile } from "./index-pack-file.js";
import { DamagedPackFile, findSoundEntries, type SoundEntry } from "./sound-entries.js";

export interface SalvagedPack extends IndexedPack {
  file: PendingFile;
  index: PackIndex;
  /** The ids of the delta bases that were appended, so that the pack is not thin. */
  bases: Uint8Array[];
}

/**
 * Copies a damaged pack's sound entries into new packs. A delta whose base is lost is copied later, once the base has
 * been found elsewhere, such as in a backup.
 */
export class PackSalvage {
  /** How many of the damaged pack's entries have been copied into new packs. */
  saved = 0;
  readonly #job: Job;
  readonly #store: ObjectStore;
  readonly #file: DamagedPackFile;
  readonly #index: PackIndex | undefined;
  /** Maps a delta base's offset in the damaged pack to the base's id, where the id is known. */
  readonly #ids = new Map<number, string>();
  #waiting: SoundEntry[] | undefined;
  #missingBases = new Set<string>();

  /** `index` is the pack's old index, if that is sound. */
  constructor(job: Job, store: ObjectStore, path: string, index?: PackIndex) {
    this.#job = job;
    this.#store = store;
    this.#file = new DamagedPackFile(job.fs, path);
    this.#index = index;
  }

  get path(): string {
    return this.#file.path;
  }

  /**
   * Copies into a new pack the remaining entries that are not deltas, or whose delta bases are now available. Returns
   * nothing if there is no such entry.
   */
  async next(createFile: () => PendingFile): Promise<SalvagedPack | undefined> {
    const job = this.#job;
    const store = this.#store;
    if (this.#waiting && ![...this.#missingBases].some((id) => this.#has(id))) return undefined;
    job.startPhase("Salvaging a pack");
    this.#waiting ??= await job.run(this.#findEntries());
    this.#missingBases = new Set();
    const unresolved = new Set<SoundEntry>();
    for (;;) {
      const entries = this.#ready(this.#waiting, unresolved);
      if (entries.length === 0) return undefined;
      const file = createFile();
      const offsets = await job.run(this.#write(entries, file));
      const indexed = await indexPackFile(job, store.hash, file.path, { file, store }).catch((error) => {
        const isLocated = error instanceof LocatedError && hasCode(error, "DAMAGED");
        const at = isLocated ? offsets.indexOf(error.location.offset ?? -1) : -1;
        if (at < 0) throw error;
        // The pack entry has the right checksums, but indexing has found it damaged. Drop it and index the rest again.
        this.#drop([entries[at]]);
      });
      if (indexed?.index) {
        this.#drop(entries);
        const awaited = new Set(this.#waiting.map(({ baseOffset }) => baseOffset));
        const { ids, count } = indexed.entries;
        const { length } = store.hash;
        for (const [i, { offset }] of entries.entries())
          if (awaited.has(offset)) this.#ids.set(offset, hexAt(ids, i * length, length));
        this.saved += entries.length;
        const bases: Uint8Array[] = [];
        for (let i = entries.length; i < count; i++) bases.push(ids.subarray(i * length, (i + 1) * length));
        return { ...indexed, index: indexed.index, file, bases };
      }
      file.discard();
      for (const id of indexed?.missingBases ?? []) this.#missingBases.add(id);
      for (const [i, entry] of entries.entries()) if (indexed?.entries.types[i] === 0) unresolved.add(entry);
    }
  }

  /**
   * An offset delta names its base only by position, so without the pack's index a lost base's id is unknown. This
   * finds the id by trial: the delta is applied to each of the `candidates` that has the base's size. A candidate is
   * the base if `isKnown` accepts the id of the result.
   */
  *guessBases(candidates: string[], isKnown: (id: string) => boolean): Work<void> {
    const offsets = new Set(this.#waiting?.map(({ offset }) => offset));
    const isOrphan = ({ baseOffset: at }: SoundEntry): boolean =>
      at !== undefined && !offsets.has(at) && !this.#ids.has(at);
    const orphans = this.#waiting?.filter(isOrphan) ?? [];
    if (orphans.length === 0) return;
    const store = this.#store;
    const sizes = new Map<string, number | undefined>();
    for (const id of candidates) yield void sizes.set(id, store.sizeOf(Buffer.from(id, "hex")));
    const bySize = groupBy(candidates, (id) => sizes.get(id));
    const files = new PackFiles(this.#job.fs, 64);
    const result = new Content();
    const digest = Buffer.alloc(store.hash.length);
    const start = Buffer.alloc(20);
    try {
      const pack = new PackReader(files, this.#file.path, store.hash);
      for (const entry of orphans) {
        const size = unlessDamaged(
          () =>
            new DeltaReader().open(start, pack.inflateStart(entry.start, start.length, start, 0)).baseSize,
        );
        for (const id of (isOrphan(entry) && bySize.get(size)) || []) {
          const isBase = unlessDamaged(() => {
            const base = store.load(Buffer.from(id, "hex")) as Content;
            store.expander.expandDelta(pack, entry.offset, base, result);
            hashContent(store.hash, result, digest, 0);
            return isKnown(digest.toString("hex"));
          });
          yield result.dropFile();
          if (!isBase) continue;
          this.#ids.set(entry.baseOffset as number, id);
          this.#missingBases.add(id);
          break;
        }
      }
    } finally {
      files.close();
    }
  }

  *#findEntries(): Work<SoundEntry[]> {
    const index = this.#index;
    const entries = yield* findSoundEntries(this.#file, this.#store.hash, index);
    const bases = new Set(entries.map(({ baseOffset }) => baseOffset));
    for (let position = 0; index && position < index.count; position++)
      if (bases.has(index.offset(position)))
        this.#ids.set(index.offset(position), index.id(position).toString("hex"));
    return entries;
  }

  #has(id: string): boolean {
    return this.#store.isListed(Buffer.from(id, "hex"));
  }

  /** Removes `entries` from `#waiting`, the list of entries not yet copied. Both lists must be in pack order. */
  #drop(entries: SoundEntry[]): void {
    const rest: SoundEntry[] = [];
    let next = 0;
    for (const entry of this.#waiting ?? []) {
      if (entry === entries[next]) next++;
      else rest.push(entry);
    }
    this.#waiting = rest;
  }

  /**
   * Returns the `waiting` entries that can be copied now: whole objects, and deltas whose bases are available. A ref
   * delta names its base by id, and the entries' ids are unknown before indexing. So a ref delta's base is assumed to
   * be available, unless an earlier try at indexing has put the delta in `unresolved`.
   */
  #ready(waiting: SoundEntry[], unresolved: Set<SoundEntry>): SoundEntry[] {
    const offsets = new Set<number>();
    return waiting.filter((entry) => {
      const { offset, baseOffset } = entry;
      const needsOutsideBase = baseOffset !== undefined && !offsets.has(baseOffset);
      const baseId = needsOutsideBase ? this.#ids.get(baseOffset) : undefined;
      const isReady =
        !unresolved.has(entry) && (!needsOutsideBase || (baseId !== undefined && this.#has(baseId)));
      if (isReady) offsets.add(offset);
      else if (baseId) this.#missingBases.add(baseId);
      return isReady;
    });
  }

  /** Writes the entries as a new pack, and returns each entry's offset in that pack. */
  *#write(entries: SoundEntry[], file: PendingFile): Work<number[]> {
    const writer = new PackWriter(this.#store.hash, entries.length);
    const moved = new Map<number | undefined, number>();
    const flush = (): void => {
      for (const block of writer.ready.splice(0)) file.write(block);
    };
    for (const entry of entries) {
      const { offset, start, end, kind, size, baseOffset } = entry;
      const baseId = entry.baseId ?? this.#ids.get(baseOffset ?? -1);
      const base = moved.get(baseOffset);
      moved.set(offset, writer.offset);
      if (base !== undefined) writer.beginOffsetDelta(size, base);
      else if (baseId) writer.beginRefDelta(size, Buffer.from(baseId, "hex"), 0);
      else writer.beginWhole(kind, size);
      for (const block of this.#file.blocks(start, end)) {
        writer.write(block, 0, block.length);
        if (writer.ready.length > 0) yield flush();
      }
    }
    writer.finish();
    flush();
    return [...moved.values()];
  }
}
