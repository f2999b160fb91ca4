import { snapshots, snapshotTable } from "../../store/snapshots.js";
import type { Console } from "../shared/console.js";
import { storeNamed } from "../shared/standard-input.js";

export async function run({ name }: { name?: string }, [store]: string[], console: Console): Promise<number> {
  const result = await snapshots({ ...console.jobOptions, store: storeNamed(store), name });
  return console.report(result, () => snapshotTable(result.snapshots));
}
