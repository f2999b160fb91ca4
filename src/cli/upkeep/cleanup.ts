import { scaled } from "../../base/core/format.js";
import { ignoredOption } from "../../base/jobs/ignored-option.js";
import { cleanup, removeLonelyIndexes } from "../../upkeep/cleanup.js";
import type { Console } from "../shared/console.js";
import { withWarnings } from "../shared/with-warnings.js";
import type { FlagsOf } from "./upkeep-commands.js";

export async function run(flags: FlagsOf<"cleanup">, _operands: string[], console: Console): Promise<number> {
  const options = {
    ...console.jobOptions,
    repository: flags.repository,
    all: flags.all,
    dryRun: flags["dry-run"],
  };
  if (flags["lonely-indexes"]) {
    const result = await removeLonelyIndexes(options);
    const ignored = flags.all ? [ignoredOption("--all", "with --lonely-indexes")] : [];
    return console.report(withWarnings(result, ignored), () =>
      result.indexes.map((path) => `${path} ${result.dryRun ? "could be " : ""}removed`),
    );
  }
  const result = await cleanup(options);
  return console.report(result, () => [
    `loose total size before: ${scaled(result.looseBytesBefore)}`,
    `loose total size after: ${scaled(result.looseBytesAfter)}`,
    `pack files total size before: ${scaled(result.packBytesBefore)}`,
    `pack files total size after: ${scaled(result.packBytesAfter)}`,
    `disk space ${result.dryRun ? "which would be " : ""}freed: ${scaled(result.freedBytes)}`,
    `loose objects also found in pack files: ${result.redundantLooseObjects}`,
  ]);
}
