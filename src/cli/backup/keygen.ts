import { keygen } from "../../store/keygen.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf } from "./backup-commands.js";

export async function run(
  { output, store }: FlagsOf<"keygen">,
  _operands: string[],
  console: Console,
): Promise<number> {
  const result = await keygen({ ...console.jobOptions, output, store });
  const code = await console.report(result, () => []);
  if (console.json) return code;
  console.remark(
    `The secret key is in ${result.files.join(" and ")}. Each backup needs the public key, with --recipient or in a --recipients-file.`,
  );
  await console.print([result.publicKey]);
  return code;
}
