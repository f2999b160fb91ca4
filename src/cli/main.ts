import { constants } from "node:os";
import { GitbaleError, hasCode, toGitbaleError } from "../base/core/errors.js";
import { nodeFs, unlessItFails } from "../base/fs/file-system.js";
import { exactArguments } from "../base/fs/invocation.js";
import { zoneOfFile } from "../base/fs/time-zone.js";
import { COMMANDS } from "./commands.js";
import { type Invocation, parseCommandLine } from "./parser.js";
import { Console, isTerminal } from "./shared/console.js";
import { exitCodeOf } from "./shared/exit-codes.js";
import { STOP_SIGNALS } from "./shared/signals.js";

/** Runs one command line and returns its exit code. */
export function main(args: string[]): Promise<number> {
  return runProgram(args, async (output, interruption) => {
    if (args.length === 0) return (await import("./help.js")).remind();
    // The scripts that users have installed call it by this name.
    if (args[0] === "--get-yargs-completions")
      return (await import("./completions.js")).complete(args.slice(1), output.console);
    const invocation = parseCommandLine(exactArguments(args), COMMANDS);
    output.console = new Console(invocation.flags, interruption.signal, invocation.defaulted);
    return runCommand(invocation, output.console, interruption);
  });
}

export function remoteHelper(args: string[]): Promise<number> {
  return runProgram([], async ({ console }) =>
    (await import("./remote-helper/remote-helper.js")).run(exactArguments(args), console),
  );
}

export async function exitWith(code: number): Promise<void> {
  process.exitCode = code;
  if (code <= 128) return;
  // After a signal, a stalled reader must not keep us alive. A call that hangs on a named pipe would block even `exit`.
  await new Promise((resolve) => setTimeout(resolve, 50));
  if (process.getActiveResourcesInfo().includes("FSReqCallback")) process.kill(process.pid, code - 128);
  process.exit(code);
}

/** Turns signals and errors into an exit code. `body` may put another console in place once it knows the flags. */
async function runProgram(
  args: string[],
  body: (output: { console: Console }, interruption: AbortController) => Promise<number>,
): Promise<number> {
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
  const output = { console: new Console({ json: args.includes("--json") }, interruption.signal) };
  try {
    return await body(output, interruption);
  } catch (caught) {
    const failure = toGitbaleError(caught);
    const error = signalNumber
      ? Object.assign(interruption.signal.reason, { findings: failure.findings })
      : failure;
    // The reader went away, and says why itself if that was a failure.
    if (hasCode(error.cause, "EPIPE")) return 128 + constants.signals.SIGPIPE;
    output.console.fail(error);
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
