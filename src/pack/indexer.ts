import { shared } from "../base/columns.js";
import { damaged } from "../base/errors.js";
import type { HashAlgorithm } from "../base/hash.js";
import type { Job } from "../base/job.js";
import { MiB } from "../base/limits.js";
import { Thread } from "../base/threads.js";
import type { Work } from "../base/work.js";
import type { LinkColumns } from "../object/links.js";
import type { ObjectStream } from "../object/types.js";
import { linkDeltas, NONE } from "./delta-forest.js";
import type { EntryTable } from "./entry-table.js";
import { PackFiles } from "./pack-files.js";
import { PackReader } from "./pack-reader.js";
import { DeltaResolver, RESOLVED, type ResolveTask } from "./resolver.js";
import { PackScanner } from "./scanner.js";

/** A thread takes some 50 ms to start, which this much work repays. */
const ENTRIES_A_THREAD = 8000;
const BYTES_A_THREAD = 16 * MiB;

/** Gives an object from outside the pack, with its hash checked, if there is one. */
export type BaseFinder = (id: Uint8Array) => ObjectStream | undefined;

export interface ResolvedPack {
  entries: EntryTable;
  /** The links of all objects, a table for each thread. */
  links: LinkColumns[];
  /** Bases that came from outside: numbers in `entries.baseIds`. */
  borrowed: number[];
  /** Bases that were found nowhere, as hex. If there are any, some entries are not resolved. */
  missingBases: string[];
}

/** Finds the id, type and links of every object in a pack, in two passes. */
export class PackIndexer {
  readonly scanner: PackScanner;
  readonly #job: Job;
  readonly #threads: Thread<ResolveTask, LinkColumns>[] = [];
  #deltas = 0;
  #counted = 0;

  constructor(job: Job, hash: HashAlgorithm) {
    this.#job = job;
    this.scanner = new PackScanner(hash);
  }

  async scan(chunk: Buffer): Promise<void> {
    const job = this.#job;
    const { scanner } = this;
    const { entries } = scanner;
    const began = scanner.stated !== undefined;
    await job.run(scanner.write(chunk));
    if (!began && scanner.stated !== undefined) job.startPhase("Reading objects", scanner.stated);
    job.done = entries.count;
    for (; this.#counted < entries.count; this.#counted++) {
      if (entries.bases[this.#counted] !== NONE || entries.baseIdNumbers[this.#counted] !== NONE)
        this.#deltas++;
    }
    // Threads start now, so that they are ready when the second pass begins.
    const worthwhile = this.#deltas < 2 ? 0 : this.#deltas / ENTRIES_A_THREAD + scanner.size / BYTES_A_THREAD;
    while (this.#threads.length + 1 <= Math.min(job.threads - 1, worthwhile)) {
      this.#threads.push(new Thread(job, "pack/resolve-worker.js", job.scratch.folder));
    }
  }

  /** The second pass, over the scanned bytes as they lie at `path`. */
  async resolve(path: string, findBase?: BaseFinder): Promise<ResolvedPack> {
    const job = this.#job;
    const { entries, inspector } = this.scanner;
    const task = planResolution(entries, path);
    const files = new PackFiles(job.fs, 512);
    job.startPhase("Resolving deltas", this.#deltas);
    try {
      const replies = this.#threads.map((thread) => thread.run(task));
      const resolver = new DeltaResolver(
        task,
        new PackReader(files, path, entries.hash),
        inspector,
        job.scratch,
      );
      await job.run(counted(resolver.resolveRoots(), task, job));
      const links = await Promise.all(replies);
      const borrowed = findBase
        ? await job.run(counted(borrowBases(entries, task, resolver, findBase), task, job))
        : [];
      job.done = task.counters[RESOLVED];
      const missingBases: string[] = [];
      task.waiting.forEach((first, number) => {
        if (first !== NONE) missingBases.push(entries.baseIds.hex(number));
      });
      if (missingBases.length === 0 && job.done !== this.#deltas)
        throw damaged("some deltas of the pack have no base");
      return { entries, links: [inspector.links.columns(), ...links], borrowed, missingBases };
    } finally {
      files.close();
      await Promise.all(this.#threads.splice(0).map((thread) => thread.stop()));
    }
  }
}

/** Moves the table's columns to shared memory, and links every delta to its base or to its base's id. */
function planResolution(entries: EntryTable, path: string): ResolveTask {
  const { count, hash, baseIds, baseIdNumbers } = entries;
  const { firstChild, nextSibling } = linkDeltas(entries.bases, count, entries.offsets);
  const waiting = new Int32Array(baseIds.count).fill(NONE);
  const roots = new Int32Array(count);
  let rootCount = 0;
  for (let rank = 0; rank < count; rank++) {
    if (baseIdNumbers[rank] !== NONE) {
      nextSibling[rank] = waiting[baseIdNumbers[rank]];
      waiting[baseIdNumbers[rank]] = rank;
    } else if (entries.types[rank] !== 0) {
      const isBase =
        firstChild[rank] !== NONE ||
        (baseIds.count > 0 && baseIds.find(entries.ids, rank * hash.length) >= 0);
      if (isBase) roots[rootCount++] = rank;
    }
  }
  entries.offsets = shared(entries.offsets, count + 1);
  entries.ids = shared(entries.ids, count * hash.length);
  entries.types = shared(entries.types, count);
  entries.flaws = shared(entries.flaws, count);
  entries.bases = shared(entries.bases, count);
  const { offsets, ids, types, flaws, bases } = entries;
  return {
    hash,
    path,
    offsets,
    ids,
    types,
    flaws,
    bases,
    firstChild: shared(firstChild, count),
    nextSibling: shared(nextSibling, count),
    baseIds: shared(baseIds.bytes, baseIds.count * hash.length),
    waiting: shared(waiting, baseIds.count),
    roots: shared(roots, rootCount),
    counters: shared(new Int32Array(2), 2),
  };
}

function* borrowBases(
  entries: EntryTable,
  task: ResolveTask,
  resolver: DeltaResolver,
  findBase: BaseFinder,
): Work<number[]> {
  const borrowed: number[] = [];
  for (let number = 0; number < entries.baseIds.count; number++) {
    const base = task.waiting[number] === NONE ? undefined : findBase(entries.baseIds.id(number));
    if (!base) continue;
    borrowed.push(number);
    yield* resolver.resolveOn(number, base);
  }
  return borrowed;
}

function* counted<T>(work: Work<T>, task: ResolveTask, job: Job): Work<T> {
  try {
    for (;;) {
      const step = work.next();
      if (step.done) return step.value;
      job.done = task.counters[RESOLVED];
      yield;
    }
  } finally {
    work.return(undefined as T);
  }
}
