/** Times a backup over loopback HTTP, and counts what later ones transfer. See docs/reference/performance.md. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { git, plainCopy } from "./generate.js";
import { compare, gitbale, run } from "./measure.js";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: "string", default: "5" }, file: { type: "string", default: "README.md" } },
});
const folder = mkdtempSync(join(tmpdir(), "gitbale-bench-"));
const log = join(folder, "access.log");

async function startServer() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  // Through a pipe, the log is not held back.
  const config = `server.modules = ("mod_accesslog", "mod_setenv", "mod_alias", "mod_cgi")
    server.bind = "127.0.0.1"
    server.port = ${port}
    server.document-root = "${folder}"
    server.stream-response-body = 2
    accesslog.filename = "|cat >>${log}"
    accesslog.format = "%I %O"
    alias.url = ("" => "${String(git(".", "--exec-path")).trim()}/git-http-backend")
    cgi.assign = ("" => "")
    setenv.set-environment = ("GIT_PROJECT_ROOT" => "${folder}", "GIT_HTTP_EXPORT_ALL" => "1")\n`;
  writeFileSync(join(folder, "lighttpd.conf"), config);
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const server = spawn("lighttpd", ["-D", "-f", join(folder, "lighttpd.conf")], { stdio: "ignore", env });
  await sleep(1000);
  return { server, url: `http://127.0.0.1:${port}/served.git` };
}

/** The time of a run, and its bytes in both directions, headers included. */
async function transferOf(command) {
  await sleep(1500);
  writeFileSync(log, "");
  const { seconds } = run(command, folder);
  await sleep(1500);
  const sizes = readFileSync(log, "utf8").trim().split(/\s+/).map(Number);
  return { seconds, requests: sizes.length / 2, bytes: sizes.reduce((total, size) => total + size) };
}

const served = plainCopy(resolve(positionals[0]), join(folder, "served.git"));
const { server, url } = await startServer();
try {
  console.log("| first backup | gitbale | against | ratio | peak memory | |");
  const sides = {
    ours: gitbale("backup", "-q", "result", url),
    theirs: [
      "sh",
      "-c",
      `git clone -q --mirror ${url} result && git -C result bundle create -q bundle --all`,
    ],
    before: () => rmSync(join(folder, "cache"), { recursive: true, force: true }),
  };
  console.log(`| no bitmap | ${compare(sides, Number(values.rounds), folder).join(" | ")} |`);
  git(served, "repack", "-q", "-adb");
  console.log(`| bitmap | ${compare(sides, Number(values.rounds), folder).join(" | ")} |`);

  const again = gitbale("backup", "-q", "store", url);
  run(again, folder);
  const listing = await transferOf(again);
  console.log(
    `\nnothing new: ${listing.seconds.toFixed(2)} s, ${listing.requests} requests, ${listing.bytes} bytes`,
  );
  const work = join(folder, "work");
  git(folder, "clone", "-q", served, work);
  for (let night = 0; night < 3; night++) {
    appendFileSync(join(work, values.file), "one more line\n");
    git(work, "-c", "user.name=Bench", "-c", "user.email=bench@example.com", "commit", "-qam", "One line");
    git(work, "push", "-q");
    const { seconds, bytes } = await transferOf(again);
    console.log(`a one-line commit: ${seconds.toFixed(2)} s, ${bytes - listing.bytes} bytes beyond that`);
  }
} finally {
  server.kill();
  await once(server, "exit");
  rmSync(folder, { recursive: true });
}
