import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, readdirSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, vi } from "vitest";
import { fileOf, newFolder, noise } from "./files.js";
import { Repo } from "./git.js";
import { start } from "./gitbale.js";
import { freePort } from "./servers.js";

/** Runs `rclone serve KIND` for the folder `root` on loopback. `kill` ends it, and `start` brings it back. */
export async function serveWithRclone(kind, root, ...flags) {
  const port = await freePort();
  const args = ["serve", kind, root, `--addr=127.0.0.1:${port}`, ...flags];
  const env = { PATH: process.env.PATH, HOME: newFolder(), RCLONE_CONFIG: fileOf("", "rclone.conf") };
  let child: ChildProcess;
  const launch = () =>
    new Promise((resolve, reject) => {
      let log = "";
      child = spawn("rclone", args, { env, stdio: ["ignore", "ignore", "pipe"] });
      child.stderr.on("data", (more) => {
        log += more;
        if (log.includes(`127.0.0.1:${port}`)) resolve();
      });
      child.on("close", () => reject(new Error(`rclone ended after printing: ${log}`)));
    });
  await launch();
  return { port, start: launch, kill: () => child.kill("SIGKILL") && once(child, "close") };
}

export const obscured = (password) =>
  String(spawnSync("rclone", ["obscure", password, "--config", ""]).stdout).trim();

/** Writes a config with these remotes, and returns its path. */
export function rcloneConfig(remotes) {
  const section = ([name, options]) =>
    [`[${name}]`, ...Object.entries(options).map(([key, value]) => `${key} = ${value}`), ""].join("\n");
  return fileOf(Object.entries(remotes).map(section).join("\n"), "rclone.conf");
}

export const webdavAt = (port) => ({
  type: "webdav",
  url: `http://127.0.0.1:${port}`,
  pacer_min_sleep: "0s",
});

function useRemotes(remotes) {
  const before = process.env.RCLONE_CONFIG;
  process.env.RCLONE_CONFIG = rcloneConfig(remotes);
  return () => Object.assign(process.env, { RCLONE_CONFIG: before });
}

/** For `remote-stores.ts`: a remote that is this machine's disk. */
export const startLocalRemote = () => ({
  addressOf: (folder) => `rclone:my disk:${folder}`,
  stop: useRemotes({ "my disk": { type: "local" } }),
});

/** For `remote-stores.ts`: a WebDAV server. It caches listings, so its files are reached only through it. */
export async function startWebdavRemote() {
  const server = await serveWithRclone("webdav", newFolder());
  const restore = useRemotes({ dav: webdavAt(server.port) });
  let count = 0;
  return { newAddress: () => `rclone:dav:store ${count++}`, stop: () => restore() && server.kill() };
}

/** An environment with these remotes, whose `rclone` records each of its `starts`. */
export function watchedRclone(remotes, variables = {}) {
  const log = fileOf("", "starts");
  const script = `#!/bin/sh\necho "$$ $RCLONE_RC_PASS $*" >>'${log}'\nPATH=\${PATH#*:} exec rclone "$@"\n`;
  const program = fileOf(script, "rclone");
  chmodSync(program, 0o755);
  const PATH = `${dirname(program)}:${process.env.PATH}`;
  const starts = () =>
    Array.from(readFileSync(log, "utf8").matchAll(/^(\d+) (\w*) (.*)$/gm), ([, pid, password, args]) => ({
      pid: Number(pid),
      password,
      args,
      socket: /--rc-addr=(\S+)/.exec(args)?.[1],
    }));
  return { env: { ...process.env, PATH, RCLONE_CONFIG: rcloneConfig(remotes), ...variables }, starts };
}

/** A process that has ended but was not waited for does not count. */
export const isRunning = (pid) =>
  /^[^Z]/.test(String(spawnSync("ps", ["-o", "stat=", "-p", String(pid)]).stdout).trim());

/** Starts a backup to a store whose files lie in `folder`, and returns in the middle of its bundle's upload. */
export async function slowBackup({ store, folder, env }, options = {}) {
  const repo = Repo.init();
  repo.commit("large", { large: noise(3_000_000) });
  const run = start(["backup", "-q", store, repo.path], {
    env: { ...env, RCLONE_BWLIMIT: "2M" },
    ...options,
  });
  onTestFinished(() => void run.child.kill("SIGKILL"));
  const sizeOf = (name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size;
  const files = () => readdirSync(folder, { recursive: true });
  const isPartial = (name) => sizeOf(name) > 100_000 && sizeOf(name) < 3_000_000;
  await vi.waitFor(() => expect(files().some(isPartial)).toBe(true), { timeout: 30_000, interval: 10 });
  return { ...run, files, repository: repo.path };
}
