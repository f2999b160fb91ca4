import { runGot } from "../../got/run.js";
import { DONE } from "../shared/exit-codes.js";
import { STOP_SIGNALS } from "../shared/signals.js";
import { packageVersion } from "../shared/version.js";

export async function run(_flags: never, args: string[]): Promise<number> {
  // Got's commands run synchronously, so a JavaScript signal handler could not run until they end. They are safe to
  // kill at any point, so the handlers are removed and a signal ends the process at once.
  for (const signal of STOP_SIGNALS) process.removeAllListeners(signal);
  await runGot(args, packageVersion);
  return DONE;
}
