import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { damaged } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import type { Job } from "../../base/jobs/job.js";
import { Thread } from "../../base/jobs/threads.js";
import { NONE } from "../delta/delta-forest.js";
import type { LinkColumns } from "../fsck/links.js";
import type { ObjectStream } from "../object/types.js";
import { PackFiles } from "../pack/pack-files.js";
import { PackReader } from "../pack/pack-reader.js";
import { DeltaBuffer } from "./delta-buffer.js";
import type { EntryTable } from "./entry-table.js";
import { DeltaResolver, NEXT_ROOT, RESOLVED, type ResolveTask } from "./resolver.js";
import { PackScanner } from "./scanner.js";
import { planWave, recordWave } from "./waves.js";

/**
 * One thread is started for every `ENTRIES_PER_THREAD` entries or `BYTES_PER_THREAD` bytes of the pack. More would not
 * pay, as starting a thread takes about 50 ms.
 */
const ENTRIES_PER_THREAD = 10_000;
const BYTES_PER_THREAD = 16 * MiB;
/**
 * The fewest deltas in a wave (a batch, see `waves.ts`). Each wave expands its deltas' bases anew, so small waves waste
 * time.
 */
const SMALLEST_WAVE = 2000;
/** A `DeltaBuffer` is used only once this many bytes of the pack have arrived. */
const BUFFERED_FROM = MiB;
const DELTA_BUFFERS = 4;

/** Looks outside the pack for a delta's base. Returns the object, with its hash checked, or undefined. */
export type BaseFinder = (id: Uint8Array) => ObjectStream | undefined;

export interface ResolvedPack {
  entries: EntryTable;
  /** The links of all the objects, spread over several tables because each thread collects its own. */
  links: LinkColumns[];
  /** The delta bases that came from outside the pack, as numbers in `entries.baseIds`. */
  borrowed: number[];
  /** The hex ids of the delta bases that were not found. If there are any, some entries are unresolved. */
  missingBases: string[];
}

/** A wave of deltas that threads may still be resolving, with the buffer that they read the deltas from. */
interface BufferedWave {
  wave: ResolveTask;
  buffer: DeltaBuffer;
  threadsAreDone: Promise<unknown>;
}

/** Finds the id, type and links of every object in a pack. */
export class PackIndexer {
  readonly scanner: PackScanner;
  readonly #job: Job;
  readonly #path: string;
  readonly #threads: Thread<ResolveTask, LinkColumns>[] = [];
  readonly #replies: Promise<LinkColumns>[] = [];
  readonly #waves: ResolveTask[] = [];
  /**
   * The deltas that are in no wave (batch) yet. A delta is "anchored" if its chain has only offset deltas, and can then
   * be resolved at once. A delta is "floating" if its chain includes a ref delta, and must then wait until the whole
   * pack is read.
   */
  #anchored: number[] = [];
  readonly #floating = new Set<number>();
  readonly #buffered: BufferedWave[] = [];
  /**
   * An error from resolving a wave while the pack was still being scanned. It is thrown only after the scan, because
   * the scan may find the same damage, and gives a better message.
   */
  #failure: unknown;
  #sorted = 0;
  #deltas = 0;
  /** How many deltas were applied more than once, because a later wave needed them as bases. */
  #repeated = 0;

  /** The caller must write each chunk to the file at `path` before it passes the chunk to `scan`. */
  constructor(job: Job, hash: HashAlgorithm, path: string, inspects = true) {
    this.#job = job;
    this.#path = path;
    this.scanner = new PackScanner(hash, inspects);
  }

