import { info } from "../../upkeep/info.js";
import { optimize } from "../../upkeep/optimize.js";
import type { Console } from "../shared/console.js";
import { withMetrics } from "../shared/with-metrics.js";

interface Flags {
  repository?: string;
  eager?: boolean;
  grace?: string;
  "dry-run"?: boolean;
  metrics?: string;
}

export async function run(
  { repository, eager, grace, "dry-run": dryRun, metrics }: Flags,
  _operands: string[],
  console: Console,
): Promise<number> {
  // A dry run must not count as a success.
  return withMetrics(dryRun ? undefined : metrics, "optimize", async (records) => {
    const start = performance.now();
    const result = await optimize({ ...console.jobOptions, repository, eager, grace, dryRun });
    if (metrics !== undefined) {
      const { packedBytes, looseBytes } = await info({ repository });
      records.push({
        name: result.repository,
        succeeded: true,
        seconds: (performance.now() - start) / 1000,
        bytes: packedBytes + looseBytes,
      });
    }
    const lines = result.steps.map(({ action, reason }) => `${action}: ${reason}`);
    return console.report(result, () => (lines.length > 0 ? lines : ["Nothing is due."]));
  });
}
