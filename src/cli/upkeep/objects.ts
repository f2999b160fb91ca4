import { GitbaleError } from "../../base/core/errors.js";
import { listObjects } from "../../upkeep/objects.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf } from "./upkeep-commands.js";

const KINDS = ["reachable", "unreachable", "duplicates"] as const;

export async function run(flags: FlagsOf<"objects">, _operands: string[], console: Console): Promise<number> {
  const [only, other] = KINDS.filter((kind) => flags[kind]);
  if (other) throw new GitbaleError("USAGE", `--${only} and --${other} cannot be used together`);
  const result = await listObjects({ ...console.jobOptions, repository: flags.repository, only });
  return console.report(result, () => result.objects.map(({ id, type, size }) => `${id} ${type} ${size}`));
}
