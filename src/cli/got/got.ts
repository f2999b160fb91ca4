import { runGot } from "../../got/run.js";
import { DONE } from "../shared/exit-codes.js";
import { STOP_SIGNALS } from "../shared/signals.js";
import { packageVersion } from "../shared/version.js";

export async function run(_flags: never, args: string[]): Promise<number> {
  // These commands never pause for a handler to run. They are safe to kill at any point, so a signal does just that.
  for (const signal of STOP_SIGNALS) process.removeAllListeners(signal);
  await runGot(args, packageVersion);
  return DONE;
}
