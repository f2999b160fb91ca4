import { counted, localTime, sized, table } from "../../base/core/format.js";
import { forget } from "../../fleet/forget-store.js";
import type { Console } from "../shared/console.js";
import { throwFailures } from "../shared/failures.js";
import type { FlagsOf } from "./backup-commands.js";

export async function run(flags: FlagsOf<"forget">, [store]: string[], console: Console): Promise<number> {
  const result = await forget({
    ...console.jobOptions,
    store,
    name: flags.name,
    snapshot: flags.snapshot,
    jobs: flags.jobs,
    dryRun: flags["dry-run"],
    keepLast: flags["keep-last"],
    keepHourly: flags["keep-hourly"],
    keepDaily: flags["keep-daily"],
    keepWeekly: flags["keep-weekly"],
    keepMonthly: flags["keep-monthly"],
    keepYearly: flags["keep-yearly"],
    keepWithin: flags["keep-within"],
  });
  const { kept, removed, freedBytes, dryRun } = result;
  const rows = [
    ...removed.map(({ id, time, name }) => ["remove", id, localTime(time), name, ""]),
    ...(flags.snapshot === undefined ? kept : []).map(({ id, time, name, reasons }) => [
      "keep",
      id,
      localTime(time),
      name,
      reasons.join(", "),
    ]),
  ];
  const summary = `${dryRun ? "Would remove" : "Removed"} ${counted(removed.length, "snapshot")} and ${sized(freedBytes)}; ${kept.length} kept`;
  const code = await console.report(result, () => [...table(rows), summary]);
  throwFailures(result.failures);
  return code;
}
