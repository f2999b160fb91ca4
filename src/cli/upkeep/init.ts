import { init } from "../../upkeep/init.js";
import type { Console } from "../shared/console.js";
import { DONE } from "../shared/exit-codes.js";
import type { FlagsOf } from "./upkeep-commands.js";

export async function run(
  { hash, branch }: FlagsOf<"init">,
  [path]: string[],
  console: Console,
): Promise<number> {
  await init(path, { ...console.jobOptions, hash, branch });
  return DONE;
}
