import type { Job } from "../base/job.js";
import { MiB } from "../base/limits.js";
import { Stage } from "../base/stage.js";
import { mapOnThreads, Thread } from "../base/threads.js";
import type { Work } from "../base/work.js";
import type { BundleMessage, BytesMessage, HeaderMessage } from "../bundle/reader.js";
import { NONE } from "../pack/delta-forest.js";
import { DeltaSearch, type SearchResult, type SearchTask } from "./delta-search.js";
import { EntryCopier } from "./entry-copier.js";
import type { ObjectsMessage } from "./enumerate-objects.js";
import { explainLoss } from "./gaps.js";
import type { DumpJob } from "./job.js";
import { PackOutput } from "./pack-output.js";
import { planSearch, type SearchPlan } from "./search-plan.js";
import type { SearchSettings } from "./search-worker.js";

/** The weight of search that repays starting a thread. */
const WEIGHT_A_THREAD = 8 * MiB;

/** Turns a batch of objects into the bytes of a pack. Headers pass through. */
export class GeneratePack extends Stage<HeaderMessage | ObjectsMessage, BundleMessage> {
  readonly #job: DumpJob;

  constructor(job: DumpJob) {
    super(job);
    this.#job = job;
  }

  /** @internal */
  protected async *process(
    input: AsyncIterable<HeaderMessage | ObjectsMessage>,
  ): AsyncGenerator<BundleMessage> {
    for await (const message of input) {
      try {
        if (message.kind === "header") yield message;
        else yield* this.#generate(message);
      } catch (error) {
        throw explainLoss(this.#job, error);
      }
    }
  }

  /** Stored entries first, then searched ones, then stored deltas on those: so each base precedes its deltas. */
  async *#generate({ count, objects, shares }: ObjectsMessage): AsyncGenerator<BytesMessage> {
    const job = this.#job;
    const output = new PackOutput(job, objects, count);
    const copier = new EntryCopier(output);
    job.startPhase("Writing objects", count);
    if (!output.reproducible) yield* drain(job, output, copier.copyReady(shares));
    else
      for (const numbers of shares.values()) for (const number of numbers) copier.toSearch.set(number, NONE);
    const plan = await job.run(planSearch(output, copier.toSearch));
    let segment = 0;
    for await (const result of searchAll(job, output, plan)) {
      yield* drain(job, output, writeSearched(output, plan.segments[segment++], result));
    }
    for (const number of plan.large) yield* drain(job, output, output.writeAfresh(number));
    yield* drain(job, output, copier.copyPostponed());
    if (job.done !== count) throw new Error(`wrote ${job.done} of ${count} objects`);
    job.objects = count;
    job.report();
    output.finish();
    for (const bytes of output.ready) yield { kind: "bytes", bytes };
  }
}

/** Runs work that writes to the pack, and holds it while the blocks that it fills are not taken. */
async function* drain(job: Job, output: PackOutput, work: Work<void>): AsyncGenerator<BytesMessage> {
  function* untilReady(): Work<boolean> {
    while (output.ready.length === 0) {
      if (work.next().done) return false;
      yield;
    }
    return true;
  }
  try {
    while (await job.run(untilReady()))
      for (const bytes of output.ready.splice(0)) yield { kind: "bytes", bytes };
  } finally {
    work.return();
  }
}

async function* searchAll(
  job: Job,
  output: PackOutput,
  { segments, weight }: SearchPlan,
): AsyncGenerator<SearchResult> {
  const { store, objects, reproducible } = output;
  const tasks = segments.map(
    (numbers): SearchTask => ({
      ids: new Uint8Array(Buffer.concat(numbers.map((number) => objects.id(number)))),
      helperDepths: Int32Array.from(numbers, (number) =>
        output.canBeBase(number) ? output.depths[number] : NONE,
      ),
    }),
  );
  const threadCount = Math.min(job.threads, tasks.length, Math.floor(weight / WEIGHT_A_THREAD));
  if (threadCount < 2) {
    let search: DeltaSearch | undefined;
    for (const task of tasks) {
      search ??= new DeltaSearch(store, reproducible);
      yield await job.run(search.search(task));
    }
    return;
  }
  const settings: SearchSettings = {
    hash: store.hash,
    folders: store.folders,
    scratchFolder: job.scratch.folder,
    reproducible,
  };
  const threads = Array.from(
    { length: threadCount },
    () => new Thread<SearchTask, SearchResult>(job, "dump/search-worker.js", settings),
  );
  yield* mapOnThreads(threads, tasks);
  await Promise.all(threads.map((thread) => thread.stop()));
}

function* writeSearched(
  output: PackOutput,
  numbers: number[],
  { bytes, ends, sizes, bases, types }: SearchResult,
): Work<void> {
  for (const [place, number] of numbers.entries()) {
    if (output.canBeBase(number)) continue;
    if (types[place] === 0) {
      // A thread's own view of the folders lacks a pack that only our open descriptor keeps alive.
      yield* output.writeAfresh(number);
      continue;
    }
    output.objects.expectType(number, types[place]);
    output.beginEntry(number, sizes[place], bases[place] === NONE ? NONE : numbers[bases[place]]);
    output.write(bytes, place === 0 ? 0 : ends[place - 1], ends[place]);
    yield;
  }
}
