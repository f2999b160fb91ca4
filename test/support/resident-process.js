/** The process behind `resident.ts`. It runs the built `main` for one request after another. */
import { once } from "node:events";
import { closeSync, openSync, readFileSync, readSync, writeSync } from "node:fs";
import { main } from "../../dist/cli/main.js";

const [requests, replies] = [openSync(process.argv[2], "r"), openSync(process.argv[3], "w")];

/** Makes a file standard output or standard error. A file that is opened gets the lowest free descriptor. */
function redirect(fd, path) {
  closeSync(fd);
  if (openSync(path, "w") !== fd) throw new Error(`descriptor ${fd} was taken`);
}

async function run({ args, cwd, env, stdout, stderr }) {
  redirect(1, stdout);
  redirect(2, stderr);
  process.chdir(cwd);
  for (const name of Object.keys(process.env)) if (!(name in env)) delete process.env[name];
  Object.assign(process.env, env);
  const status = await main(args);
  // A command is over only when its process would end, so what it leaves running hangs the test here too.
  setImmediate(() => {});
  await once(process, "beforeExit");
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"]) process.removeAllListeners(signal);
  process.stderr.removeAllListeners("error");
  return status;
}

const line = Buffer.alloc(4096);
for (let length = readSync(requests, line); length > 0; length = readSync(requests, line)) {
  const request = JSON.parse(readFileSync(line.subarray(0, length - 1), "utf8"));
  writeSync(replies, `${await run(request)}\n`);
}
