import { snapshots } from "../backup/snapshots.js";
import { counted, localTime, sized, table } from "../base/format.js";
import type { Console } from "./console.js";
import { storeNamed } from "./standard-input.js";

export async function run({ name }: { name?: string }, [store]: string[], console: Console): Promise<number> {
  const result = await snapshots({ ...console.jobOptions, store: storeNamed(store), name });
  const rows = result.snapshots.map((each) => [
    each.id,
    localTime(each.time),
    each.name,
    counted(each.bundles, "bundle"),
    sized(each.bytes),
    [each.encrypted && "encrypted", !each.complete && "incomplete"].filter(Boolean).join(", "),
  ]);
  return console.report(result, () => table(rows));
}
