import { pack } from "../../upkeep/pack.js";
import type { Console } from "../shared/console.js";

interface Flags {
  repository?: string;
  all?: boolean;
  "ref-deltas"?: boolean;
  exclude?: string[];
}

export async function run(
  { repository, all, exclude, "ref-deltas": refDeltas }: Flags,
  refs: string[],
  console: Console,
): Promise<number> {
  const result = await pack({ ...console.jobOptions, repository, refs, exclude, all, refDeltas });
  const name = result.pack.slice("pack-".length);
  return console.report(result, () => [`Wrote ${name}`, `Indexed ${name}`]);
}
