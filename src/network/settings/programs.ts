/** Starts ssh, credential helpers and askpass programs. */
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { isatty } from "node:tty";
import { isMainThread } from "node:worker_threads";
import { KiB } from "../../base/core/limits.js";
import { unlessAborted } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";
import { isSwitchedOn } from "../../repository/config/config-sources.js";
import { timeoutMs } from "./timeouts.js";

const KEPT_OUTPUT = 64 * KiB;
const NO_PROMPTS = { GIT_TERMINAL_PROMPT: "0", GCM_INTERACTIVE: "never", SSH_ASKPASS_REQUIRE: "never" };

/**
 * Whether a program may prompt on the terminal. On a worker thread it may not, since several prompts could come at
 * once.
 */
export function canPrompt(job: Job): boolean {
  return canUseTerminal(job) && isatty(0);
}

/** Like `canPrompt`, even if standard input is a pipe, as it is in `git-remote-bale`. ssh prompts through /dev/tty. */
export function canUseTerminal(job: Job): boolean {
  const isAllowed = isSwitchedOn("GIT_TERMINAL_PROMPT", job.setting("GIT_TERMINAL_PROMPT") ?? "true");
  return isAllowed && isMainThread && isatty(2);
}

/** The arguments that run `command` in a shell, with `args` appended. The shell does not interpret `args`. */
export function throughShell(command: string, args: string[]): string[] {
  return ["sh", "-c", `${command} "$@"`, "sh", ...args];
}

/**
 * A running child process that gets the job's settings as its environment, and cannot prompt unless `canPrompt` allows
 * it.
 */
export class Program {
  readonly child: ChildProcessWithoutNullStreams;
  /** Resolves to the exit code, or to `null` if the program was killed or could not be started. */
  readonly ended: Promise<number | null>;
  /** The last 64 KiB of the program's standard error. */
  stderr = "";
  startFailure: Error | undefined;
  /** A detached program has no controlling terminal, so it cannot prompt through /dev/tty. */
  readonly #isDetached: boolean;

  constructor(
    job: Job,
    [program, ...args]: string[],
    variables: NodeJS.ProcessEnv = {},
    mayPrompt = canPrompt(job),
  ) {
    this.#isDetached = !mayPrompt && process.platform !== "win32";
    const env = { ...job.settings, ...(mayPrompt ? {} : NO_PROMPTS), ...variables };
    const child = spawn(program, args, { env, detached: this.#isDetached, windowsHide: true });
    this.child = child;
    child.stdin.on("error", () => {});
    child.stderr.on("data", (bytes: Buffer) => {
      this.stderr = (this.stderr + bytes).slice(-KEPT_OUTPUT);
    });
    this.ended = new Promise((resolve) => {
      // A daemon that the program has started, such as ssh's ControlMaster, may hold the pipes open and so delay
      // `close`.
      child.on("exit", (code) => {
        const timer = setTimeout(resolve, 100, code);
        child.on("close", () => clearTimeout(timer));
      });
      child.on("close", resolve);
      child.on("error", (error) => {
        this.startFailure = error;
        resolve(null);
      });
    });
  }

  stop(): void {
    const { child } = this;
    for (const stream of [child.stdin, child.stdout, child.stderr]) stream.destroy();
    child.unref();
    if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
    try {
      process.kill(this.#isDetached ? -child.pid : child.pid);
    } catch {
      // The program has ended since the check above.
    }
  }
}

export interface ProgramOutcome {
  /** The exit code, or `null` if the program was killed, could not be started or timed out. */
  code: number | null;
  output: string;
  stderr: string;
}

/**
 * Runs a program with `input` on its standard input and collects its output, which must be short. Stops the program at
 * the timeout.
 */
export async function runProgram(
  job: Job,
  command: string[],
  input: string,
  variables?: NodeJS.ProcessEnv,
): Promise<ProgramOutcome> {
  const timeout = timeoutMs(job);
  const program = new Program(job, command, variables);
  let output = "";
  let timer: NodeJS.Timeout | undefined;
  program.child.stdout.setEncoding("utf8").on("data", (text: string) => {
    if (output.length < KEPT_OUTPUT) output += text;
  });
  program.child.stdin.end(input);
  const late = new Promise<"late">((resolve) => {
    timer = setTimeout(resolve, timeout, "late");
  });
  try {
    const code = await unlessAborted(Promise.race([program.ended, late]), job.signal);
    if (code === "late") return { code: null, output: "", stderr: "it gave no answer in time" };
    return { code, output, stderr: program.startFailure?.message ?? program.stderr };
  } finally {
    clearTimeout(timer);
    program.stop();
  }
}
