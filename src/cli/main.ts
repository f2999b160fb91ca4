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
    // The completion scripts that users have already installed pass this flag, so its name must stay.
    if (args[0] === "--get-yargs-completions")
      return (await import("./completions.js")).complete(args.slice(1), output.console);
    const invocation = parseCommandLine(exactArguments(args), COMMANDS);
    const { flags, defaulted } = invocation;
    const file = flags.help ? undefined : (flags["passphrase-file"] as string | undefined);
    const passphrase =
      file === undefined ? undefined : (await import("./shared/passphrase.js")).readPassphraseFile(file);
    output.console = new Console({ ...flags, passphrase }, interruption.signal, defaulted);
    return runCommand(invocation, output.console, interruption);
  });
}

/** Runs `git-remote-bale` and returns its exit code. */
export function remoteHelper(args: string[]): Promise<number> {
  return runProgram([], async ({ console }) =>
    (await import("./remote-helper/remote-helper.js")).run(exactArguments(args), console),
  );
}

/**
 * Sets the exit code. A code above 128 stands for a signal, and also ends the process without waiting for pending work.
 */
export async function exitWith(code: number): Promise<void> {
  process.exitCode = code;
  if (code <= 128) return;
  // After a signal the process must end, even if the program that reads its output has stalled. `process.exit` itself
  // blocks while a file system call hangs on a named pipe. In that case the process sends itself the signal again.
  await new Promise((resolve) => setTimeout(resolve, 50));
  if (process.getActiveResourcesInfo().includes("FSReqCallback")) process.kill(process.pid, code - 128);
  process.exit(code);
}

/**
 * Runs `body`, and turns signals and errors into an exit code. `body` may replace `output.console` once it has parsed
 * the flags.
 */
async function runProgram(
  args: string[],
  body: (output: { console: Console }, interruption: AbortController) => Promise<number>,
): Promise<number> {
  const interruption = new AbortController();
  let signalNumber = 0;
  // Each handler runs only once, so the same signal a second time ends the process at once, without clean-up.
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
    // The program that reads gitbale's output, such as `head`, has closed the pipe. Nothing is printed, since that
    // program reports any failure of its own.
    if (hasCode(error.cause, "EPIPE")) return 128 + constants.signals.SIGPIPE;
    output.console.fail(error);
    return signalNumber ? 128 + signalNumber : exitCodeOf(error.code);
  } finally {
    await output.console.jobOptions.runConnections?.close();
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
  // A source that `--from` names may be untrusted, so only the config of a local repository may choose the pager.
  const readsRepository = command.options.repository !== undefined && flags.from === undefined;
  const path = flags.repository as string | undefined;
  return paged(console, readsRepository ? { path } : undefined, interruption, body);
}
