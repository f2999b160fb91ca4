import type { Work } from "../../base/core/work.js";
import { Stage } from "../../base/jobs/stage.js";
import type { Prerequisite } from "../../format/bundle/header.js";
import type { HeaderMessage } from "../../format/bundle/reader.js";
import { commitSubject } from "../../format/object/commit.js";
import { ONLY_POINTERS } from "../../format/object/lfs-pointer.js";
import { findBitmap } from "../../repository/walk/bitmaps.js";
import { locateAll, type ObjectSet, type Shares } from "../../repository/walk/object-set.js";
import { walkObjects } from "../../repository/walk/walk.js";
import type { SelectionMessage } from "./1-select-refs.js";
import { applyFilter, explainLoss, refuseGaps } from "./gaps.js";
import type { DumpJob } from "./job.js";
import { holdsLfsPointers } from "./lfs-pointers.js";

const TIPS_LOOKED_INTO = 8;

/** All the objects that go into the pack, in a single message. */
export interface ObjectsMessage {
  kind: "objects";
  count: number;
  /** @internal */ objects: ObjectSet;
  /** @internal The included objects, by where they are stored. */ shares: Shares;
  /** @internal */ refsAsRead: SelectionMessage["refsAsRead"];
}

/** The stage that walks history from the selected refs, and emits the bundle's header and the objects for its pack. */
export class EnumerateObjects extends Stage<SelectionMessage, HeaderMessage | ObjectsMessage> {
  readonly #job: DumpJob;

  constructor(job: DumpJob) {
    super(job);
    this.#job = job;
  }

  /** @internal */
  protected async *process(
    input: AsyncIterable<SelectionMessage>,
  ): AsyncGenerator<HeaderMessage | ObjectsMessage> {
    const job = this.#job;
    for await (const selection of input) {
      job.startPhase("Counting objects");
      yield* await job.run(this.#enumerate(selection)).catch((error) => {
        throw explainLoss(job.repository, selection.refsAsRead, error);
      });
    }
  }

  *#enumerate({ refs, exclude, refsAsRead }: SelectionMessage): Work<[HeaderMessage, ObjectsMessage]> {
    const job = this.#job;
    const { repository, filter } = job;
    const { reproducible } = job.options;
    const store = repository.objects;
    // Use no reachability bitmap for an incremental bundle. Walking only the new history is cheap, while the cost of
    // using a bitmap grows with the whole history.
    const usesBitmap = exclude.length === 0 && !reproducible;
    const walk = yield* walkObjects(
      store,
      {
        wanted: new Set(refs.map(({ id }) => id)),
        excluded: exclude,
        shallow: repository.shallowCommits(),
        bitmap: usesBitmap
          ? findBitmap(repository, (problem) =>
              job.findings.add("damaged-repository", repository.commonDir, problem),
            )
          : undefined,
        canonicalNames: reproducible,
        // If a ref points at a tree, a backup skips the files that this tree shares with the boundary commits. It does
        // not for a partial clone, whose earlier bundles may lack those files.
        sparesNamedTrees: job.options.keepsGaps && !repository.partialFilters(),
      },
      job,
    );
    const { objects } = walk;
    if (filter) yield* applyFilter(repository, objects, filter);
    const shares = locateAll(store, objects, objects.included());
    const gapFilter = yield* refuseGaps(job, walk, refs);
    const tips = refs.slice(0, TIPS_LOOKED_INTO).map(({ id }) => id);
    if (!job.options.keepsGaps && (yield* holdsLfsPointers(repository, objects, tips)))
      job.findings.add("lfs-pointers-only", "the bundle", ONLY_POINTERS);
    const prerequisites: Prerequisite[] = [];
    for (const commit of walk.boundary) {
      const data = store.load(objects.id(commit))?.data();
      prerequisites.push({ id: objects.hex(commit), comment: data ? commitSubject(data) : "" });
      yield;
    }
    prerequisites.sort((a, b) => (a.id < b.id ? -1 : 1));
    const header = {
      hash: store.hash.name,
      filter: filter?.spec ?? gapFilter ?? null,
      prerequisites,
      refs: refs.map(({ name, id }) => ({ name, id })),
    };
    let count = 0;
    for (const share of shares.values()) count += share.length;
    return [
      { kind: "header", header },
      { kind: "objects", count, objects, shares, refsAsRead },
    ];
  }
}
