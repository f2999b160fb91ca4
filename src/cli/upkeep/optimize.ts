import { GitbaleError } from "../../base/core/errors.js";
import { grouped, oneLine } from "../../base/core/format.js";
import { before } from "../../base/core/times.js";
import type { Finding } from "../../base/findings/findings.js";
import { nodeFs, statusOf } from "../../base/fs/file-system.js";
import { ignoredOption } from "../../base/jobs/ignored-option.js";
import { Job } from "../../base/jobs/job.js";
import type { RepositoryRecord } from "../../fleet/reports/metrics.js";
import { type MeasuredOptimize, measuredOptimize } from "../../fleet/workers/optimize-task.js";
import type { OptimizeResult } from "../../upkeep/optimize.js";
import type { Console } from "../shared/console.js";
import { DONE } from "../shared/exit-codes.js";
import { throwFailures } from "../shared/failures.js";
import { namedRepositories } from "../shared/repository-operands.js";
import { withMetrics } from "../shared/with-metrics.js";
import { withWarnings } from "../shared/with-warnings.js";
import type { FlagsOf } from "./upkeep-commands.js";

type Flags = FlagsOf<"optimize">;

export async function run(flags: Flags, operands: string[], console: Console): Promise<number> {
  const repositories = namedRepositories(flags.repository, operands);
  // A dry run writes no metrics, since it must not count as a successful run.
  return withMetrics(
    flags["dry-run"] ? undefined : flags.metrics,
    "optimize",
    console.jobOptions.signal,
    async (records) => {
      if (repositories.length > 1 || flags.scan) return runMany(flags, repositories, console, records);
      const measured = await measuredOptimize({
        ...console.jobOptions,
        ...optionsOf(flags),
        repository: repositories[0],
      });
      records.push(recordOf(measured));
      return console.report(withWarnings(measured.result, ignoredAmong(flags)), () =>
        inWords(measured.result),
      );
    },
    async (paths) => new Set(paths.filter((path) => !statusOf(nodeFs, path))),
  );
}

function optionsOf({
  eager,
  grace,
  "dry-run": dryRun,
  metrics,
}: Flags): Parameters<typeof measuredOptimize>[0] {
  return { eager, grace, dryRun, isMeasured: metrics !== undefined };
}

function ignoredAmong({ metrics, "dry-run": dryRun }: Flags): Finding[] {
  return dryRun && metrics !== undefined ? [ignoredOption("--metrics", "in a dry run")] : [];
}

function recordOf({ result, seconds, bytes }: MeasuredOptimize): RepositoryRecord {
  return { name: result.repository, succeeded: true, seconds, bytes };
}

async function runMany(
  flags: Flags,
  paths: string[],
  console: Console,
  records: RepositoryRecord[],
): Promise<number> {
  // A bad `--grace` is refused once here, instead of once for each repository.
  if (flags.grace !== undefined) before(0, flags.grace);
  const [{ findRepositoriesBelow }, { runAll }] = await Promise.all([
    import("../../fleet/discover/find-repositories.js"),
    import("../../fleet/workers/run-all.js"),
  ]);
  const job = new Job(console.jobOptions);
  const { results, failures } = await job.finish(async () => {
    const found = await job.run(findRepositoriesBelow(job, flags.scan ?? []));
    const all = [...paths, ...found.repositories];
    if (all.length + found.failures.length === 0)
      throw new GitbaleError("NOT_FOUND", "no repository was found to optimize");
    const tasks = all.map((repository) => ({
      kind: "optimize" as const,
      // `--grace` has no effect on a repository that keeps every object anyway. Do not warn about that, since the flag
      // may be meant for the other repositories that this command optimizes.
      options: { ...optionsOf(flags), repository, name: repository, quietFlags: ["--grace"] },
    }));
    // The default is one repository at a time, since optimizing one repository already uses every core.
    const run = await runAll(job, tasks, { jobs: flags.jobs ?? 1 });
    return { results: run.results, failures: [...found.failures, ...run.failures] };
  });
  const repositories = results.map(({ result }) => result);
  for (const measured of results) records.push(recordOf(measured));
  for (const { name } of failures) records.push({ name, succeeded: false });
  await console.report(
    withWarnings({ repositories, failures, ...job.findings.reported }, ignoredAmong(flags)),
    () => [
      ...repositories.flatMap((each) => [
        `${oneLine(each.repository)}:`,
        ...inWords(each).map((line) => `  ${line}`),
      ]),
      `${grouped(repositories.length)} ${flags["dry-run"] ? "examined" : "optimized"}, ${grouped(failures.length)} failed`,
    ],
  );
  throwFailures(failures);
  return DONE;
}

function inWords({ steps }: OptimizeResult): string[] {
  return steps.length > 0 ? steps.map(({ action, reason }) => `${action}: ${reason}`) : ["Nothing is due."];
}
