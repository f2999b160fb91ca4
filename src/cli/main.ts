import { constants } from "node:os";
import { GitbaleError, hasCode, toGitbaleError } from "../base/core/errors.js";
import { unlessItFails } from "../base/fs/file-system.js";
import { exactArguments } from "../base/fs/invocation.js";
import { zoneOfFile } from "../base/fs/time-zone.js";
import { nodeFs } from "../base/jobs/job.js";
import { COMMANDS } from "./commands.js";
import { type Invocation, parseCommandLine } from "./parser.js";
import { Console, isTerminal } from "./shared/console.js";
import { exitCodeOf } from "./shared/exit-codes.js";

const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;

/** Runs one command line and returns its exit code. */
export async function main(args: string[]): Promise<number> {
  const interruption = new AbortController();
  let signalNumber = 0;
  // Only once: a second signal ends the process at once, without clean-up.
  for (const signal of STOP_SIGNALS) {
    process.once(signal, () => {
      signalNumber = constants.signals[signal];
      interruption.abort(new GitbaleError("ABORTED", "interrupted"));
    });
  }
  const zone = unlessItFails(() => zoneOfFile(nodeFs));
  if (zone) process.env.TZ = zone;
  process.stderr.on("error", () => {});
  let console = new Console({ json: args.includes("--json") }, interruption.signal);
  try {
    if (args.length === 0) return (await import("./help.js")).remind();
    // The scripts that users have installed call it by this name.
    if (args[0] === "--get-yargs-completions")
      return await (await import("./completions.js")).complete(args.slice(1), console);
    const invocation = parseCommandLine(exactArguments(args), COMMANDS);
    console = new Console(invocation.flags, interruption.signal);
    return await runCommand(invocation, console, interruption);
  } catch (caught) {
    const error = signalNumber ? interruption.signal.reason : toGitbaleError(caught);
    // The reader went away, and says why itself if that was a failure.
    if (hasCode(error.cause, "EPIPE")) return 128 + constants.signals.SIGPIPE;
    console.fail(error);
    return signalNumber ? 128 + signalNumber : exitCodeOf(error.code);
  }
}

async function runCommand(
  { command, flags, operands }: Invocation,
  console: Console,
  interruption: AbortController,
): Promise<number> {
  const { run } = await command.load();
  const body = (): Promise<number> => run(flags as never, operands, console);
  if (!command.isPaged || flags["no-pager"] || flags.json || flags.version || !isTerminal(1)) return body();
  const { paged } = await import("./pager/pager.js");
  // What `--from` names may have come from anywhere, so its config never chooses the pager.
  const readsRepository = command.options.repository !== undefined && flags.from === undefined;
  const path = flags.repository as string | undefined;
  return paged(console, readsRepository ? { path } : undefined, interruption, body);
}
