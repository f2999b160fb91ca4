/**
 * Starting a program takes time by the size of the process that starts it, and the tests start Git thousands of
 * times. So a small shell does it for them, asked and answering through named pipes.
 */
import { spawn } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startAssistant } from "./assistant.js";

const LOOP = 'exec 3<"$1" 4>"$2"; while read -r script <&3; do (. "$script") 3<&- 4>&-; echo $? >&4; done';
const startShell = (pipes) =>
  spawn("sh", ["-c", LOOP, "-", ...pipes], { stdio: "ignore", cwd: "/", env: { PATH: process.env.PATH } });

let askShell: ReturnType<typeof startAssistant> | undefined;
const quoted = (word) => `'${String(word).replaceAll("'", "'\\''")}'`;

/** As `execFileSync`: returns the output, or throws with the error output in the message. */
export function launch(program, args, { cwd = process.cwd(), input = "", env = process.env } = {}) {
  askShell ??= startAssistant(startShell);
  const [script, stdin, stdout, stderr] = ["script", "in", "out", "err"].map((name) =>
    join(tmpdir(), `launch-${name}`),
  );
  const settings = Object.entries(env)
    .filter(([name]) => /^[A-Za-z_]\w*$/.test(name))
    .map(([name, value]) => `${name}=${quoted(value)}`);
  // Cutting a file short makes ext4 write it out, so each is made anew.
  for (const path of [script, stdin, stdout, stderr]) rmSync(path, { force: true });
  writeFileSync(stdin, input);
  const redirected = `exec <${quoted(stdin)} >${quoted(stdout)} 2>${quoted(stderr)}`;
  writeFileSync(
    script,
    `${redirected}\nexport ${settings.join(" ")}\ncd -P ${quoted(cwd)} && exec ${[program, ...args].map(quoted).join(" ")}\n`,
  );
  const status = askShell(script);
  if (status === 0) return readFileSync(stdout);
  throw Object.assign(new Error(`Command failed: ${program} ${args.join(" ")}\n${readFileSync(stderr)}`), {
    status,
  });
}
