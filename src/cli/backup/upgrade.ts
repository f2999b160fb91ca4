import { NEWEST_FORMAT } from "../../store/records/formats.js";
import { type UpgradeResult, upgrade } from "../../store/upgrade.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf } from "./backup-commands.js";

export async function run(flags: FlagsOf<"upgrade">, [store]: string[], console: Console): Promise<number> {
  const result = await upgrade({ ...console.jobOptions, store, dryRun: flags["dry-run"] });
  return console.report(result, () => inWords(result));
}

function inWords({ dryRun, previousFormat, format }: UpgradeResult): string[] {
  if (format < NEWEST_FORMAT.version)
    return [`An archive has nothing to share, and stays at format ${format}`];
  if (format === previousFormat) return [`The store has format ${format} already, which is the newest`];
  return [
    `${dryRun ? "Would raise" : "Raised"} the store from format ${previousFormat} to ${format}. Only gitbale.json ${dryRun ? "would change" : "has changed"}.`,
    `A gitbale that knows only format ${previousFormat} ${dryRun ? "could" : "can"} no longer read or write it.`,
    "Bundles that are there already are not shared. A backup with --full stores them anew so that they are.",
  ];
}
