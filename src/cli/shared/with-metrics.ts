import { nodeFs, readLines } from "../../base/fs/file-system.js";
import { refuseRemoteAddress } from "../../base/fs/remote-addresses.js";
import { Job, type JobOptions } from "../../base/jobs/job.js";
import type { RepositoryRecord } from "../../fleet/reports/metrics.js";
import { DONE } from "./exit-codes.js";
import { isReportFile, writeReport } from "./report-file.js";

const LOOK_UP_MS = 10_000;

/**
 * Runs a command, and writes the `--metrics` file at `path` whether the command succeeds or fails. `body` adds each
 * repository's metrics to `records`. `findNoLongerExpected` gets the repositories that are in the previous metrics file
 * but not in `records`, and returns those whose metrics may be dropped.
 */
export async function withMetrics(
  path: string | undefined,
  command: string,
  signal: AbortSignal | undefined,
  body: (records: RepositoryRecord[]) => Promise<number>,
  findNoLongerExpected: (names: string[]) => Promise<Set<string>>,
): Promise<number> {
  const repositories: RepositoryRecord[] = [];
  if (path === undefined) return body(repositories);
  refuseRemoteAddress(nodeFs, path);
  const { metricsText } = await import("../../fleet/reports/metrics.js");
  const start = performance.now();
  const write = async (succeeded: boolean): Promise<void> => {
    const run = { command, succeeded, repositories, seconds: (performance.now() - start) / 1000 };
    await writeReport(
      path,
      await metricsText(run, isReportFile(path) ? readLines(nodeFs, path) : [], (names) =>
        signal?.aborted ? Promise.resolve(new Set()) : findNoLongerExpected(names),
      ),
      signal,
      0o644,
    );
  };
  const code = await body(repositories).catch(async (error) => {
    // If writing the metrics fails too, the command's own error is the one to report.
    await write(false).catch(() => {});
    throw error;
  });
  await write(code === DONE);
  return code;
}

/**
 * The `names` that are retired in the store or excluded from the run. If the store cannot be read, no name counts as
 * retired.
 */
export async function retiredOrExcluded(
  { runConnections }: JobOptions,
  store: string,
  names: string[],
  { exclude = [], scan = [], forge = [] }: { exclude?: string[]; scan?: string[]; forge?: string[] } = {},
): Promise<Set<string>> {
  const [{ retiredAmong }, { excludedOnForge, namesExcludedBy }, { StoreLocation }, { openExisting }] =
    await Promise.all([
      import("../../store/repositories/retired.js"),
      import("../../fleet/discover/find-repositories.js"),
      import("../../store/location.js"),
      import("../../store/open.js"),
    ]);
  // The timeout is short. If the store cannot be reached, the run has already waited for it once, and should not wait
  // as long again.
  const job = new Job({ runConnections, signal: AbortSignal.timeout(LOOK_UP_MS) });
  const retired = await job
    .finish(async () => {
      const location = new StoreLocation(job.fs, store);
      return location.isArchive ? [] : retiredAmong(await openExisting(job, location), names.filter(Boolean));
    })
    .catch(() => []);
  const tests = [
    namesExcludedBy(exclude, scan),
    ...forge.map((url) => excludedOnForge(exclude, url.replace(/^.*?\/\/[^/]*\/|\/+$/g, ""))),
  ];
  return new Set([...retired, ...names.filter((name) => tests.some((isExcluded) => isExcluded(name)))]);
}
