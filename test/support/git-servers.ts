/** Real Git servers on loopback: git-http-backend behind lighttpd, OpenSSH's sshd, and gitolite. */
import { execFileSync, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { connect } from "node:net";
import { userInfo } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { vi } from "vitest";
import { fileOf, newFolder, put } from "./files.js";
import { Repo } from "./git.js";
import { freePort } from "./servers.js";

export const USER = "reader";
export const PASSWORD = "pass-w0rd/+";

const run = (program, args, options = {}) =>
  String(execFileSync(program, args, { stdio: "pipe", ...options })).trim();

/** Returns a function that stops it. */
export async function serve(program, args, port, env = process.env) {
  const child = spawn(program, args, { env, stdio: ["ignore", "ignore", "pipe"] });
  let complaints = "";
  child.stderr.on("data", (text) => {
    complaints += text;
  });
  for (;;) {
    if (child.exitCode !== null) throw new Error(`${program} ended: ${complaints}`);
    const socket = connect(port, "127.0.0.1");
    const isUp = await once(socket, "connect").then(Boolean, () => false);
    socket.destroy();
    if (isUp) return () => child.kill() && once(child, "exit");
    await sleep(20);
  }
}

/** Sets Git's config for the rest of the test, from pairs of a key and a value. */
export function useConfig(...settings) {
  const file = fileOf("", "config");
  for (const [key, value] of settings) run("git", ["config", "--file", file, "--add", key, value]);
  vi.stubEnv("GIT_CONFIG_GLOBAL", file);
}

/** A bare repository below a server's `root`: a mirror of `source`, or with none an empty one. */
export function hosted(root, source?, { name = `team/${randomUUID().slice(0, 8)}`, options = [] } = {}) {
  const path = join(root, `${name}.git`);
  const args = source
    ? ["clone", "--mirror", ...options, `file://${source.path}`]
    : ["init", "--bare", "-b", "main", ...options];
  run("git", [args[0], "-q", "--template=", ...args.slice(1), path]);
  const update = (from = source) => from.git("push", "-q", "--mirror", path);
  return Object.assign(new Repo(path), { name, update });
}

/**
 * Serves the repositories below `root`. `plain` needs no password, and `secure` has TLS and needs one. Below `/old`
 * the server knows only protocol 0, and below `/small` it takes no request of over 150 KB.
 */
export async function startHttpServer() {
  const [folder, root, port, securePort] = [newFolder(), newFolder(), await freePort(), await freePort()];
  const [key, certificate] = ["key.pem", "certificate.pem"].map((name) => join(folder, name));
  const subject = ["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"];
  const newKey = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key];
  run("openssl", ["req", "-x509", "-days", "2", ...subject, ...newKey, "-out", certificate]);
  const backend = join(run("git", ["--exec-path"]), "git-http-backend");
  const config = `
    server.modules = ("mod_auth", "mod_authn_file", "mod_setenv", "mod_alias", "mod_cgi", "mod_openssl")
    server.bind = "127.0.0.1"
    server.port = ${port}
    server.document-root = "${root}"
    server.upload-dirs = ("${folder}")
    server.stream-response-body = 2
    alias.url = ("/old" => "${backend}", "/small" => "${backend}", "" => "${backend}")
    cgi.assign = ("" => "")
    setenv.set-environment = ("GIT_PROJECT_ROOT" => "${root}", "GIT_HTTP_EXPORT_ALL" => "1", "REMOTE_USER" => "someone")
    $HTTP["url"] =^ "/old/" { setenv.set-request-header = ("Git-Protocol" => "") }
    $HTTP["url"] =^ "/small/" { server.max-request-size = 150 }
    $SERVER["socket"] == "127.0.0.1:${securePort}" {
      ssl.engine = "enable"
      ssl.pemfile = "${certificate}"
      ssl.privkey = "${key}"
      auth.backend = "plain"
      auth.backend.plain.userfile = "${put(join(folder, "users"), `${USER}:${PASSWORD}\n`)}"
      auth.require = ("" => ("method" => "basic", "realm" => "git", "require" => "valid-user"))
    }\n`;
  const stop = await serve("lighttpd", ["-D", "-f", put(join(folder, "lighttpd.conf"), config)], securePort);
  return {
    root,
    plain: `http://127.0.0.1:${port}`,
    secure: `https://127.0.0.1:${securePort}`,
    certificate,
    stop,
  };
}

