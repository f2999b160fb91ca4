/** Shows long output through a pager, as Git does. */
import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { GitbaleError } from "../../base/core/errors.js";
import type { Console, Diversion } from "../shared/console.js";
import { DONE } from "../shared/exit-codes.js";
import { DEFAULT_PAGER, pagerCommand, type ReadRepository } from "./pager-command.js";

/** The signals that the terminal sends to both the pager and gitbale. */
const KEYBOARD_SIGNALS = ["SIGINT", "SIGQUIT"] as const;
/** A shell's exit codes for a program that it could not start. */
const NOT_STARTED = [126, 127];

/** Runs a command with its output in the pager, and returns once the user has quit the pager. */
export async function paged(
  console: Console,
  read: ReadRepository | undefined,
  interruption: AbortController,
  run: () => Promise<number>,
): Promise<number> {
  const command = await pagerCommand(read);
  if (command === undefined) return run();
  let pager: Pager | undefined;
  let wasQuit = false;
  // Quitting the pager aborts the command. Otherwise a search could run on for a long time, until its next write showed
  // that nobody is reading.
  const onQuit = (): void => {
    wasQuit = true;
    interruption.abort(new GitbaleError("ABORTED", "the pager was closed"));
  };
  console.divert(async () => {
    pager = await startPager(command, onQuit);
    if (!pager && command !== DEFAULT_PAGER) console.warn(`the pager '${command}' could not be started`);
    return pager?.write;
  });
  const close = async (): Promise<void> => {
    const status = (await pager?.close()) ?? 0;
    if (NOT_STARTED.includes(status))
      throw new GitbaleError("IO", `the pager '${command}' could not be started; --no-pager does without it`);
    // A status above 128 gets no warning. It is how a shell reports a signal, such as the user's Ctrl-C.
    if (status > 0 && status < 128)
      console.warn(`the pager '${command}' ended with ${status}; --no-pager does without it`);
  };
  try {
    return await run();
  } catch (error) {
    // Quitting the pager early is no error. Any other failure, such as damage, is still reported.
    if (wasQuit && (error as GitbaleError).code === "ABORTED") return DONE;
    throw error;
  } finally {
    await close().finally(() => console.endDiversion());
  }
}

interface Pager {
  write: Diversion;
  /** Ends the pager's input, waits for the user to quit the pager, and returns its exit code. */
  close(): Promise<number | null>;
}

/** Returns `undefined` if the pager cannot be started. `onQuit` is called when the pager stops reading. */
async function startPager(command: string, onQuit: () => void): Promise<Pager | undefined> {
  let child: ChildProcess;
  try {
    child = launch(command);
    await once(child, "spawn");
  } catch {
    return undefined;
  }
  // gitbale must outlive the pager, so it ignores keyboard signals and passes SIGTERM on. Otherwise the pager and the
  // user's shell would fight over the terminal.
  const stay = (): void => {};
  const passOn = (): void => void child.kill();
  for (const signal of KEYBOARD_SIGNALS) process.on(signal, stay);
  process.on("SIGTERM", passOn);
  const ended = once(child, "exit").then(() => {
    for (const signal of KEYBOARD_SIGNALS) process.off(signal, stay);
    process.off("SIGTERM", passOn);
    onQuit();
    return child.exitCode;
  });
  child.stdin?.on("error", onQuit);
  return {
    write: (bytes) =>
      new Promise((taken) =>
        child.stdin?.write(bytes, (error) => {
          if (error) onQuit();
          taken();
        }),
      ),
    close() {
      child.stdin?.end();
      return ended;
    },
  };
}

/**
 * Starts the pager. A command of plain words is started without a shell, so that a missing program is noticed before
 * any output is lost.
 */
function launch(command: string): ChildProcess {
  const options: SpawnOptions = {
    stdio: ["pipe", "inherit", "inherit"],
    env: { LESS: "FRX", LV: "-c", ...process.env },
  };
  const [program, ...args] = command.split(/ +/);
  if (/^[\w/.,+= -]+$/.test(command) && !program.includes("=")) return spawn(program, args, options);
  // The `trap` makes the shell that runs the pager survive a Ctrl-C that is meant for the pager.
  const prelude = process.platform === "win32" ? "" : "trap : INT QUIT; ";
  return spawn(prelude + command, { ...options, shell: true });
}
