/**
 * Starting a program takes time by the size of the process that starts it, and the tests start Git thousands of
 * times. So a small shell does it for them, asked and answering through named pipes.
 */
import { execFileSync, spawn } from "node:child_process";
import { mkdtempSync, openSync, readFileSync, readSync, rmSync, writeFileSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

function startShell() {
  const folder = mkdtempSync(join(tmpdir(), "launcher-"));
  const pipes = ["requests", "replies"].map((name) => join(folder, name));
  execFileSync("mkfifo", pipes);
  // It ends when this process does, as its requests then end.
  const loop = 'exec 3<"$1" 4>"$2"; while read -r script <&3; do (. "$script") 3<&- 4>&-; echo $? >&4; done';
  spawn("sh", ["-c", loop, "-", ...pipes], {
    stdio: "ignore",
    cwd: "/",
    env: { PATH: process.env.PATH },
  }).unref();
  const shell = { requests: openSync(pipes[0], "w"), replies: openSync(pipes[1], "r") };
  rmSync(folder, { recursive: true });
  return shell;
}

let shell: ReturnType<typeof startShell> | undefined;
const quoted = (word) => `'${String(word).replaceAll("'", "'\\''")}'`;

/** As `execFileSync`: returns the output, or throws with the error output in the message. */
export function launch(program, args, { cwd = process.cwd(), input = "", env = process.env } = {}) {
  shell ??= startShell();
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
  writeSync(shell.requests, `${script}\n`);
  const reply = Buffer.alloc(8);
  const status = Number.parseInt(reply.toString("latin1", 0, readSync(shell.replies, reply)), 10);
  if (status === 0) return readFileSync(stdout);
  throw Object.assign(new Error(`Command failed: ${program} ${args.join(" ")}\n${readFileSync(stderr)}`), {
    status,
  });
}
