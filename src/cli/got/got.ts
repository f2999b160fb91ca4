import { runGot } from "../../got/run.js";
import { DONE } from "../shared/exit-codes.js";
import { STOP_SIGNALS } from "../shared/signals.js";
import { packageVersion } from "../shared/version.js";

export async function run(_flags: never, args: string[]): Promise<number> {
  // Got's commands run synchronously, so a signal handler would not get its turn. They are safe to kill at any point,
  // so signals get their default action back.
  for (const signal of STOP_SIGNALS) process.removeAllListeners(signal);
  await runGot(args, packageVersion);
  return DONE;
}
