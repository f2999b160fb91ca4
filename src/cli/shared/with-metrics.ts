import { refuseRemoteAddress } from "../../base/fs/remote-addresses.js";
import { nodeFs } from "../../base/jobs/job.js";
import type { RepositoryRecord } from "../../fleet/metrics.js";
import { DONE } from "./exit-codes.js";

/** Runs a command, which adds to `records` as it learns how it went, and writes `--metrics` however it ends. */
export async function withMetrics(
  path: string | undefined,
  command: string,
  body: (records: RepositoryRecord[]) => Promise<number>,
): Promise<number> {
  const repositories: RepositoryRecord[] = [];
  if (path === undefined) return body(repositories);
  refuseRemoteAddress(nodeFs, path);
  const { writeMetrics } = await import("../../fleet/metrics.js");
  const start = performance.now();
  const write = (succeeded: boolean): Promise<void> =>
    writeMetrics(nodeFs, path, {
      command,
      succeeded,
      repositories,
      seconds: (performance.now() - start) / 1000,
    });
  const code = await body(repositories).catch(async (error) => {
    // The command's own failure is the one to tell.
    await write(false).catch(() => {});
    throw error;
  });
  await write(code === DONE);
  return code;
}
