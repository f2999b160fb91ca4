/**
 * Pairs the repositories that a run has found with the repositories that the store knows.
 *
 * Usually the id and the path both agree, and the pair is settled without reading any history. For the remaining
 * repositories there are two explanations: the ids still hold and repositories were renamed, or the paths still hold
 * and the ids were reassigned, as on a rebuilt forge. The explanation that fits the histories better is applied to the
 * whole run.
 */
import { groupBy } from "../../base/core/grouping.js";
import { isContinuation, type Overlap } from "./stored-history.js";

/** A repository that the run has found, on disk or on a forge. */
export interface Found {
  /** The repository's id on its forge, or a digest of the path of its Git folder. */
  id: string;
  /** The paths or names under which the store may know the repository. */
  paths: string[];
}

/** A repository that the store has. */
export interface Known {
  /**
   * The stored `Found.id` (a forge id or a path's digest). `undefined` if it cannot be compared with the ids that this
   * run has found, as after a forge has moved.
   */
  id: string | undefined;
  path: string;
  /**
   * Whether this run should have found the repository, because the run has listed the user or group that owns it on its
   * forge.
   */
  isExpected: boolean;
}

export interface Match<K> {
  known: K;
  /**
   * How much of the stored history the found repository has. Absent if the id and the path both agree, since the
   * histories are then not compared.
   */
  overlap?: Overlap;
}

export interface Matches<F, K> {
  matches: Map<F, Match<K>>;
  /**
   * The found repositories that have a known repository's forge id or path digest, but not its history. Each maps to
   * that known repository. Neither of the two has a match.
   */
  conflicts: Map<F, K>;
  /** Whether the evidence shows that the repositories' ids were reassigned, as on a rebuilt forge. */
  areIdsReassigned: boolean;
}

/** Returns how much of each known repository's history the found repository has, in the order of `known`. */
export type Compare<F, K> = (found: F, known: K[]) => Promise<Overlap[]>;

export interface Pair<F, K> {
  found: F;
  known: K;
  overlap: Overlap;
}

/** Matches each found repository to at most one known repository. In a tie, the earlier entry of `known` wins. */
export async function matchRun<F extends Found, K extends Known>(
  found: F[],
  known: K[],
  compare: Compare<F, K>,
): Promise<Matches<F, K>> {
  const byId = groupBy(known, ({ id }) => id);
  const matches = new Map<F, Match<K>>();
  const taken = new Set<K>();
  for (const each of found) {
    const settled = byId.get(each.id)?.find((one) => !taken.has(one) && each.paths.includes(one.path));
    if (!settled) continue;
    matches.set(each, { known: settled });
    taken.add(settled);
  }
  const open = found.filter((each) => !matches.has(each));
  const unclaimed = known.filter((each) => !taken.has(each));
  const pairs = await linkedPairs(open, unclaimed, compare);
  const { chosen, areIdsReassigned } = chooseExplanation(open, pairs);
  const take = (some: Pair<F, K>[]): void => {
    for (const { found: each, known: one, overlap } of some) {
      matches.set(each, { known: one, overlap });
      taken.add(one);
    }
  };
  take(chosen);

  // Repositories that are still unmatched are now matched by history alone. Two repositories may have swapped their
  // paths on a rebuilt forge, so that neither forge id nor path identifies them. Each must still keep its own name.
  const atOthersPath = new Set(pairs.filter(hasSamePath).map((pair) => pair.found));
  const unmatched = open.filter((each) => !matches.has(each) && (areIdsReassigned || atOthersPath.has(each)));
  const missing = unclaimed.filter((each) => each.isExpected && !taken.has(each));
  take(await pairsByHistory(unmatched, missing, compare));

  const conflicts = pairs.filter(
    (pair) =>
      isContradicted(pair) && pair.known.isExpected && !matches.has(pair.found) && !taken.has(pair.known),
  );
  return { matches, conflicts: new Map(conflicts.map((pair) => [pair.found, pair.known])), areIdsReassigned };
}

const hasSameId = ({ found, known }: Pair<Found, Known>): boolean => found.id === known.id;
const hasSamePath = ({ found, known }: Pair<Found, Known>): boolean => found.paths.includes(known.path);

/**
 * Whether the found and the known repository have the same `id` but different histories. If the path has changed too,
 * having some of the stored commits is not enough, since another fork of the same project has them as well. The found
 * repository must then have the newest stored commits.
 */
function isContradicted(pair: Pair<Found, Known>): boolean {
  const { history, hasNewest } = pair.overlap;
  const isSibling = history === "shared" && !hasNewest && !hasSamePath(pair);
  return hasSameId(pair) && (history === "unrelated" || isSibling);
}

/**
 * All pairs that have an id or a path in common, in the order of `known`. Among the pairs of one known repository, the
 * largest overlap comes first.
 */
