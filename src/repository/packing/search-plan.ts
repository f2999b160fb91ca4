import { compareBytes } from "../../base/bytes/bytes.js";
import { LARGE_OBJECT, MiB } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import { NONE } from "../../format/delta/delta-forest.js";
import { BLOB, COMMIT, TAG, TREE } from "../../format/object/types.js";
import type { ObjectSet } from "../walk/object-set.js";
import type { PackOutput } from "./pack-output.js";

/**
 * The objects are cut into segments that are searched separately, so that threads can share them out. A segment's
 * weight is the size of its objects plus a fixed cost for each. A cut falls between the versions of two files if
 * it can. Cuts never depend on the number of threads, so neither does the pack.
 */
const SEGMENT_WEIGHT = 4 * MiB;
const HEAVIEST_SEGMENT = 256 * MiB;
/** The fixed cost of an object, as the number of bytes that take as long to search. */
const OBJECT_WEIGHT = 1024;
const HELPERS_A_FAMILY = 2;

const TYPE_ORDER = { [COMMIT]: 0, [TAG]: 1, [TREE]: 2, [BLOB]: 3 } as Record<number, number>;

/** A family is the objects of one type whose paths have the same hash. They are likely versions of one file. */
export function familyOf(objects: ObjectSet, number: number): number {
  return TYPE_ORDER[objects.types[number]] * 2 ** 32 + objects.nameHashes[number];
}

export interface SearchPlan {
  /** Object numbers. Those that `canBeBase` already are helpers: they are offered as bases and not written. */
  segments: number[][];
  weight: number;
  /** Objects that are too large for a search. */
  large: number[];
}

/**
 * Lines objects up so that likely bases come just before them: by type, by name, largest first, then newest.
 * `relatives` has each object to search, with another that may make a good base for it, or NONE.
 */
export function* planSearch(output: PackOutput, relatives: Map<number, number>): Work<SearchPlan> {
  const { store, objects } = output;
  const plan: SearchPlan = { segments: [], weight: 0, large: [] };
  const byId = (a: number, b: number): number =>
    compareBytes(objects.bytes, a * objects.idLength, objects.bytes, b * objects.idLength, objects.idLength);
  const targets: { number: number; family: number; size: number }[] = [];
  for (const number of relatives.keys()) {
    const size = store.sizeOf(objects.id(number));
    if (size === undefined) throw store.missing([objects.name(number)]);
    if (size > LARGE_OBJECT) plan.large.push(number);
    else targets.push({ number, family: familyOf(objects, number), size });
    yield;
  }
  plan.large.sort(byId);
  targets.sort(
    (a, b) =>
      a.family - b.family ||
      b.size - a.size ||
      objects.ages[a.number] - objects.ages[b.number] ||
      byId(a.number, b.number),
  );
  const helpers = helpersByFamily(output, new Set(targets.map(({ family }) => family)), byId);

  let segment: number[] = [];
  let weight = Infinity;
  let previousFamily = NONE;
  for (const { number, family, size } of targets) {
    // The first object of a segment has no base, so a small one is the cheaper place for a cut.
    const isGoodCut = family !== previousFamily && weight > Math.max(SEGMENT_WEIGHT, size * 256);
    if (isGoodCut || weight > HEAVIEST_SEGMENT) {
      segment = [];
      plan.segments.push(segment);
      weight = 0;
    }
    if (family !== previousFamily) segment.push(...(helpers.get(family) ?? []));
    const relative = relatives.get(number) as number;
    if (relative !== NONE && output.canBeBase(relative) && !segment.includes(relative, -8))
      segment.push(relative);
    segment.push(number);
    weight += size + OBJECT_WEIGHT;
    plan.weight += size + OBJECT_WEIGHT;
    previousFamily = family;
  }
  return plan;
}

/** For each family, a few versions that the reader has anyway: excluded ones, then those written first. */
function helpersByFamily(
  output: PackOutput,
  families: Set<number>,
  byId: (a: number, b: number) => number,
): Map<number, number[]> {
  const { objects, offsets } = output;
  const helpers = new Map<number, number[]>();
  for (let number = 0; families.size > 0 && number < objects.count; number++) {
    if (objects.types[number] === COMMIT || !output.canBeBase(number)) continue;
    const family = familyOf(objects, number);
    if (!families.has(family)) continue;
    const known = helpers.get(family) ?? [];
    known.push(number);
    helpers.set(
      family,
      known.sort((a, b) => offsets[a] - offsets[b] || byId(a, b)).slice(0, HELPERS_A_FAMILY),
    );
  }
  return helpers;
}
