import { optimize } from "../upkeep/optimize.js";
import type { Console } from "./console.js";

interface Flags {
  repository?: string;
  eager?: boolean;
  grace?: string;
  "dry-run"?: boolean;
}

export async function run(
  { repository, eager, grace, "dry-run": dryRun }: Flags,
  _operands: string[],
  console: Console,
): Promise<number> {
  const result = await optimize({ ...console.jobOptions, repository, eager, grace, dryRun });
  return console.report(result, () =>
    result.steps.length > 0
      ? result.steps.map(({ action, reason }) => `${action}: ${reason}`)
      : ["Nothing is due."],
  );
}
