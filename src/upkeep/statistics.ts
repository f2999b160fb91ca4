import { join } from "node:path";
import { encodeText } from "../base/core/byte-text.js";
import { complete } from "../base/core/work.js";
import { makeFoldersDurably, writeFileDurably } from "../base/durable/durable.js";
import { readLines, readText, statusOf } from "../base/fs/file-system.js";
import type { Repository } from "../repository/gitdir/repository.js";
import { packableRefs } from "../repository/refs/pack-refs.js";
import { CommitGraphs } from "./indexes/commit-graphs.js";
import { indexNameOf, MultiPackFiles } from "./indexes/multi-pack-files.js";
import {
  bigPackSize,
  hasPreciousObjects,
  lendsObjects,
  mayPackRefs,
  usesMultiPackIndex,
} from "./repack/policy.js";
import { Inventory } from "./usage/inventory.js";
import { checkPresent, refTips } from "./usage/roots.js";
import { findStaleFiles, type StaleFile } from "./usage/stale-files.js";

/** The facts about a repository from which `optimize` decides what to do. */
export interface Statistics {
  staleFiles: StaleFile[];
  /** The number of packs that may be rewritten, not counting cruft packs. */
  packs: number;
  packedBytes: number;
  /** The number of packs that the multi-pack index does not cover, or `null` if there is no usable index. */
  packsOutsideIndex: number | null;
  looseObjects: number;
  expiredLooseObjects: number;
  /** `null` if gitbale has never done a full repack of the repository. */
  daysSinceFullRepack: number | null;
  hasAlternates: boolean;
  alternatesChanged: boolean;
  lendsObjects: boolean;
  hasPreciousObjects: boolean;
  mayPackRefs: boolean;
  looseRefs: number;
  packedRefsBytes: number;
  /** The number of tables in the largest reftable stack, or 0 if the repository does not use reftable. */
  reftables: number;
  commitGraph: "unsuited" | "absent" | "unfit" | "behind" | "current";
}

/** Records the last full repack: the file's time is when it ran, and its content is the alternates at that time. */
const FULL_REPACK_FILE = "objects/info/gitbale-full-repack";
const ALTERNATES_FILE = "objects/info/alternates";

export function noteFullRepack({ fs, commonDir }: Repository): void {
  makeFoldersDurably(fs, join(commonDir, "objects", "info"));
  writeFileDurably(
    fs,
    join(commonDir, FULL_REPACK_FILE),
    encodeText(readText(fs, join(commonDir, ALTERNATES_FILE)) ?? ""),
  );
}

export function reftableFolders(repository: Repository): string[] {
  return repository.refFormat === "reftable"
    ? repository.workTrees().map(({ refDir }) => join(refDir, "reftable"))
    : [];
}

export function gatherStatistics(repository: Repository, now: number, cutoff: number): Statistics {
  const { fs, commonDir, objects } = repository;
  const staleFiles = findStaleFiles(repository, now);
  const tips = refTips(repository, (name) =>
    staleFiles.some(
      ({ path, kind }) =>
        kind === "empty ref" && join(commonDir, path) === join(repository.refLocation.commonDir, name),
    ),
  );
  complete(checkPresent(repository, tips));
  const { packs, packedBytes, loose } = new Inventory(repository, bigPackSize(repository));
  const covered = new MultiPackFiles(repository).covered();
  const names = packs.filter(({ pack }) => pack.index.count > 0).map(({ pack }) => indexNameOf(pack));
  // A multi-pack index that names a deleted pack is useless to Git, so it counts as missing.
  const outside = covered?.every((name) => names.includes(name)) ? names.length - covered.length : null;
  const lastFull = statusOf(fs, join(commonDir, FULL_REPACK_FILE));
  const [alternatesThen, alternatesNow] = [FULL_REPACK_FILE, ALTERNATES_FILE].map(
    (name) => readText(fs, join(commonDir, name)) ?? "",
  );
  return {
    staleFiles,
    packs: packs.filter(({ isKept, isCruft }) => !isKept && !isCruft).length,
    packedBytes,
    packsOutsideIndex: usesMultiPackIndex(repository) ? outside : 0,
    looseObjects: loose.size,
    expiredLooseObjects: [...loose.values()].filter(({ modified }) => modified < cutoff).length,
    daysSinceFullRepack: lastFull ? (now - lastFull.mtimeMs) / 86_400_000 : null,
    hasAlternates: objects.folders.length > 1,
    alternatesChanged: alternatesThen !== alternatesNow,
    lendsObjects: lendsObjects(repository),
    hasPreciousObjects: hasPreciousObjects(repository),
    mayPackRefs: mayPackRefs(repository),
    looseRefs: repository.refFormat === "files" ? packableRefs(repository.refLocation).size : 0,
    packedRefsBytes: statusOf(fs, join(repository.refLocation.commonDir, "packed-refs"))?.size ?? 0,
    reftables: Math.max(
      0,
      ...reftableFolders(repository).map((folder) => readLines(fs, join(folder, "tables.list")).length),
    ),
    commitGraph: stateOfGraph(repository, tips),
  };
}

function stateOfGraph(repository: Repository, tips: string[]): Statistics["commitGraph"] {
  const graphs = new CommitGraphs(repository);
  const commits = CommitGraphs.suits(repository) ? graphs.tipCommits(tips) : [];
  if (commits.length === 0) return "unsuited";
  if (graphs.canGrow && commits.every((id) => graphs.has(id))) return "current";
  // Check for replace refs last, because that reads all the refs again.
  if (replacesObjects(repository)) return "unsuited";
  if (graphs.canGrow) return "behind";
  return graphs.layers.length > 0 || graphs.hasUnreadable ? "unfit" : "absent";
}

/** Whether replace refs are in use. `git gc` then writes no commit-graph, and most Git commands would ignore one. */
function replacesObjects({ config, refs }: Repository): boolean {
  return (
    config.isOn("core.usereplacerefs") !== false &&
    [...refs.read().values.keys()].some((name) => name.startsWith("refs/replace/"))
  );
}