async function linkedPairs<F extends Found, K extends Known>(
  found: F[],
  known: K[],
  compare: Compare<F, K>,
): Promise<Pair<F, K>[]> {
  const byId = groupBy(known, ({ id }) => id);
  const byPath = groupBy(known, ({ path }) => path);
  const pairs: Pair<F, K>[] = [];
  for (const each of found) {
    const linked = new Set([
      ...(byId.get(each.id) ?? []),
      ...each.paths.flatMap((path) => byPath.get(path) ?? []),
    ]);
    pairs.push(...(await pairsOf(each, [...linked], compare)));
  }
  const positions = new Map(known.map((each, i) => [each, i]));
  const positionOf = (pair: Pair<F, K>): number => positions.get(pair.known) as number;
  return pairs.sort((a, b) => positionOf(a) - positionOf(b) || b.overlap.tipShare - a.overlap.tipShare);
}

/**
 * Builds one pairing that assumes renamed repositories and one that assumes reassigned ids, and returns the pairing
 * that fits better.
 */
function chooseExplanation<F extends Found, K extends Known>(
  found: F[],
  pairs: Pair<F, K>[],
): { chosen: Pair<F, K>[]; areIdsReassigned: boolean } {
  const isAnyIdWrong = pairs.some(isContradicted);
  const byId = pairs.filter((pair) => hasSameId(pair) && !isContradicted(pair));
  const byIdAndHistory = byId.filter(({ overlap }) => overlap.history === "shared");
  // If the store has no commit to compare, a pair rests on its equal `id` alone. That is trusted only if no other pair
  // in the run has an equal `id` but different histories, which would show that ids were reassigned.
  const byTrustedId = isAnyIdWrong
    ? byIdAndHistory
    : byId.filter(({ overlap }) => overlap.history !== "empty");
  // Two repositories with the same path are paired unless their histories are unrelated. This also pairs an empty
  // repository, which has no history to compare.
  const byPath = pairs.filter((pair) => hasSamePath(pair) && pair.overlap.history !== "unrelated");
  const ifRenamed = firstComeFirstServed([...byTrustedId, ...byPath]);
  const ifRenumbered = firstComeFirstServed([...byPath, ...byIdAndHistory]);
  const leadOfRenumbering = fitOf(ifRenumbered) - fitOf(ifRenamed);
  const areIdsReassigned = isAnyIdWrong || leadOfRenumbering > 0;
  // Forks share their history, so renames and reassigned ids may fit the histories equally well. In such a tie, the
  // pairing by path wins if ids are known to be reassigned, or if no path is new and so nothing suggests a rename.
  const keptPath = new Set(byPath.map((pair) => pair.found));
  const winsTie = areIdsReassigned || found.every((each) => keptPath.has(each));
  const isRenumbered = leadOfRenumbering === 0 ? winsTie : leadOfRenumbering > 0;
  return { chosen: isRenumbered ? ifRenumbered : ifRenamed, areIdsReassigned };
}

/**
 * Scores a pairing. Each pair earns 1 point, or 0.5 if the run did not expect to find the known repository. It also
 * earns the fraction of the stored tips that the found repository has. The points are scaled to whole numbers, so that
 * ties are exact.
 */
function fitOf(pairs: Pair<Found, Known>[]): number {
  const pointsOf = ({ known, overlap }: Pair<Found, Known>): number =>
    Math.round(1000 * ((known.isExpected ? 1 : 0.5) + overlap.tipShare));
  return pairs.reduce((total, pair) => total + pointsOf(pair), 0);
}

/**
 * Pairs repositories by history alone, for those with no id or path in common. The largest overlaps are paired first.
 */
export async function pairsByHistory<F, K>(
  found: F[],
  known: K[],
  compare: Compare<F, K>,
): Promise<Pair<F, K>[]> {
  const pairs: Pair<F, K>[] = [];
  for (const each of found)
    pairs.push(...(await pairsOf(each, known, compare)).filter(({ overlap }) => isContinuation(overlap)));
  return firstComeFirstServed(pairs.sort((a, b) => b.overlap.tipShare - a.overlap.tipShare));
}

async function pairsOf<F, K>(found: F, known: K[], compare: Compare<F, K>): Promise<Pair<F, K>[]> {
  const overlaps = known.length > 0 ? await compare(found, known) : [];
  return overlaps.map((overlap, i) => ({ found, known: known[i], overlap }));
}

/** Drops each pair whose found or known repository is already in an earlier pair. */
function firstComeFirstServed<F, K>(pairs: Pair<F, K>[]): Pair<F, K>[] {
  const used = new Set<F | K>();
  return pairs.filter(({ found, known }) => {
    if (used.has(found) || used.has(known)) return false;
    used.add(found).add(known);
    return true;
  });
}
