/** Handles objects that a bundle leaves out: by a filter, or because the repository is a shallow or partial clone. */

import { GitbaleError, listed } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { quoted } from "../../base/findings/remedy.js";
import { type BlobFilter, blobLimitOf } from "../../format/bundle/filter.js";
import { BLOB, COMMIT, TREE } from "../../format/object/types.js";
import type { RefValue } from "../../format/refs/ref-store.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { unshallowCommand } from "../../repository/gitdir/shallow.js";
import { MissingObjects } from "../../repository/objects/object-store.js";
import { NAMED, type ObjectSet } from "../../repository/walk/object-set.js";
import { unpromised } from "../../repository/walk/promises.js";
import type { WalkResult } from "../../repository/walk/walk.js";
import type { Ref } from "./0-read-refs.js";
import type { DumpJob } from "./job.js";

/**
 * Leaves the blobs of `limit` bytes or more out of the pack. As in Git, a blob that a ref or tag names directly stays.
 */
export function* applyFilter(repository: Repository, objects: ObjectSet, { limit }: BlobFilter): Work<void> {
  const store = repository.objects;
  const dropped: number[] = [];
  const absent: number[] = [];
  for (const number of objects.included()) {
    if (objects.types[number] !== BLOB || objects.is(number, NAMED)) continue;
    const id = objects.id(number);
    const size = limit === 0 ? 0 : store.isListed(id) ? store.sizeOf(id) : undefined;
    if (size === undefined) absent.push(number);
    else if (size >= limit) dropped.push(number);
    if (limit > 0) yield;
  }
  // The size of a missing blob is unknown. But if a partial clone's filter left the blob out, the blob is at least as
  // large as that filter's limit. If that limit is at least `limit`, the bundle's filter leaves the blob out too.
  const cloneLimits = repository.partialFilters()?.map((filter) => blobLimitOf(filter) ?? -1) ?? [];
  const areLarge = cloneLimits.length > 0 && Math.min(...cloneLimits) >= limit;
  const unknown = new Set(areLarge ? yield* unpromised(repository, objects, absent) : absent);
  for (const number of [...dropped, ...absent]) if (!unknown.has(number)) objects.leaveOut(number);
  useAsBasesOnly(objects, (type) => type !== BLOB);
}

/**
 * Allows as delta bases only the object types that `isSure` accepts. The repository that receives a filtered bundle may
 * lack objects of the other types.
 */
function useAsBasesOnly(objects: ObjectSet, isSure: (type: number) => boolean): void {
  for (let number = 0; number < objects.count; number++)
    if (!isSure(objects.types[number])) objects.forbidAsBase(number);
}

/**
 * Throws if the bundle would lack history or objects. With the option `keepsGaps`, a shallow or partial clone is
 * accepted, and for a partial clone this returns the filter that the bundle's header must declare.
 */
export function* refuseGaps(
  { repository, options: { keepsGaps, label } }: DumpJob,
  { objects, cut }: WalkResult,
  refs: Ref[],
): Work<string | undefined> {
  const where = label ?? repository.commonDir;
  if (cut.length > 0 && !keepsGaps) {
    const advice =
      label === undefined
        ? `Run ${quoted(unshallowCommand(repository))} first`
        : "Make a clone of it, and fetch the rest of the history there with --unshallow";
    throw new GitbaleError(
      "REFUSED",
      `${where} is a shallow clone: its history ends at ${objects.hex(cut[0])}, ` +
        `so a bundle of it would not restore. ${advice}`,
    );
  }
  const missing = objects.missing();
  const namesOf = (numbers: number[]): string[] => {
    const refNames = new Map(refs.map(({ id, name, label = name }) => [id, ` (${label})`]));
    return numbers.map((number) => objects.name(number) + (refNames.get(objects.hex(number)) ?? ""));
  };
  const lost = yield* unpromised(repository, objects, missing);
  if (lost.length > 0) throw repository.objects.missing(namesOf(lost));
  const filters = keepsGaps ? repository.partialFilters() : undefined;
  // A filter can excuse missing blobs and trees, but never a missing commit.
  if (
    filters &&
    missing.every((number) => objects.types[number] === BLOB || objects.types[number] === TREE)
  ) {
    for (const number of missing) objects.leaveOut(number);
    useAsBasesOnly(objects, (type) => type === COMMIT);
    const hasAllTrees =
      filters.length > 0 &&
      filters.every((filter) => filter.startsWith("blob:")) &&
      !missing.some((number) => objects.types[number] === TREE);
    return hasAllTrees ? "blob:none" : "tree:0";
  }
  if (missing.length === 0) return undefined;
  throw new GitbaleError(
    "REFUSED",
    `${where} is a partial clone, and lacks objects that the bundle needs. ` +
      `Fetch them first, or leave them out with --filter:${listed(namesOf(missing), 5)}`,
  );
}

/**
 * Turns an error about missing objects into CHANGED if a ref has moved since it was read. Git has then most likely
 * pruned the objects, which is not damage.
 */
export function explainLoss(
  repository: Repository,
  refsAsRead: ReadonlyMap<string, RefValue> | undefined,
  error: unknown,
): unknown {
  if (!(error instanceof MissingObjects)) return error;
  const { values } = repository.refs.read();
  const changed = [...(refsAsRead ?? [])].find(([name, value]) => values.get(name) !== value);
  return changed
    ? new GitbaleError(
        "CHANGED",
        `${changed[0]} was changed and objects were pruned during the dump; try again`,
      )
    : error;
}
