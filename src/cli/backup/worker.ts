import { GitbaleError } from "../../base/core/errors.js";
import { oneLine } from "../../base/core/format.js";
import { serveQueue } from "../../fleet/workers/queue-server.js";
import type { Console } from "../shared/console.js";
import { DONE } from "../shared/exit-codes.js";
import { queueOfEnvironment } from "../shared/queue.js";
import type { FlagsOf } from "./backup-commands.js";

export async function run(flags: FlagsOf<"worker">, _operands: string[], console: Console): Promise<number> {
  const { queue = queueOfEnvironment(), jobs } = flags;
  if (queue === undefined)
    throw new GitbaleError("USAGE", "name the queue with --queue redis://host:6379, or in GITBALE_QUEUE");
  // A log that cannot be written is no reason to stop working.
  const log = (line: string): unknown => console.report({}, () => [oneLine(line)]).catch(() => {});
  await serveQueue({
    ...console.jobOptions,
    queue,
    jobs,
    onReady: () => log("Waiting for jobs"),
    onNotice: (message) => console.warn(message),
    onOutcome({ kind, options }, outcome) {
      if ("error" in outcome)
        console.warn(`${kind} of ${oneLine(options.name)} failed: ${outcome.error.message}`);
      else
        log(`${kind} of ${options.name}: ${"verdict" in outcome.result ? outcome.result.verdict : "done"}`);
    },
  });
  return DONE;
}
