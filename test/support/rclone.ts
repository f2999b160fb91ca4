import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { fileOf, newFolder } from "./files.js";
import { freePort } from "./servers.js";

/** Runs `rclone serve KIND` for the folder `root` on loopback. `kill` ends it, and `start` brings it back. */
export async function serveWithRclone(kind, root, ...flags) {
  const port = await freePort();
  const args = ["serve", kind, root, `--addr=127.0.0.1:${port}`, ...flags];
  const env = { PATH: process.env.PATH, HOME: newFolder(), RCLONE_CONFIG: fileOf("", "rclone.conf") };
  let child: ChildProcess;
  const start = () =>
    new Promise((resolve, reject) => {
      let log = "";
      child = spawn("rclone", args, { env, stdio: ["ignore", "ignore", "pipe"] });
      child.stderr.on("data", (more) => {
        log += more;
        if (log.includes(`127.0.0.1:${port}`)) resolve();
      });
      child.on("close", () => reject(new Error(`rclone ended after printing: ${log}`)));
    });
  await start();
  return { port, start, kill: () => child.kill("SIGKILL") && once(child, "close") };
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
