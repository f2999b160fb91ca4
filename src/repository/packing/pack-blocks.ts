import { MiB } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import type { Job } from "../../base/jobs/job.js";
import { mapOnThreads, Thread } from "../../base/jobs/threads.js";
import { NONE } from "../../format/delta/delta-forest.js";
import type { Shares } from "../walk/object-set.js";
import { DeltaSearch, type SearchResult, type SearchTask } from "./delta-search.js";
import { EntryCopier } from "./entry-copier.js";
import type { PackOutput } from "./pack-output.js";
import { planSearch, type SearchPlan } from "./search-plan.js";
import type { SearchSettings } from "./search-worker.js";

/**
 * How many bytes of objects the delta search needs for each thread that it starts. With less work, starting the thread
 * takes more time than it saves.
 */
const WEIGHT_PER_THREAD = 8 * MiB;

/**
 * Yields the bytes of a pack. Three rounds put every base before its deltas: stored entries that can be copied,
 * then objects that need a delta search, then stored deltas that had to wait for their base.
 */
export async function* packBlocks(job: Job, output: PackOutput, shares: Shares): AsyncGenerator<Buffer> {
  const copier = new EntryCopier(output);
  job.startPhase("Writing objects", output.count);
  if (output.settings.reuse !== "none") yield* drain(job, output, copier.copyReady(shares));
  else for (const numbers of shares.values()) for (const number of numbers) copier.toSearch.set(number, NONE);
  const plan = await job.run(planSearch(output, copier.toSearch));
  for await (const [numbers, result] of searchAll(job, output, plan))
    yield* drain(job, output, writeSearched(output, numbers, result));
  for (const number of plan.large) yield* drain(job, output, output.writeAfresh(number));
  yield* drain(job, output, copier.copyPostponed());
  if (job.done !== output.count) throw new Error(`wrote ${job.done} of ${output.count} objects`);
  job.report();
  output.finish();
  yield* output.ready;
}

/** Runs work that writes to the pack, and pauses it until the consumer has taken each full block. */
async function* drain(job: Job, output: PackOutput, work: Work<void>): AsyncGenerator<Buffer> {
  function* untilReady(): Work<boolean> {
    while (output.ready.length === 0) {
      if (work.next().done) return false;
      yield;
    }
    return true;
  }
  try {
    while (await job.run(untilReady())) yield* output.ready.splice(0);
  } finally {
    work.return();
  }
}

async function* searchAll(
  job: Job,
  output: PackOutput,
  { segments, weight }: SearchPlan,
): AsyncGenerator<[numbers: number[], SearchResult]> {
  const { store, objects, settings } = output;
  const taskOf = (numbers: number[]): SearchTask => ({
    ids: new Uint8Array(Buffer.concat(numbers.map((number) => objects.id(number)))),
    helperDepths: Int32Array.from(numbers, (number) =>
      output.canBeBase(number) ? output.depths[number] : NONE,
    ),
  });
  /**
   * Yields the delta search results for one segment (a batch of objects). If the first search stopped early, the rest
   * of the segment is searched in new tasks. Each new task starts with the previous task's last object, which is
   * already written and serves only as a base.
   */
  async function* completed(
    segment: number[],
    first: SearchResult,
    run: (task: SearchTask) => Promise<SearchResult>,
  ): AsyncGenerator<[number[], SearchResult]> {
    for (let [numbers, result] = [segment, first]; ; result = await run(taskOf(numbers))) {
      yield [numbers, result];
      if (result.count === numbers.length) return;
      numbers = numbers.slice(result.count - 1);
    }
  }
  const threadCount = Math.min(job.threads, segments.length, Math.floor(weight / WEIGHT_PER_THREAD));
  // Worker threads can open only the packs in the repository's object folders. If the object store also has a pack from
  // elsewhere, search on this thread.
  if (threadCount < 2 || store.packList.hasOutsidePacks) {
    const search = segments.length > 0 ? new DeltaSearch(store, settings) : undefined;
    const run = (task: SearchTask): Promise<SearchResult> => job.run((search as DeltaSearch).search(task));
    for (const segment of segments) yield* completed(segment, await run(taskOf(segment)), run);
    return;
  }
  const start: SearchSettings = {
    hash: store.hash,
    folders: store.folders,
    scratchFolder: job.scratch.folder,
    settings,
  };
  const threads = Array.from(
    { length: threadCount },
    () => new Thread<SearchTask, SearchResult>(job, "repository/packing/search-worker.js", start),
  );
  let segment = 0;
  for await (const result of mapOnThreads(threads, segments.map(taskOf))) {
    yield* completed(segments[segment++], result, (task) => threads[0].run(task));
  }
  await Promise.all(threads.map((thread) => thread.stop()));
}

function* writeSearched(
  output: PackOutput,
  numbers: number[],
  { count, bytes, ends, sizes, bases, types }: SearchResult,
): Work<void> {
  for (const [place, number] of numbers.slice(0, count).entries()) {
    if (output.canBeBase(number)) continue;
    if (types[place] === 0) {
      // The worker did not find the object. Its pack may have been deleted while this thread still has it open.
      yield* output.writeAfresh(number);
      continue;
    }
    output.objects.expectType(number, types[place]);
    output.encoded.push(number);
    output.beginEntry(number, sizes[place], bases[place] === NONE ? NONE : numbers[bases[place]]);
    output.write(bytes, place === 0 ? 0 : ends[place - 1], ends[place]);
    yield;
  }
}
