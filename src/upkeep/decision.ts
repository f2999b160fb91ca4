/** Which upkeep is due, and why: a pure function of a repository's statistics. */
import { MiB } from "../base/core/limits.js";
import type { Statistics } from "./statistics.js";

const FULL_REPACK_DAYS = 5;
const MOST_LOOSE_OBJECTS = 1024;
const MOST_REFTABLES = 4;

export const ACTIONS = [
  "remove-stale-files",
  "repack-full",
  "repack-keep-unreachable",
  "repack-geometric",
  "repack-loose",
  "prune",
  "pack-refs",
  "compact-reftables",
  "append-commit-graph",
  "replace-commit-graph",
] as const;

export type Action = (typeof ACTIONS)[number];

export interface Step {
  action: Action;
  reason: string;
}

const EAGER = "asked to be eager";

function step(action: Action, reason: string | false): Step | undefined {
  return reason ? { action, reason } : undefined;
}

function logarithm(base: number, value: number): number {
  return Math.log(value) / Math.log(base);
}

/**
 * Returns the upkeep steps that are due, in order. With `eager`, steps are taken without waiting for their thresholds.
 */
export function decide(statistics: Statistics, eager: boolean): Step[] {
  const { staleFiles, expiredLooseObjects, looseRefs, reftables, commitGraph } = statistics;
  const mayDelete = !statistics.hasPreciousObjects;
  const stale = step(
    "remove-stale-files",
    staleFiles.length > 0 && staleFiles.map(({ path, kind }) => `${path} (${kind})`).join(", "),
  );
  const repack = mayDelete ? decideRepack(statistics, eager) : undefined;
  const expired =
    expiredLooseObjects > MOST_LOOSE_OBJECTS &&
    `${expiredLooseObjects} loose objects are past the grace period`;
  const prune = step("prune", mayDelete && !statistics.lendsObjects && (expired || (eager && EAGER)));
  const mostLooseRefs = Math.max(16, logarithm(1.15, statistics.packedRefsBytes / 100));
  const refs =
    reftables > 0
      ? step(
          "compact-reftables",
          (reftables > MOST_REFTABLES && `a stack has ${reftables} tables`) || (eager && EAGER),
        )
      : step(
          "pack-refs",
          (looseRefs >= mostLooseRefs &&
            `${looseRefs} refs are loose, and the limit is ${Math.ceil(mostLooseRefs)}`) ||
            (eager && EAGER),
        );
  const mayDropCommits = prune !== undefined || repack?.action === "repack-full";
  const graph =
    step("replace-commit-graph", mayDropCommits && "commits may have been pruned") ??
    step(
      "replace-commit-graph",
      commitGraph === "unfit" && "it is not a sound chain with changed-path filters",
    ) ??
    step(
      "append-commit-graph",
      (commitGraph === "absent" && "there is none") ||
        (commitGraph === "behind" && "it lacks new commits") ||
        (eager && EAGER),
    );
  return [
    stale,
    repack,
    prune,
    statistics.mayPackRefs ? refs : undefined,
    commitGraph === "unsuited" ? undefined : graph,
  ].filter((each) => each !== undefined);
}

function decideRepack(statistics: Statistics, eager: boolean): Step | undefined {
  const {
    packs,
    packedBytes,
    packsOutsideIndex: outside,
    looseObjects,
    daysSinceFullRepack: days,
  } = statistics;
  if (packedBytes === 0 && looseObjects === 0) return undefined;
  const since = days === null ? "has been no full repack" : `was no full repack for ${Math.floor(days)} days`;
  const isOverdue = packs > 1 && (days ?? Infinity) >= FULL_REPACK_DAYS;
  const full =
    (statistics.alternatesChanged && "the alternates have changed") ||
    (isOverdue && `there are ${packs} packs, and there ${since}`) ||
    (eager && EAGER);
  const mostOutside = Math.max(2, logarithm(1.8, packedBytes / MiB));
  const geometric =
    outside === null
      ? "there is no multi-pack index"
      : outside > mostOutside &&
        `${outside} packs lie outside the multi-pack index, and the limit is ${Math.floor(mostOutside)}`;
  return (
    step(statistics.lendsObjects ? "repack-keep-unreachable" : "repack-full", full) ??
    step("repack-geometric", geometric) ??
    step(
      "repack-loose",
      looseObjects > MOST_LOOSE_OBJECTS &&
        `there are ${looseObjects} loose objects, and the limit is ${MOST_LOOSE_OBJECTS}`,
    )
  );
}