/** A proxy that needs the password. `log` gives the requests that it has had. */
export async function startProxy() {
  const [port, log] = [await freePort(), fileOf("", "log")];
  const config = `Port ${port}\nListen 127.0.0.1\nLogFile "${log}"\nLogLevel Connect\nBasicAuth ${USER} proxy-secret\n`;
  const stop = await serve("tinyproxy", ["-d", "-c", fileOf(config, "tinyproxy.conf")], port);
  return {
    address: `127.0.0.1:${port}`,
    log: () => readFileSync(log, "utf8").match(/(?<=Request.*: ).*/g) ?? [],
    stop,
  };
}

/** Writes a pair of keys, and returns the public one. */
export function newSshKey(path) {
  run("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", path]);
  return readFileSync(`${path}.pub`, "utf8");
}

/** As `serve`, for an sshd with this config file. */
export function serveSsh(config, port) {
  // Only root needs it, and only the system's start-up makes it.
  if (process.geteuid() === 0 && !existsSync("/run/sshd")) mkdirSync("/run/sshd");
  return serve(run("sh", ["-c", "command -v sshd"]), ["-D", "-e", "-f", config], port);
}

/**
 * An sshd, and a client's config with these hosts: `new` passes protocol 2 on, `old` does not, `gitolite` is that, and
 * `stranger` has a key that the server does not know. Its sessions find programs in `bin` too.
 */
export async function startSshServer() {
  const [folder, root, home, bin, port, oldPort] = [
    newFolder(),
    newFolder(),
    newFolder(),
    newFolder(),
    await freePort(),
    await freePort(),
  ];
  const [hostKey, userKey, gitoliteKey] = ["host", "user", "admin", "stranger"].map((name) =>
    newSshKey(join(folder, name)),
  );
  const gitolite = (...args) => run("gitolite", args, { env: { ...process.env, HOME: home } });
  gitolite("setup", "-pk", join(folder, "admin.pub"));
  const shell = join(gitolite("query-rc", "GL_BINDIR"), "gitolite-shell");
  const keys = put(
    join(folder, "authorized"),
    `${userKey}command="HOME=${home} ${shell} admin" ${gitoliteKey}`,
  );
  const config = `ListenAddress 127.0.0.1:${port}\nListenAddress 127.0.0.1:${oldPort}\nHostKey ${folder}/host
    AuthorizedKeysFile ${keys}\nStrictModes no\nUsePAM yes\nPidFile none\nSetEnv PATH=${bin}:${process.env.PATH}
    Match LocalPort ${port}\nAcceptEnv GIT_PROTOCOL\n`;
  const stop = await serveSsh(put(join(folder, "sshd_config"), config), oldPort);
  const known = put(join(folder, "known_hosts"), `loopback ${hostKey}`);
  const client = `Host old\nPort ${oldPort}\nHost gitolite\nIdentityFile ${folder}/admin\nHost stranger\nIdentityFile ${folder}/stranger
    Host * !gitolite !stranger\nIdentityFile ${folder}/user
    Host *\nHostName 127.0.0.1\nPort ${port}\nHostKeyAlias loopback\nUserKnownHostsFile ${known}\nIdentitiesOnly yes
    KexAlgorithms curve25519-sha256\n`;
  return {
    root,
    bin,
    port,
    user: userInfo().username,
    command: `ssh -F ${put(join(folder, "ssh_config"), client)}`,
    /** A SOCKS proxy, as `ssh -D` is one. */
    async startSocks() {
      const socksPort = await freePort();
      const args = ["-F", join(folder, "ssh_config"), "-N", "-D", `127.0.0.1:${socksPort}`, "new"];
      return { url: `socks5://127.0.0.1:${socksPort}`, stop: await serve("ssh", args, socksPort) };
    },
    /** Adds a repository to gitolite, with these rules for our user. */
    addToGitolite(name, ...rules) {
      const path = join(home, ".gitolite/conf/gitolite.conf");
      put(
        path,
        `${readFileSync(path)}\nrepo ${name}\n${rules.map((rule) => `  ${rule} = admin\n`).join("")}`,
      );
      gitolite("setup");
      return new Repo(join(home, "repositories", `${name}.git`));
    },
    stop,
  };
}
