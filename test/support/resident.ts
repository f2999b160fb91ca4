/**
 * Starting Node and loading gitbale take ten times as long as a small command does. So tests that run many commands for
 * their output and their effect on files share one process.
 */
import { spawn } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { startAssistant } from "./assistant.js";
import { newFolder } from "./files.js";
import { gitbale } from "./gitbale.js";

const PROGRAM = join(import.meta.dirname, "resident-process.js");
const startResident = (pipes) => spawn(process.execPath, [PROGRAM, ...pipes], { stdio: "ignore" });

let askResident: ReturnType<typeof startAssistant> | undefined;

/**
 * As `gitbale`, but in the shared process, whose output goes to files. Use `gitbale` to test pipes, signals and what a
 * process remembers, such as secrets and connections. A command with input, or with a setting that Node reads as it
 * starts, gets a process of its own anyway.
 */
export function resident(args, options = {}) {
  const { cwd = process.cwd(), env = process.env, ...others } = options;
  if (Object.keys(others).length > 0 || env.NODE_OPTIONS || env.TZ !== process.env.TZ)
    return gitbale(args, options);
  askResident ??= startAssistant(startResident);
  const folder = newFolder();
  const [request, stdout, stderr] = ["request", "out", "err"].map((name) => join(folder, name));
  writeFileSync(request, JSON.stringify({ args: args.map(String), cwd, env, stdout, stderr }));
  const status = askResident(request);
  const [bytes, err] = [readFileSync(stdout), readFileSync(stderr, "utf8")];
  if (!Number.isNaN(status)) return { status, bytes, out: String(bytes), err };
  askResident = undefined;
  throw new Error(`gitbale ${args.join(" ")} crashed:\n${err}`);
}
