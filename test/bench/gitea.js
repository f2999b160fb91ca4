import { execFileSync, spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { userInfo } from "node:os";
import { join } from "node:path";

export const hasGitea = () => spawnSync("gitea", ["--version"]).status === 0;

/** Starts an empty Gitea with its usual page size, behind a proxy that counts the requests. */
export async function startGitea(folder, { freePort, serve }) {
  const port = await freePort();
  let requests = 0;
  const proxy = createServer((incoming, reply) => {
    requests++;
    const { url: path, method, headers } = incoming;
    const passOn = (answer) => answer.pipe(reply.writeHead(answer.statusCode, answer.headers));
    incoming.pipe(
      request({ host: "127.0.0.1", port, path, method, headers }, passOn).on("error", () => reply.destroy()),
    );
  });
  await once(proxy.listen(0, "127.0.0.1").unref(), "listening");
  const url = `http://127.0.0.1:${proxy.address().port}`;
  const { username } = userInfo();
  const config = join(folder, "app.ini");
  mkdirSync(join(folder, "data"), { recursive: true });
  writeFileSync(
    config,
    `RUN_USER = ${username}\nWORK_PATH = ${folder}\nI_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true
    [server]\nHTTP_ADDR = 127.0.0.1\nHTTP_PORT = ${port}\nROOT_URL = ${url}/\nOFFLINE_MODE = true\nDISABLE_SSH = true
    [oauth2]\nENABLED = false\nJWT_SIGNING_ALGORITHM = HS256\n[database]\nDB_TYPE = sqlite3\nSQLITE_JOURNAL_MODE = WAL
    [security]\nINSTALL_LOCK = true\n[migrations]\nALLOW_LOCALNETWORKS = true\n[cron.update_checker]\nENABLED = false
    [log]\nLEVEL = Warn\n`,
  );
  const env = { PATH: process.env.PATH, HOME: folder, TMPDIR: folder, USER: username };
  const gitea = (...args) =>
    String(execFileSync("gitea", ["--config", config, ...args], { env, stdio: "pipe" }));
  gitea("migrate");
  const account = [
    "--username=keeper",
    "--email=keeper@example.com",
    `--password=${randomUUID()}`,
    "--must-change-password=false",
  ];
  const [token] = /\b[0-9a-f]{40}\b/.exec(
    gitea("admin", "user", "create", ...account, "--admin", "--access-token"),
  );
  const stop = await serve("gitea", ["--config", config, "web"], port, env);
  return {
    ...{ kind: "gitea", url, token },
    requests: () => requests,
    async comment(path, number, body) {
      const response = await fetch(
        `http://127.0.0.1:${port}/api/v1/repos/${path}/issues/${number}/comments`,
        {
          method: "POST",
          headers: { authorization: `token ${token}`, "content-type": "application/json" },
          body: JSON.stringify({ body }),
        },
      );
      if (!response.ok) throw new Error(await response.text());
    },
    stop() {
      proxy.close().closeAllConnections();
      return stop();
    },
  };
}
