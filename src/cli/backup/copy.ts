import { counted, grouped, localTime, sized, table } from "../../base/core/format.js";
import { copy } from "../../store/copy/copy.js";
import type { Console } from "../shared/console.js";
import { throwFailures } from "../shared/failures.js";
import { storeNamed } from "../shared/standard-input.js";
import type { FlagsOf } from "./backup-commands.js";
import { recipientsOf } from "./recipients.js";

export async function run(flags: FlagsOf<"copy">, [from, to]: string[], console: Console): Promise<number> {
  const { name, snapshot, repair, identity: identities } = flags;
  const keys = { recipients: recipientsOf(flags), identities };
  const result = await copy({
    ...console.jobOptions,
    from: storeNamed(from),
    to,
    name,
    snapshot,
    repair,
    ...keys,
  });
  const { copied, present, repaired, addedBytes } = result;
  const code = await console.report(result, () => [
    ...repaired.map((file) => `repaired ${file}`),
    ...table(copied.map((each) => ["copied", each.id, localTime(each.time), each.name])),
    `${counted(copied.length, "snapshot")} copied, ${grouped(present)} there already${repair || repaired.length > 0 ? `, ${counted(repaired.length, "file")} repaired` : ""}; ${sized(addedBytes)} written`,
  ]);
  throwFailures(result.failures);
  return code;
}
