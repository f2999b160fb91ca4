/** Times backups to OpenSSH's sshd on loopback. See docs/reference/performance.md. */
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { generateForge, plainCopy } from "./generate.js";
import { compare, gitbale, run } from "./measure.js";

const DELAY_MS = 20;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: "string", default: "5" },
    repositories: { type: "string", default: "200" },
    "night-rounds": { type: "string", default: "1" },
  },
});
const folder = mkdtempSync(join(tmpdir(), "gitbale-bench-"));
const servers = [];

async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  return port;
}

function written(name, text) {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

/** Returns an ssh command with the hosts `near` and `far`. Both sides keep OpenSSH's own choice of ciphers. */
async function startServers() {
  const [port, farPort] = [await freePort(), await freePort()];
  for (const name of ["host", "user"])
    execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", join(folder, name)]);
  const server = `ListenAddress 127.0.0.1:${port}\nHostKey ${folder}/host\nAuthorizedKeysFile ${folder}/user.pub
    StrictModes no\nUsePAM yes\nPidFile none\nSubsystem sftp internal-sftp\nForceCommand internal-sftp\n`;
  const client = `Host far\nPort ${farPort}\nHost *\nHostName 127.0.0.1\nPort ${port}\nHostKeyAlias loopback
    IdentityFile ${folder}/user\nIdentitiesOnly yes
    UserKnownHostsFile ${written("known_hosts", `loopback ${readFileSync(join(folder, "host.pub"))}`)}\n`;
  if (process.geteuid() === 0) mkdirSync("/run/sshd", { recursive: true });
  const sshd = String(execFileSync("sh", ["-c", "PATH=$PATH:/usr/sbin command -v sshd"])).trim();
  for (const [program, ...args] of [
    [sshd, "-D", "-e", "-f", written("sshd_config", server)],
    [process.execPath, join(import.meta.dirname, "delay.js"), farPort, port, DELAY_MS],
  ])
    servers.push(spawn(program, args, { stdio: "ignore" }));
  await sleep(1000);
  return `ssh -F ${written("ssh_config", client)}`;
}

try {
  const ssh = ["env", `GIT_SSH_COMMAND=${await startServers()}`];
  const row = (name, sides, rounds) =>
    console.log(`| ${name} | ${compare(sides, Number(rounds), folder).join(" | ")} |`);
  console.log("| job | gitbale | against | ratio | peak memory | |");
  for (const source of positionals) {
    const copy = plainCopy(resolve(source), join(mkdtempSync(join(folder, "source-")), "copy.git"));
    const ours = [...ssh, ...gitbale("backup", "-q", `sftp:near:${folder}/result`, copy)];
    row(
      "first backup, against a folder",
      { ours, theirs: gitbale("backup", "-q", "result", copy) },
      values.rounds,
    );
  }
  if (Number(values.repositories) > 0) {
    const forge = generateForge(join(folder, "forge"), Number(values.repositories));
    const night = (host) => gitbale("backup", "-q", `sftp:${host}:${folder}/store`, "--scan", forge);
    run([...ssh, ...night("near")], folder);
    row(
      `nothing new in ${values.repositories} repositories, ${DELAY_MS} ms away, against one request at a time`,
      { ours: [...ssh, ...night("far")], theirs: [...ssh, "GITBALE_SFTP_REQUESTS=1", ...night("far")] },
      values["night-rounds"],
    );
  }
} finally {
  await Promise.all(servers.map((server) => server.kill() && once(server, "exit")));
  rmSync(folder, { recursive: true });
}
