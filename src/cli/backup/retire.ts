import { counted, oneLine } from "../../base/core/format.js";
import { retire } from "../../store/retire.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf } from "./backup-commands.js";

export async function run(
  { name = "" }: FlagsOf<"retire">,
  [store]: string[],
  console: Console,
): Promise<number> {
  const result = await retire({ ...console.jobOptions, store, name });
  return console.report(result, () => [
    `Retired ${oneLine(result.name)}; ${counted(result.snapshots, "snapshot")} kept`,
  ]);
}
