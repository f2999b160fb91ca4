import { readLines } from "../../base/fs/file-system.js";
import { refuseRemoteAddress } from "../../base/fs/remote-addresses.js";
import { nodeFs } from "../../base/jobs/job.js";
import type { RepositoryRecord } from "../../fleet/metrics.js";
import { DONE } from "./exit-codes.js";
import { isReportFile, writeReport } from "./report-file.js";

/** Runs a command, which adds to `records` as it learns how it went, and writes `--metrics` however it ends. */
export async function withMetrics(
  path: string | undefined,
  command: string,
  signal: AbortSignal | undefined,
  body: (records: RepositoryRecord[]) => Promise<number>,
): Promise<number> {
  const repositories: RepositoryRecord[] = [];
  if (path === undefined) return body(repositories);
  refuseRemoteAddress(nodeFs, path);
  const { metricsText } = await import("../../fleet/metrics.js");
  const start = performance.now();
  const write = async (succeeded: boolean): Promise<void> => {
    const run = { command, succeeded, repositories, seconds: (performance.now() - start) / 1000 };
    await writeReport(
      path,
      await metricsText(run, isReportFile(path) ? readLines(nodeFs, path) : []),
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
