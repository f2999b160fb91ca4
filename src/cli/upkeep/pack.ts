import { pack } from "../../upkeep/pack.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf } from "./upkeep-commands.js";

export async function run(
  { repository, all, exclude, "ref-deltas": refDeltas }: FlagsOf<"pack">,
  refs: string[],
  console: Console,
): Promise<number> {
  const result = await pack({ ...console.jobOptions, repository, refs, exclude, all, refDeltas });
  const name = result.pack.slice("pack-".length);
  return console.report(result, () => [`Wrote ${name}`, `Indexed ${name}`]);
}
