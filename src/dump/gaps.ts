/** What a bundle may leave out, and why a repository may lack what it must not. */
import { GitbaleError, listed } from "../base/errors.js";
import type { Work } from "../base/work.js";
import { type BlobFilter, blobLimitOf } from "../bundle/filter.js";
import type { BundleRef } from "../bundle/header.js";
import { BLOB } from "../object/types.js";
import { MISSING, NAMED, type ObjectSet, WANTED } from "../repository/object-set.js";
import { MissingObjects } from "../repository/object-store.js";
import type { Repository } from "../repository/repository.js";
import type { WalkResult } from "../repository/walk.js";
import type { DumpJob } from "./job.js";

/** Drops the blobs of `limit` bytes or more. As in Git, one that a ref or tag names stays. */
export function* applyFilter(repository: Repository, objects: ObjectSet, { limit }: BlobFilter): Work<void> {
  const store = repository.objects;
  // A blob that a partial clone lacks is at least as large as the limit that it was fetched with.
  const cloneLimits = repository.partialFilters()?.map((filter) => blobLimitOf(filter) ?? -1) ?? [];
  const absentSize = cloneLimits.length > 0 ? Math.min(...cloneLimits) : -1;
  for (const number of objects.included()) {
    if (objects.types[number] !== BLOB || objects.flags[number] & NAMED) continue;
    const id = objects.id(number);
    const size = limit === 0 ? 0 : store.isListed(id) ? (store.sizeOf(id) ?? -1) : absentSize;
    if (size >= limit) objects.flags[number] &= ~WANTED;
    if (limit > 0) yield;
  }
}

export function refuseGaps(job: DumpJob, { objects, cut }: WalkResult, refs: BundleRef[]): void {
  const { repository } = job;
  if (cut.length > 0 && !job.keepsGaps) {
    throw new GitbaleError(
      "REFUSED",
      `${repository.commonDir} is a shallow clone: its history ends at ${objects.hex(cut[0])}, ` +
        "so a bundle of it would not restore. Run `git fetch --unshallow` first",
    );
  }
  const missing = objects.flagged(MISSING);
  if (missing.length === 0) return;
  const refNames = new Map(refs.map(({ id, name }) => [id, ` (${name})`]));
  const names = missing.map((number) => objects.name(number) + (refNames.get(objects.hex(number)) ?? ""));
  if (!repository.partialFilters()) throw repository.objects.missing(names);
  if (job.keepsGaps) {
    for (const number of missing) objects.flags[number] &= ~WANTED;
    return;
  }
  throw new GitbaleError(
    "REFUSED",
    `${repository.commonDir} is a partial clone, and lacks objects that the bundle needs. ` +
      `Fetch them first, or leave them out with --filter:${listed(names, 5)}`,
  );
}

/** Objects that go missing while refs change were most likely pruned, which is not damage. */
export function explainLoss(job: DumpJob, error: unknown): unknown {
  if (!(error instanceof MissingObjects)) return error;
  const { values } = job.repository.refs.read();
  const changed = [...job.refValues].find(([name, value]) => values.get(name) !== value);
  return changed
    ? new GitbaleError(
        "CHANGED",
        `${changed[0]} was changed and objects were pruned during the dump; try again`,
      )
    : error;
}
