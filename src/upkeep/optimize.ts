import { GitbaleError } from "../base/core/errors.js";
import type { Work } from "../base/core/work.js";
import type { Reported } from "../base/findings/findings.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { checkOptions, looseFlag, type OptionsOf, ofType, text } from "../base/jobs/options.js";
import { Repository } from "../repository/gitdir/repository.js";
import { compactStack } from "../repository/refs/compact-stack.js";
import { packRefs } from "../repository/refs/pack-refs.js";
import { type Action, decide, type Step } from "./decision.js";
import { excludeOtherUpkeep } from "./exclusion.js";
import { CommitGraphs } from "./indexes/commit-graphs.js";
import { updateServerInfo } from "./indexes/server-info.js";
import { bigPackSize, KEEPS_ALL_FOR_OTHERS, packerSettings, usesMultiPackIndex } from "./repack/policy.js";
import { Removal } from "./repack/removal.js";
import { Repacking, type RepackPlan } from "./repack/repacking.js";
import { gatherStatistics, noteFullRepack, reftableFolders, type Statistics } from "./statistics.js";
import { type Strategy, stepsOf } from "./strategy.js";
import { expiryCutoff, restartGracePeriod } from "./usage/grace.js";
import { ObjectUsage } from "./usage/object-usage.js";
import { refTips } from "./usage/roots.js";
import { findStaleFiles, HOLDING_OBJECTS, removeStaleFiles } from "./usage/stale-files.js";

const OPTIONS = {
  repository: text,
  eager: looseFlag,
  dryRun: looseFlag,
  /** How long unreachable objects are kept before they may be deleted, such as `2w`. */
  grace: text,
  /** Chooses the steps, in place of the built-in rules. */
  strategy: ofType<Strategy>(),
};

export interface OptimizeOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface OptimizeResult extends Reported {
  repository: string;
  dryRun: boolean;
  steps: Step[];
}

/** Decides what upkeep is due, and does it. */
export async function optimize(options: OptimizeOptions = {}): Promise<OptimizeResult> {
  checkOptions(options, OPTIONS);
  const { strategy } = options;
  if (strategy !== undefined && (typeof strategy !== "function" || options.eager))
    throw new GitbaleError("USAGE", "the option 'strategy' must be a function, and cannot go with 'eager'");
  const job = new Job(options);
  const dryRun = Boolean(options.dryRun);
  return job.finish(async () => {
    const now = Date.now();
    const repository = Repository.open(job, options.repository);
    const cutoff = expiryCutoff(repository, now, options.grace);
    if (!dryRun) await excludeOtherUpkeep(job, repository);
    const statistics = gatherStatistics(repository, now, cutoff);
    if (options.grace !== undefined) warnOfIgnoredGrace(job, repository, statistics);
    const steps = strategy
      ? await stepsOf(job, strategy, statistics)
      : decide(statistics, options.eager === true);
    if (!dryRun && steps.length > 0) {
      const lost = statistics.staleFiles.filter(({ kind }) => HOLDING_OBJECTS.includes(kind));
      if (lost.length > 0) restartGracePeriod(repository);
      for (const { path } of lost.filter(({ kind }) => kind === "empty ref"))
        job.findings.add(
          "damaged-repository",
          path,
          `${path} is empty; until the grace period has passed again, this finds its commits`,
          { remedy: ["git", "-C", repository.commonDir, "fsck", "--lost-found"] },
        );
      const actions = actionsFor(job, repository, statistics, lost.length > 0 ? 0 : cutoff);
      for (const { action } of steps) await actions[action]();
      updateServerInfo(repository, false);
    }
    return { repository: repository.commonDir, dryRun, steps, ...job.findings.reported };
  });
}

function warnOfIgnoredGrace(job: Job, { config }: Repository, statistics: Statistics): void {
  if (statistics.lendsObjects) job.ignoreOption("--grace", KEEPS_ALL_FOR_OTHERS);
  else if (statistics.hasPreciousObjects)
    job.ignoreOption("--grace", "while extensions.preciousObjects is on, as every object stays");
  else if (config.get("gc.recentobjectshook") !== undefined)
    job.ignoreOption("--grace", "while gc.recentObjectsHook is set, as every object stays");
}

function actionsFor(
  job: Job,
  repository: Repository,
  statistics: Statistics,
  cutoff: number,
): Record<Action, () => unknown> {
  const repack = (plan: Partial<RepackPlan> & Pick<RepackPlan, "scope">): Promise<void> =>
    new Repacking(job, repository, { removes: true, settings: packerSettings(repository), ...plan }).run();
  const multiPackIndex = usesMultiPackIndex(repository);
  const bitmap = !statistics.hasAlternates && repository.config.isOn("repack.writebitmaps") !== false;
  const full = async (cutoff: number): Promise<void> => {
    const unreachable = repository.config.isOn("gc.cruftpacks") === false ? "loosen" : "cruft";
    await repack({
      scope: "all",
      unreachable,
      cutoff,
      bigPackSize: bigPackSize(repository),
      multiPackIndex,
      bitmap,
    });
    noteFullRepack(repository);
  };
  // Read the commit-graph now, so that its Bloom filters can be reused even if pruning removes its files.
  const earlierGraphs = new CommitGraphs(repository);
  return {
    "remove-stale-files": () => {
      // Check again which files are stale, because much time may have passed since the statistics were collected.
      const stillStale = new Set(findStaleFiles(repository, Date.now()).map(({ path }) => path));
      removeStaleFiles(
        repository,
        statistics.staleFiles.filter(({ path }) => stillStale.has(path)),
      );
    },
    "repack-full": () => full(cutoff),
    "repack-keep-unreachable": () => full(0),
    "repack-geometric": () => repack({ scope: "geometric", factor: 2, multiPackIndex, bitmap }),
    "repack-loose": () => repack({ scope: "loose" }),
    prune: () => job.run(prune(new ObjectUsage(job, repository, bigPackSize(repository)), cutoff)),
    "pack-refs": () => job.run(packRefs(repository.refLocation, (id) => repository.objects.peel(id))),
    "compact-reftables": async () => {
      for (const folder of reftableFolders(repository))
        await job.run(compactStack(repository.refLocation, folder));
    },
    "append-commit-graph": () => job.run(new CommitGraphs(repository).write(job, refTips(repository), false)),
    "replace-commit-graph": () => job.run(earlierGraphs.write(job, refTips(repository), true)),
  };
}

function* prune(usage: ObjectUsage, cutoff: number): Work<void> {
  if (![...usage.inventory.loose.values()].some(({ modified }) => modified < cutoff)) return;
  yield* usage.markReachable();
  yield* usage.catalogue();
  yield* usage.markRecent(cutoff);
  // Mark the reachable objects again, to cover refs that were created during the first walk.
  yield* usage.markReachable();
  yield* new Removal(usage, false).removeLoose(
    new Set(),
    usage.inventory.packs.map(({ pack }) => pack),
    true,
  );
}
