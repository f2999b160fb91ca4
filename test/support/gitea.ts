/** A real Gitea on loopback, which is an LFS server too. */
import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { userInfo } from "node:os";
import { delimiter, dirname, isAbsolute, join } from "node:path";
import { fileOf, newFolder, newPath, put } from "./files.js";
import { Repo } from "./git.js";
import { serve } from "./git-servers.js";
import { freePort } from "./servers.js";

const ADMIN = "keeper";
const PASSWORD = randomUUID();

/** A database that has only the administrator. Making one takes seconds, so it is copied for each further server. */
let blank: { database: string; token: string } | undefined;

/**
 * `ini` is further text for app.ini, and `pageSize` the most items in a page. `port` may be that of a Gitea that is
 * destroyed. `rootUrl` is the address of a proxy before it, and `git` the program that it uses as Git.
 * In the result, `ssh` is a client's command that it lets in, unless `withSsh` is false.
 */
export async function startGitea({
  ini = "",
  pageSize = 2,
  port: wantedPort = undefined,
  rootUrl = undefined,
  git = undefined,
  withSsh = true,
} = {}) {
  const [folder, port, sshPort] = [newFolder(), wantedPort ?? (await freePort()), await freePort()];
  const url = `http://127.0.0.1:${port}`;
  const database = join(folder, "data/gitea.db");
  const config = `RUN_USER = ${userInfo().username}\nWORK_PATH = ${folder}\nI_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true
    [server]\nHTTP_ADDR = 127.0.0.1\nHTTP_PORT = ${port}\nROOT_URL = ${rootUrl ?? url}/\nOFFLINE_MODE = true\nLFS_START_SERVER = true
    START_SSH_SERVER = ${withSsh}\nSSH_LISTEN_HOST = 127.0.0.1\nSSH_PORT = ${sshPort}\nBUILTIN_SSH_SERVER_USER = git
    SSH_SERVER_HOST_KEYS = ${newKey()}\n[oauth2]\nENABLED = false\nJWT_SIGNING_ALGORITHM = HS256
    [database]\nDB_TYPE = sqlite3\nPATH = ${database}\nSQLITE_JOURNAL_MODE = WAL\nSQLITE_TIMEOUT = 20000
    [repository]\nROOT = ${folder}/repositories
    [security]\nINSTALL_LOCK = true\n[api]\nMAX_RESPONSE_ITEMS = ${pageSize}\n[cron.update_checker]\nENABLED = false\n${ini}\n`;
  const where = ["--config", put(join(folder, "app.ini"), config)];
  mkdirSync(join(folder, "data"));
  const PATH = git && isAbsolute(git) ? dirname(git) + delimiter + process.env.PATH : process.env.PATH;
  // It writes a global config for its Git, and must not write ours.
  const env = { PATH, HOME: folder, TMPDIR: folder, USER: userInfo().username };
  const gitea = (...args) => String(execFileSync("gitea", [...where, ...args], { env, stdio: "pipe" }));
  /** Returns the user's token. */
  function addUser(name, ...flags) {
    const user = ["--username", name, "--email", `${name}@example.com`, "--password", PASSWORD];
    const made = gitea(
      "admin",
      "user",
      "create",
      ...user,
      "--must-change-password=false",
      ...flags,
      "--access-token",
    );
    return /\b[0-9a-f]{40}\b/.exec(made)[0];
  }
  if (blank && existsSync(blank.database)) cpSync(blank.database, dirname(database), { recursive: true });
  else {
    gitea("migrate");
    blank = { token: addUser(ADMIN, "--admin"), database: newPath("data") };
    cpSync(dirname(database), blank.database, {
      recursive: true,
      filter: (path) => path === dirname(database) || path.startsWith(database),
    });
  }
  const { token } = blank;
  const stop = await serve("gitea", [...where, "web", "--pid", join(folder, "pid")], port, env);

  /** Calls the API as `user`. `body` is JSON or a form. An error has the answer's `status`. */
  async function send(user, method, path, body?) {
    const isForm = body instanceof FormData;
    const headers = {
      authorization: `token ${token}`,
      // A test that has blocked for a while would otherwise use a connection that Gitea has closed.
      connection: "close",
      ...(!isForm && { "content-type": "application/json" }),
      ...(user !== ADMIN && { sudo: user }),
    };
    const response = await fetch(`${url}/api/v1/${path}`, {
      method,
      headers,
      body: isForm ? body : JSON.stringify(body),
    });
    const { ok, status } = response;
    if (!ok)
      throw Object.assign(new Error(`${method} ${path}: ${status} ${await response.text()}`), { status });
    return response.text();
  }
  const api = (method, path, body?) => send(ADMIN, method, path, body);

  /** The API as one user sees it, with parsed answers. */
  function as(user) {
    const call = (method) => async (path, body?) =>
      JSON.parse((await send(user, method, path, body)) || "null");
    const [get, post, put, patch, remove] = ["GET", "POST", "PUT", "PATCH", "DELETE"].map(call);
    return {
      get,
      post,
      put,
      patch,
      remove,
      /** Reads a list that has pages. */
      async all(path) {
        const items = [];
        for (let page = 1; ; page++) {
          const answer = await get(`${path}${path.includes("?") ? "&" : "?"}limit=${pageSize}&page=${page}`);
          const more = answer?.data ?? answer ?? [];
          items.push(...more);
          if (more.length !== pageSize) return items;
        }
      },
      /** Attaches a file to the issue, comment or release at `path`. */
      upload(path, name, content) {
        const form = new FormData();
        form.set("attachment", new Blob([content]), name);
        return post(`${path}/assets?name=${encodeURIComponent(name)}`, form);
      },
    };
  }

  const key = newKey();
  if (withSsh)
    await api("POST", "user/keys", {
      title: "test",
      key: String(execFileSync("ssh-keygen", ["-y", "-f", key])),
    });
  const client = `IdentityFile ${key}\nIdentitiesOnly yes\nStrictHostKeyChecking no\nUserKnownHostsFile ${folder}/known_hosts\nLogLevel error\n`;
  const urlOf = (path) => `http://${ADMIN}:${token}@127.0.0.1:${port}/${path}.git`;
  return {
    url,
    port,
    user: ADMIN,
    token,
    api,
    as,
    admin: as(ADMIN),
    addUser,
    /** Makes accounts without tokens, which is quicker than `addUser`. */
    async addAccounts(...names) {
      for (const username of names)
        await api("POST", "admin/users", {
          username,
          email: `${username}@example.com`,
          password: PASSWORD,
          must_change_password: false,
        });
    },
    /** Makes a token of `user` that has only these scopes. */
    async tokenOf(user, scopes) {
      const response = await fetch(`${url}/api/v1/users/${user}/tokens`, {
        method: "POST",
        headers: {
          authorization: `Basic ${btoa(`${user}:${PASSWORD}`)}`,
          "content-type": "application/json",
          connection: "close",
        },
        body: JSON.stringify({ name: randomUUID(), scopes }),
      });
      return (await response.json()).sha1;
    },
    /** With the token as its password. */
    urlOf,
    sshUrlOf: (path) => `ssh://git@127.0.0.1:${sshPort}/${path}.git`,
    ssh: `ssh -F ${fileOf(client, "ssh_config")}`,
    onDisk: (path) => new Repo(join(folder, "repositories", `${path}.git`)),
    /** Makes a private repository, and pushes the branches and tags of `source` to it. */
    async add(path, source?, facts = {}) {
      const [owner, name] = path.split("/");
      await api("POST", `admin/users/${owner}/repos`, { name, private: true, ...facts });
      source?.git("push", "-q", urlOf(path), "refs/heads/*", "refs/tags/*");
    },
    /** Logs in as `user` and sends a form of the web pages, for what the API cannot do. */
    async submit(user, path, fields) {
      const cookies = new Map();
      for (const [target, form] of [
        ["user/login", { user_name: user, password: PASSWORD }],
        ["user/settings"],
        [path, fields],
      ]) {
        const response = await fetch(`${url}/${target}`, {
          method: form ? "POST" : "GET",
          headers: { cookie: [...cookies].map((pair) => pair.join("=")).join("; "), connection: "close" },
          body: form && new URLSearchParams({ ...form, _csrf: cookies.get("_csrf") }),
          redirect: "manual",
        });
        const text = await response.text();
        if (response.status >= 400) throw new Error(`${target}: ${response.status} ${text}`);
        for (const line of response.headers.getSetCookie()) cookies.set(...line.split(";")[0].split("="));
      }
    },
    /** Deletes every repository and organisation. The accounts stay. */
    async clear() {
      const { all, remove } = as(ADMIN);
      for (const { full_name: path } of await all("repos/search")) await remove(`repos/${path}`);
      for (const { username } of await all("admin/orgs")) await remove(`orgs/${username}`);
    },
    stop,
    /** Kills it, as an orderly stop may take minutes, and deletes all its data. A second call does nothing. */
    async destroy() {
      if (!existsSync(folder)) return;
      process.kill(Number(readFileSync(join(folder, "pid"), "utf8")), "SIGKILL");
      await stop();
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}

function newKey() {
  const path = newPath("key");
  execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", path]);
  return path;
}
