/**
 * Pairs the repositories that a run has found with those that the store knows.
 *
 * Where the id and the path both agree, the pair is settled and no history is read. For the rest there are two
 * explanations: the ids still hold and repositories were renamed, or the paths still hold and the ids were given out
 * anew, as on a rebuilt forge. The explanation that fits the histories better wins, for the whole run at once.
 */
import { groupBy } from "../../base/core/grouping.js";
import { isContinuation, type Overlap } from "./stored-history.js";

export interface Found {
  /** A forge's number for it, or a digest of where its Git folder lies. */
  id: string;
  /** The paths under which the store may know it. */
  paths: string[];
}

export interface Known {
  /** Absent if it cannot be compared with the ids of this run. */
  id: string | undefined;
  path: string;
  /** Whether this run should have found it, as it belongs to an owner or a folder that the run covers. */
  isExpected: boolean;
}

export interface Match<K> {
  known: K;
  /** Absent for a settled pair. */
  overlap?: Overlap;
}

export interface Matches<F, K> {
  matches: Map<F, Match<K>>;
  /** For a repository without a match: the known one that had its id and another history, and is now missing. */
  conflicts: Map<F, K>;
  /** Whether the evidence shows that the ids were given out anew. */
  areIdsReassigned: boolean;
}

/** Gives the overlap of one found repository to each of some known ones. */
export type Compare<F, K> = (found: F, known: K[]) => Promise<Overlap[]>;

export interface Pair<F, K> {
  found: F;
  known: K;
  overlap: Overlap;
}

/** Where several could have a known repository, those earlier in `known` choose first. */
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

  // Without this search, repositories that have swapped their paths on a rebuilt forge would take each other's names.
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

/** The id says that the two are one repository, and the history says no. Forks share commits, so a new path takes more. */
function isContradicted(pair: Pair<Found, Known>): boolean {
  const { history, hasNewest } = pair.overlap;
  const isSibling = history === "shared" && !hasNewest && !hasSamePath(pair);
  return hasSameId(pair) && (history === "unrelated" || isSibling);
}

/** The pairs that have an id or a path in common, in the order of `known`, and for each the best overlap first. */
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

/** Builds the pairing that holds if repositories were renamed, and the one that holds if they were renumbered, and picks one. */
function chooseExplanation<F extends Found, K extends Known>(
  found: F[],
  pairs: Pair<F, K>[],
): { chosen: Pair<F, K>[]; areIdsReassigned: boolean } {
  const isAnyIdWrong = pairs.some(isContradicted);
  const byId = pairs.filter((pair) => hasSameId(pair) && !isContradicted(pair));
  const byIdAndHistory = byId.filter(({ overlap }) => overlap.history === "shared");
  // Where the store has no commit to compare, only the id speaks for a pair, and only while no id is wrong.
  const byTrustedId = isAnyIdWrong
    ? byIdAndHistory
    : byId.filter(({ overlap }) => overlap.history !== "empty");
  // An empty repository goes by its path.
  const byPath = pairs.filter((pair) => hasSamePath(pair) && pair.overlap.history !== "unrelated");
  const ifRenamed = firstComeFirstServed([...byTrustedId, ...byPath]);
  const ifRenumbered = firstComeFirstServed([...byPath, ...byIdAndHistory]);
  const leadOfRenumbering = fitOf(ifRenumbered) - fitOf(ifRenamed);
  const areIdsReassigned = isAnyIdWrong || leadOfRenumbering > 0;
  // Forks fit either way. If no path is new, nothing suggests that any was renamed.
  const keptPath = new Set(byPath.map((pair) => pair.found));
  const winsTie = areIdsReassigned || found.every((each) => keptPath.has(each));
  const isRenumbered = leadOfRenumbering === 0 ? winsTie : leadOfRenumbering > 0;
  return { chosen: isRenumbered ? ifRenumbered : ifRenamed, areIdsReassigned };
}

/**
 * A pair counts as much as a whole history does, and half as much if it takes a repository from an owner outside the run.
 * The points are whole numbers, so that equal sums compare as equal.
 */
function fitOf(pairs: Pair<Found, Known>[]): number {
  const pointsOf = ({ known, overlap }: Pair<Found, Known>): number =>
    Math.round(1000 * ((known.isExpected ? 1 : 0.5) + overlap.tipShare));
  return pairs.reduce((total, pair) => total + pointsOf(pair), 0);
}

/** Pairs repositories that have neither an id nor a path in common, the best overlap first. */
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

/** Leaves out each pair of which either side is in an earlier pair. */
function firstComeFirstServed<F, K>(pairs: Pair<F, K>[]): Pair<F, K>[] {
  const used = new Set<F | K>();
  return pairs.filter(({ found, known }) => {
    if (used.has(found) || used.has(known)) return false;
    used.add(found).add(known);
    return true;
  });
}
