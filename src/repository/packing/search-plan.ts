import { compareBytes } from "../../base/bytes/bytes.js";
import { LARGE_OBJECT, MiB } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import { NONE } from "../../format/delta/delta-forest.js";
import { BLOB, COMMIT, TAG, TREE } from "../../format/object/types.js";
import type { ObjectSet } from "../walk/object-set.js";
import type { PackOutput } from "./pack-output.js";

/**
 * The objects are split into segments that threads can search separately, and this is a segment's usual weight. The
 * weight is the size of the objects plus a fixed cost for each. Where possible, all versions of a file stay in one
 * segment. The split ignores the number of threads, so the pack has the same bytes with any number of threads.
 */
const SEGMENT_WEIGHT = 4 * MiB;
const HEAVIEST_SEGMENT = 256 * MiB;
/**
 * The fixed cost that each object adds to a segment's weight. The overhead for one object takes about as long as
 * searching this many bytes.
 */
const OBJECT_WEIGHT = 1024;
const HELPERS_PER_FAMILY = 2;

const TYPE_ORDER = { [COMMIT]: 0, [TAG]: 1, [TREE]: 2, [BLOB]: 3 } as Record<number, number>;

/**
 * Returns the key of an object's family. A family is the objects that have the same type and the same path hash, and
 * are therefore probably versions of one file.
 */
export function familyOf(objects: ObjectSet, number: number): number {
  return TYPE_ORDER[objects.types[number]] * 2 ** 32 + objects.nameHashes[number];
}

export interface SearchPlan {
  /** The object numbers in each segment. An object that `canBeBase` is only offered as a base, and is not written. */
  segments: number[][];
  weight: number;
  /** The objects that are too large for a delta search. */
  large: number[];
}

/**
 * Orders objects so that each follows its likely delta bases: by type, by path, largest first, then newest first. The
 * keys of `relatives` are the objects to search, and each value is a promising base for that object, or NONE.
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
    // The first object of a segment is written whole, so it is cheaper to start a new segment at a small object.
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

/**
 * Picks a few delta bases for each family (see `familyOf`) from the objects that the receiving repository will already
 * have. Objects that are excluded from the pack are preferred, and then the objects that were written earliest.
 */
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
      known.sort((a, b) => offsets[a] - offsets[b] || byId(a, b)).slice(0, HELPERS_PER_FAMILY),
    );
  }
  return helpers;
}