  async scan(chunk: Buffer): Promise<void> {
    const job = this.#job;
    const { scanner } = this;
    const { entries } = scanner;
    const began = scanner.stated !== undefined;
    await job.run(scanner.write(chunk));
    if (!began && scanner.stated !== undefined) job.startPhase("Reading objects", scanner.stated);
    job.done = entries.count;
    // Leave out the last entry, which may not have arrived completely.
    this.#sortDeltas(entries.count - 1);
    const worthwhile =
      this.#deltas < 2 ? 0 : entries.count / ENTRIES_PER_THREAD + scanner.size / BYTES_PER_THREAD;
    while (this.#threads.length + 1 <= Math.min(job.threads - 1, worthwhile)) {
      this.#threads.push(new Thread(job, "format/indexer/resolve-worker.js", job.scratch.folder));
    }
    const last = this.#waves.at(-1);
    const threadsWantWork =
      this.#threads.length > 0 && (!last || last.counters[NEXT_ROOT] >= last.roots.length);
    const isWorthAWave = this.#anchored.length >= Math.max(SMALLEST_WAVE, entries.count / 50);
    // A full buffer normally starts a new wave. But if delta chains are interleaved, each new wave repeats most of the
    // earlier waves' work. It is then cheaper to start no wave, and to inflate a second time the deltas that did not
    // fit.
    const needsNewBuffer = scanner.deltaBuffer?.isNearlyFull && this.#repeated < this.#deltas / 8;
    if ((threadsWantWork && isWorthAWave) || needsNewBuffer) this.#launchAnchored();
    if (scanner.size > BUFFERED_FROM && !this.#failure) scanner.deltaBuffer ??= await this.#freeBuffer();
  }

  /** Resolves what is left, once the scanner has seen the whole pack. */
  async resolve(findBase?: BaseFinder): Promise<ResolvedPack> {
    const job = this.#job;
    const { entries, inspector } = this.scanner;
    const files = new PackFiles(job.fs, 1024);
    try {
      const pack = new PackReader(files, this.#path, entries.hash);
      const resolverOf = (wave: ResolveTask): DeltaResolver =>
        new DeltaResolver(wave, pack, inspector, job.scratch);
      const finishWaves = async (waves: ResolveTask[]): Promise<void> => {
        for (const wave of waves) await job.run(this.#counted(resolverOf(wave).resolveRoots()));
        await Promise.all(this.#replies);
      };
      if (this.#failure) throw this.#failure;
      this.#sortDeltas(entries.count);
      job.startPhase("Resolving deltas", this.#deltas);
      this.#launchAnchored();
      await finishWaves(this.#waves);
      for (const wave of this.#waves) recordWave(entries, wave);

      const borrowed: number[] = [];
      const missingBases: string[] = [];
      if (this.#floating.size > 0) {
        const wave = this.#launch(planWave(entries, this.#path, [...this.#floating], namedBases(entries)));
        await finishWaves([wave]);
        const resolver = resolverOf(wave);
        for (let number = 0; number < entries.baseIds.count; number++) {
          const base = wave.waiting[number] === NONE ? undefined : findBase?.(entries.baseIds.id(number));
          if (base) borrowed.push(number);
          if (base) await job.run(this.#counted(resolver.resolveOn(number, base)));
        }
        for (const [number, first] of wave.waiting.entries())
          if (first !== NONE) missingBases.push(entries.baseIds.hex(number));
        recordWave(entries, wave);
      }
      this.#count();
      if (missingBases.length === 0 && job.done !== this.#deltas)
        throw damaged("some deltas of the pack have no base");
      return {
        entries,
        links: [inspector.links.columns(), ...(await Promise.all(this.#replies))],
        borrowed,
        missingBases,
      };
    } finally {
      files.close();
      this.stop();
    }
  }

  /** Asks the worker threads to stop, without waiting. The job waits for them when it closes. */
  stop(): void {
    for (const thread of this.#threads.splice(0)) void thread.stop();
  }

  #sortDeltas(end: number): void {
    const { bases, baseIdNumbers } = this.scanner.entries;
    for (; this.#sorted < end; this.#sorted++) {
      const packPosition = this.#sorted;
      if (bases[packPosition] === NONE && baseIdNumbers[packPosition] === NONE) continue;
      this.#deltas++;
      if (
        baseIdNumbers[packPosition] !== NONE ||
        (this.#floating.size > 0 && this.#floating.has(bases[packPosition]))
      )
        this.#floating.add(packPosition);
      else this.#anchored.push(packPosition);
    }
  }

  #launchAnchored(): void {
    const { entries, deltaBuffer: buffer } = this.scanner;
    if (this.#anchored.length === 0) return void buffer?.clear();
    const wave = planWave(entries, this.#path, this.#anchored);
    wave.inflated = buffer?.locate(wave.packPositions);
    this.#repeated += wave.packPositions.length - wave.roots.length - this.#anchored.length;
    this.#launch(wave);
    if (buffer) this.#buffered.push({ wave, buffer, threadsAreDone: Promise.allSettled(this.#replies) });
    this.scanner.deltaBuffer = undefined;
    this.#anchored = [];
  }

  /** Returns an empty buffer. If all are in use, the scan pauses while this thread helps to resolve the oldest wave. */
  async #freeBuffer(): Promise<DeltaBuffer | undefined> {
    if (this.#buffered.length < DELTA_BUFFERS) return new DeltaBuffer();
    const job = this.#job;
    const { entries, inspector } = this.scanner;
    const [{ buffer, threadsAreDone }] = this.#buffered;
    let isFree = false;
    void threadsAreDone.then(() => {
      isFree = true;
    });
    const files = new PackFiles(job.fs, 64);
    try {
      const pack = new PackReader(files, this.#path, entries.hash);
      // While another thread finishes a long chain of the oldest wave, work on later waves and do not sit idle.
      for (const [age, { wave }] of this.#buffered.entries()) {
        const resolver = new DeltaResolver(wave, pack, inspector, job.scratch);
        await job.run(resolver.resolveRoots(() => age > 0 && isFree));
      }
      await threadsAreDone;
      this.#buffered.shift();
      return buffer.clear();
    } catch (error) {
      job.signal.throwIfAborted();
      this.#failure = error;
      return undefined;
    } finally {
      files.close();
    }
  }

  #launch(wave: ResolveTask): ResolveTask {
    this.#waves.push(wave);
    this.#replies.push(...this.#threads.map((thread) => thread.run(wave)));
    return wave;
  }

  #count(): void {
    this.#job.done = this.#waves.reduce((total, wave) => total + wave.counters[RESOLVED], 0);
  }

  *#counted(work: Work<void>): Work<void> {
    for (const _ of work) yield this.#count();
  }
}

/** Returns the pack positions of the resolved entries that some ref delta has as its base. */
function namedBases({ count, types, ids, baseIds }: EntryTable): number[] {
  const packPositions: number[] = [];
  for (let packPosition = 0; packPosition < count; packPosition++) {
    if (types[packPosition] !== 0 && baseIds.find(ids, packPosition * baseIds.idLength) >= 0)
      packPositions.push(packPosition);
  }
  return packPositions;
}
