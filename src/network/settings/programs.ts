/** Starts the programs that the user has named for reaching servers. */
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

/** Whether somebody is there to answer a prompt. Those of several threads would get in each other's way. */
export function canPrompt(job: Job): boolean {
  const isAllowed = isSwitchedOn("GIT_TERMINAL_PROMPT", job.setting("GIT_TERMINAL_PROMPT") ?? "true");
  return isAllowed && isMainThread && isatty(0) && isatty(2);
}

/** The arguments that run a shell's command line with `args` after it, which the shell does not read. */
export function throughShell(command: string, args: string[]): string[] {
  return ["sh", "-c", `${command} "$@"`, "sh", ...args];
}

export class Program {
  readonly child: ChildProcessWithoutNullStreams;
  /** Its exit code, or `null` if it was killed or could not be started. */
  readonly ended: Promise<number | null>;
  /** The end of its standard error. */
  stderr = "";
  startFailure: Error | undefined;
  /** In a session of its own it has no terminal to ask on. */
  readonly #isDetached: boolean;

  constructor(job: Job, [program, ...args]: string[], variables: NodeJS.ProcessEnv = {}) {
    this.#isDetached = !canPrompt(job) && process.platform !== "win32";
    const env = { ...job.settings, ...(canPrompt(job) ? {} : NO_PROMPTS), ...variables };
    const child = spawn(program, args, { env, detached: this.#isDetached, windowsHide: true });
    this.child = child;
    child.stdin.on("error", () => {});
    child.stderr.on("data", (bytes: Buffer) => {
      this.stderr = (this.stderr + bytes).slice(-KEPT_OUTPUT);
    });
    this.ended = new Promise((resolve) => {
      // A daemon that it has started, such as ssh's master, may hold its pipes for long after.
      child.on("exit", (code) => setTimeout(resolve, 100, code));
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
      // It has just ended.
    }
  }
}

export interface ProgramOutcome {
  /** `null` also if it took too long. */
  code: number | null;
  output: string;
  stderr: string;
}

/** For a short exchange. */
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
