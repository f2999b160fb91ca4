import { counted, oneLine } from "../../base/core/format.js";
import { retire } from "../../store/retire.js";
import type { Console } from "../shared/console.js";

export async function run(
  { name = "" }: { name?: string },
  [store]: string[],
  console: Console,
): Promise<number> {
  const result = await retire({ ...console.jobOptions, store, name });
  return console.report(result, () => [
    `Retired ${oneLine(result.name)}; ${counted(result.snapshots, "snapshot")} kept`,
  ]);
}
