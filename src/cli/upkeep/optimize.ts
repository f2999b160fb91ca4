import { toGitbaleError } from "../../base/core/errors.js";
import { grouped, oneLine } from "../../base/core/format.js";
import { before } from "../../base/core/times.js";
import type { JobOptions } from "../../base/jobs/job.js";
import type { RepositoryRecord } from "../../fleet/metrics.js";
import type { Failure } from "../../fleet/workers/tasks.js";
import { info } from "../../upkeep/info.js";
import { type OptimizeResult, optimize } from "../../upkeep/optimize.js";
import type { Console } from "../shared/console.js";
import { DONE } from "../shared/exit-codes.js";
import { throwFailures, warnOfEach } from "../shared/failures.js";
import { namedRepositories } from "../shared/repository-operands.js";
import { withMetrics } from "../shared/with-metrics.js";

interface Flags {
  repository?: string;
  eager?: boolean;
  grace?: string;
  "dry-run"?: boolean;
  metrics?: string;
}

export async function run(flags: Flags, operands: string[], console: Console): Promise<number> {
  const repositories = namedRepositories(flags.repository, operands);
  // A dry run must not count as a success.
  return withMetrics(
    flags["dry-run"] ? undefined : flags.metrics,
    "optimize",
    console.jobOptions.signal,
    async (records) => {
      if (repositories.length > 1) return runMany(flags, repositories, console, records);
      const result = await optimizeOne(
        { ...flags, repository: repositories[0] },
        console.jobOptions,
        records,
      );
      return console.report(result, () => inWords(result));
    },
  );
}

async function optimizeOne(
  { repository, eager, grace, "dry-run": dryRun, metrics }: Flags,
  jobOptions: JobOptions,
  records: RepositoryRecord[],
): Promise<OptimizeResult> {
  const start = performance.now();
  const result = await optimize({ ...jobOptions, repository, eager, grace, dryRun });
  if (metrics !== undefined) {
    const { packedBytes, looseBytes } = await info({ repository });
    records.push({
      name: result.repository,
      succeeded: true,
      seconds: (performance.now() - start) / 1000,
      bytes: packedBytes + looseBytes,
    });
  }
  return result;
}

/** One after another, as each uses every core. */
async function runMany(
  flags: Flags,
  paths: string[],
  console: Console,
  records: RepositoryRecord[],
): Promise<number> {
  // What would fail for every repository fails once, here.
  if (flags.grace !== undefined) before(0, flags.grace);
  const { onProgress, ...jobOptions } = console.jobOptions;
  const repositories: OptimizeResult[] = [];
  const failures: Failure[] = [];
  for (const [done, repository] of paths.entries()) {
    onProgress?.({ phase: "Repositories", done, total: paths.length });
    try {
      repositories.push(await optimizeOne({ ...flags, repository }, jobOptions, records));
    } catch (caught) {
      jobOptions.signal?.throwIfAborted();
      const { code, message } = toGitbaleError(caught);
      failures.push({ name: repository, code, message });
      records.push({ name: repository, succeeded: false });
    }
  }
  warnOfEach(
    console,
    repositories.map(({ repository, warnings }) => ({ name: repository, warnings })),
  );
  await console.report({ repositories, failures, warnings: [] }, () => [
    ...repositories.flatMap((each) => [
      `${oneLine(each.repository)}:`,
      ...inWords(each).map((line) => `  ${line}`),
    ]),
    `${grouped(repositories.length)} ${flags["dry-run"] ? "examined" : "optimized"}, ${grouped(failures.length)} failed`,
  ]);
  throwFailures(failures);
  return DONE;
}

function inWords({ steps }: OptimizeResult): string[] {
  return steps.length > 0 ? steps.map(({ action, reason }) => `${action}: ${reason}`) : ["Nothing is due."];
}
