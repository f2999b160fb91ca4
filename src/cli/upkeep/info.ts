import { scaled } from "../../base/core/format.js";
import { withoutSecrets } from "../../network/settings/remote-url.js";
import { info } from "../../upkeep/info.js";
import type { Console } from "../shared/console.js";
import { oneRepository } from "../shared/repository-operands.js";
import type { FlagsOf } from "./upkeep-commands.js";

export async function run(flags: FlagsOf<"info">, operands: string[], console: Console): Promise<number> {
  const repository = oneRepository(flags.repository, operands);
  const result = await info({ ...console.jobOptions, repository });
  const { author, packs, looseObjects } = result;
  const remotes = result.remotes.flatMap(({ name, fetch, send }) =>
    fetch === send
      ? [`remote "${name}": ${withoutSecrets(fetch)}`]
      : [
          `remote "${name}" (fetch): ${withoutSecrets(fetch)}`,
          `remote "${name}" (send): ${withoutSecrets(send)}`,
        ],
  );
  return console.report(result, () => [
    `repository: ${result.repository}`,
    ...(author ? [`default author: ${author}`] : []),
    ...remotes,
    `hashing algorithm: ${result.hash}`,
    `pack files: ${packs}`,
    ...(packs > 0
      ? [`packed objects: ${result.packedObjects}`, `packed total size: ${scaled(result.packedBytes)}`]
      : []),
    `loose objects: ${looseObjects}`,
    ...(looseObjects > 0 ? [`loose total size: ${scaled(result.looseBytes)}`] : []),
    `ref storage: ${result.refFormat}`,
    `refs: ${result.refs}`,
    ...result.alternates.map((path) => `alternate: ${path}`),
  ]);
}
