import { counted, grouped } from "../../base/core/format.js";
import { check } from "../../repository/integrity/check.js";
import type { Console } from "../shared/console.js";
import { oneRepository } from "../shared/repository-operands.js";
import type { FlagsOf } from "./bundle-commands.js";

export async function run(flags: FlagsOf<"check">, operands: string[], console: Console): Promise<number> {
  const repository = oneRepository(flags.repository, operands);
  const result = await check({ ...console.jobOptions, repository });
  const { refs, objects, reachable, skipped } = result;
  const verdict = skipped.length > 0 ? "good but for the skipped refs" : "good";
  return console.report(result, () => [
    `${result.repository}: ${verdict} (${counted(refs, "ref")}, ${counted(objects, "object")}, ${grouped(reachable)} reachable)`,
  ]);
}
