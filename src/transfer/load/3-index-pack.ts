import { damaged, listed } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { Stage } from "../../base/jobs/stage.js";
import { syncsInBackground } from "../../base/jobs/syncing.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import type { LinkColumns } from "../../format/fsck/links.js";
import type { EntryTable } from "../../format/indexer/entry-table.js";
import type { ResolvedPack } from "../../format/indexer/indexer.js";
import { appendBases, refuseDeltaCycles } from "../../format/indexer/thin.js";
import { FlawTally } from "../../format/object/flaws.js";
import type { ObjectStream } from "../../format/object/types.js";
import { encodePackIndex, orderById, PackIndex } from "../../format/pack/pack-index.js";
import { distinctObjects, followLinks, type ProvenObjects } from "../../repository/integrity/links.js";
import type { SpooledMessage } from "./2-verify-pack.js";
import type { IncomingPack, IncomingPackJob } from "./incoming-pack.js";

/**
 * A verified pack. Every object has been hashed, and every object that it refers to is present. A thin pack has been
 * completed, and the pack is indexed.
 */
export interface ProvenMessage {
  kind: "proven";
  header: BundleHeader;
  objects: number;
  bytes: number;
  /** A message for each kind of flaw found in the objects. Such objects can still be restored. */
  flaws: string[];
  /** @internal */ incomingPack: IncomingPack;
  /** @internal */ index: PackIndex;
  /** @internal */ entries: EntryTable;
  /** @internal */ proven: ProvenObjects;
  /** @internal The ids of the files that the pack's Git LFS pointers stand for. */ lfsIds: string[];
  /** @internal */ links: LinkColumns[];
}

/** The stage that resolves deltas, hashes objects, checks links, completes a thin pack and builds its index. */
export class IndexPack extends Stage<SpooledMessage, ProvenMessage> {
  readonly #job: IncomingPackJob;

  constructor(job: IncomingPackJob) {
    super(job);
    this.#job = job;
  }

  /** @internal */
  protected async *process(input: AsyncIterable<SpooledMessage>): AsyncGenerator<ProvenMessage> {
    const job = this.#job;
    for await (const spooled of input) {
      const { spool, isKept, prerequisiteObjects } = spooled.incomingPack;
      const resolving = spooled.indexer.resolve((id) => prerequisiteObjects.findBase(id));
      const resolved = await (isKept && syncsInBackground(job, spool)
        ? spool.syncDuring(resolving)
        : resolving);
      if (resolved.missingBases.length > 0) {
        throw damaged(
          `the pack has deltas on objects that are neither in it nor among its prerequisites:${listed(resolved.missingBases)}`,
        );
      }
      job.startPhase("Checking links");
      yield await job.run(prove(spooled, resolved));
    }
  }
}

function* prove(
  { header, incomingPack, indexer }: SpooledMessage,
  resolved: ResolvedPack,
): Work<ProvenMessage> {
  const { entries, borrowed } = resolved;
  const { spool, prerequisiteObjects } = incomingPack;
  const { count, hash } = entries;
  const proven = distinctObjects(entries);
  if (entries.baseIds.count > 0 && (borrowed.length > 0 || proven.ids.count < count)) {
    refuseDeltaCycles(entries, proven.ids, proven.objectOf);
  }
  yield* prerequisiteObjects.proveLinks(yield* followLinks(resolved, proven, header), header);

  const tally = new FlawTally();
  for (let packPosition = 0; packPosition < count; packPosition++)
    if (entries.flaws[packPosition] !== 0) tally.add(entries.flaws[packPosition], entries.name(packPosition));
  // A delta base that was read from outside the pack may later have turned up in the pack itself. Append only the bases
  // that the pack still lacks.
  const lacking = borrowed
    .map((number) => entries.baseIds.id(number))
    .filter((id) => proven.ids.find(id, 0) < 0);
  const open = (id: Uint8Array): ObjectStream => {
    const base = prerequisiteObjects.findBase(id);
    if (!base) throw prerequisiteObjects.store.missing([`object ${Buffer.from(id).toString("hex")}`]);
    return base;
  };
  const checksum =
    lacking.length > 0 ? yield* appendBases(spool, entries, lacking, open) : indexer.scanner.finish();
  const index = new PackIndex(
    encodePackIndex(entries, orderById(entries.ids, entries.count, hash.length), checksum, hash),
    hash,
  );
  return {
    kind: "proven",
    header,
    objects: count,
    bytes: indexer.scanner.size,
    flaws: tally.lines(),
    lfsIds: resolved.links.flatMap(({ lfsPointers }) => lfsPointers.map(({ id }) => id)),
    links: resolved.links,
    incomingPack,
    index,
    entries,
    proven,
  };
}
