import { nodeFs, readLines } from "../../base/fs/file-system.js";
import { refuseRemoteAddress } from "../../base/fs/remote-addresses.js";
import { Job } from "../../base/jobs/job.js";
import type { RepositoryRecord } from "../../fleet/reports/metrics.js";
import { DONE } from "./exit-codes.js";
import { isReportFile, writeReport } from "./report-file.js";

const LOOK_UP_MS = 10_000;

/**
 * Runs a command, which adds to `records` as it learns how it went, and writes `--metrics` however it ends. Of the
 * repositories that only earlier runs had, `findNoLongerExpected` gives those that are no longer expected.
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
    // The command's own failure is the one to tell.
    await write(false).catch(() => {});
    throw error;
  });
  await write(code === DONE);
  return code;
}

/** Those of the names that are retired in a store, or excluded. None, if the store cannot be read. */
export async function retiredOrExcluded(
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
  // A server that is away has had its time already.
  const job = new Job({ signal: AbortSignal.timeout(LOOK_UP_MS) });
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
