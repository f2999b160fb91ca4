import { counted, sized } from "../../base/core/format.js";
import { snapshots, snapshotTable } from "../../store/snapshots.js";
import type { Console } from "../shared/console.js";
import { storeNamed } from "../shared/standard-input.js";
import type { FlagsOf } from "./backup-commands.js";

export async function run(
  { name }: FlagsOf<"snapshots">,
  [store]: string[],
  console: Console,
): Promise<number> {
  const result = await snapshots({ ...console.jobOptions, store: storeNamed(store), name });
  const code = await console.report(result, () => snapshotTable(result.snapshots));
  console.remark(`${counted(result.snapshots.length, "snapshot")}, ${sized(result.totalBytes)} in all`);
  return code;
}
