import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { Job } from "../../src/base/jobs/job.js";
import { Config } from "../../src/format/config/config.js";
import { restore } from "../../src/index.js";
import { proxyFor } from "../../src/network/settings/proxy.js";
import { identityOfUrl, nameOfUrl, parseUrl, withoutSecrets } from "../../src/network/settings/remote-url.js";
import { settingsFor } from "../../src/network/settings/url-config.js";
import { fileOf, newFolder, newPath, put } from "../support/files.js";
import { Repo } from "../support/git.js";
import {
  hosted,
  PASSWORD,
  startHttpServer,
  startProxy,
  startSshServer,
  USER,
  useConfig,
} from "../support/git-servers.js";
import { failure, gitbale } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { TestStore } from "../support/stores.js";

afterEach(() => vi.unstubAllEnvs());

function script(text, name = "program") {
  const path = fileOf(`#!/bin/sh\n${text}\n`, name);
  chmodSync(path, 0o755);
  return path;
}

describe("URLs", () => {
  it.each([
    "me@host:team/x.git",
    "host:22/x",
    "host:/srv/it's%20x",
    "ssh://me@host:2222/srv/a%20b.git",
    "ssh://host/~me/x",
    "git+ssh://host/x",
    "ssh://[::1]:2222/x",
    "me@[::1]:x",
    "[me@host:2222]:x",
  ])("reads %s as Git does", (url) => {
    const { user, host, port, path } = parseUrl(url);
    const facts = Repo.init().git("fetch-pack", "--diag-url", url);
    const fact = (key) => new RegExp(`${key}=(.*)`).exec(facts)[1];
    expect([user ? `${user}@${host}` : host, port || "NONE", path]).toEqual(
      ["userandhost", "port", "path"].map(fact),
    );
  });

  it.each([
    ["https://host/team/a%20b.git/", "team/a b"],
    ["git@host:x.git", "x"],
    ["ssh://host/srv/x/.git", "srv/x"],
    ["https://host", "host"],
  ])("names %s %s", (url, name) => expect(nameOfUrl(parseUrl(url))).toBe(name));

  it.each([
    "https://host:81/@scope/x.git",
    "https://host:81/a@b.git",
    "ssh://git@host:22/a@b",
    "git@host:a@b:c",
  ])("shows %s as it is", (url) => expect(withoutSecrets(url)).toBe(url));

  it("takes no two URLs for one that may be two repositories", () => {
    const urls = [
      "alice@host:x",
      "bob@host:x",
      "bob@host:/x",
      "bob@host:x.git",
      "https://host/x",
      "https://host/x.git",
      "https://host:80/x",
    ];
    const identities = [...urls, "ssh://bob@HOST:22/x", "https://me@host:443/x/"].map((url) =>
      identityOfUrl(parseUrl(url)),
    );
    expect(new Set(identities).size).toBe(urls.length);
  });

  it.each([
    "ssh://-oProxyCommand=x/y",
    "-x@host:y",
    "host:-y",
    "ssh://host",
    "https:/me:SECRET@host/x",
    "file:///x",
    "ssh://a;b/x",
    "https://host/x?token=SECRET",
    "https://me:SECRET@/x",
    "https://me:SECRET/x@host/x",
    "https://me:123/SECRET@host/x",
    "https://me:/SECRET@host/x",
    "https://me:a@b/SECRET@host/x",
    "git://me:SECRET@host/x",
  ])("refuses %s", (url) => {
    expect(() => parseUrl(url)).toThrow(
      expect.objectContaining({ code: expect.stringMatching(/USAGE|UNSUPPORTED/) }),
    );
    expect(withoutSecrets(url)).not.toContain("SECRET");
  });

  it.each([
    "https://example.com/team/x.git",
    "https://a.example.com/x",
    "https://example.com:8443/",
    "https://example.com/teams",
    "http://example.com/",
  ])("finds the settings for %s that Git does", (url) => {
    const places = [
      "https://example.com/team.",
      "https://example.com:443.",
      "https://*.example.com.",
      "",
      "https://example.com:8443.",
    ];
    const settings = places.map((place, i) => [`http.${place}proxy`, `proxy-${i}`]);
    useConfig(...settings);
    const config = new Config(settings.map(([key, value]) => ({ key, value })));
    expect(settingsFor(config, "http", new URL(url)).all.get("proxy")).toBe(
      Repo.init().git("config", "--get-urlmatch", "http.proxy", url),
    );
  });

  it.each([
    ["https://a.example.com", { HTTPS_PROXY: "p", all_proxy: "q" }, "http://p:1080/"],
    ["http://a.example.com", { HTTP_PROXY: "p" }, undefined],
    ["http://a.example.com", { all_proxy: "socks5h://p:9" }, "socks5://p:9"],
    ["https://a.example.com", { https_proxy: "p:80", no_proxy: "ample.com" }, "http://p/"],
    ["https://a.example.com", { https_proxy: "p", no_proxy: "x, .example.com" }, undefined],
    ["https://127.0.0.9", { https_proxy: "p", NO_PROXY: "127.0.0.0/8" }, undefined],
  ])("finds the proxy for %s with %o", (url, variables, proxy) => {
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
    expect(proxyFor(new Job({}), new URL(url), new Config([]))?.href).toBe(proxy);
  });
});

describe.runIf(has("lighttpd", "openssl", "tinyproxy"))("over HTTP", { tags: "slow" }, () => {
  let [http, served, url, withLogin] = [];
  beforeAll(async () => {
    http = await startHttpServer();
    served = hosted(http.root, Repo.standard());
    url = `${http.secure}/${served.name}.git`;
    withLogin = url.replace("//", `//${USER}:${encodeURIComponent(PASSWORD)}@`);
  });
  afterAll(() => http.stop());
  beforeEach(
    () =>
      void vi
        .stubEnv("GIT_SSL_CAINFO", http.certificate)
        .stubEnv("GITBALE_REMOTE_PATIENCE", "3")
        .stubEnv("HOME", newFolder()),
  );
  const save = (path = url, store = new TestStore()) => store.backup({ path });
  const expectSaved = async (path?) => expect((await save(path)).objects).toBe(15);

  it("takes a password from the URL, and neither prints nor stores it", () => {
    const store = new TestStore();
    const runs = [withLogin, withLogin.replace("%2F", "x")].flatMap((each) => [
      gitbale(["backup", store.path, each, "--json"]),
      gitbale(["backup", store.path, each, `${each}.none`, "--metrics", join(store.path, "metrics")]),
      gitbale(["drill", store.path, "--against", each]),
      gitbale(["restore", store.path, each]),
    ]);
    expect(runs.map(({ status }) => status)).toEqual([0, 1, 0, 1, 1, 1, 1, 1]);
    const texts = [
      ...runs.map(({ out, err }) => out + err),
      ...store.files().map((name) => readFileSync(join(store.path, name))),
    ];
    expect(texts.join()).not.toContain("w0rd");
  });

  it("says how to give a password", async () => expect(await failure(save(), "REFUSED")).toContain(".netrc"));

  it.each([
    `machine other login a password b\r\nmachine 127.0.0.1\r\n  login ${USER}\r\n  password "${PASSWORD}"\r\n`,
    `\ufeffmachine 127.0.0.1 login ${USER} password ${PASSWORD}`,
    `# machine 127.0.0.1 login a password b\nmacdef init\nmachine 127.0.0.1 password c\n\ndefault login ${USER} password ${PASSWORD}`,
  ])("reads a .netrc (%#)", async (text) => {
    put(join(process.env.HOME, ".netrc"), text);
    await expectSaved();
  });

  it("uses Git's own store helper after a wrong .netrc, and erases what is rejected", async () => {
    put(join(process.env.HOME, ".netrc"), "machine 127.0.0.1 login a password wrong");
    const file = fileOf(`${new URL(withLogin).href.replace(/(?<=\d)\/.*/, "")}\n`);
    useConfig(
      ["credential.helper", "!exit 9"],
      ["credential.helper", ""],
      [`credential.${http.secure}.helper`, `store --file ${file}`],
    );
    await expectSaved();
    put(file, String(readFileSync(file)).replace("w0rd", "word"));
    expect(await failure(save(), "REFUSED")).toContain("does not accept");
    expect(String(readFileSync(file))).toBe("");
  });

  it("tells a helper what Git tells it", async () => {
    const log = newPath("log");
    const helper = script(
      `{ echo "$1"; grep -E '^(pro|host|path|user|pass)' | sort; } >>${log}; echo password=${PASSWORD}`,
    );
    useConfig(
      ["credential.helper", helper],
      ["credential.useHttpPath", "true"],
      ["credential.username", USER],
    );
    served.git("ls-remote", url);
    const gits = String(readFileSync(log));
    put(log, "");
    await expectSaved();
    expect(gits).toContain(String(readFileSync(log)).trim());
    expect(String(readFileSync(log)).match(/^(get|store|erase)$/gm)).toEqual(["get", "store"]);
  });

  it("asks GIT_ASKPASS", async () => {
    vi.stubEnv("GIT_ASKPASS", script(`case "$1" in User*) echo ${USER};; *) echo ${PASSWORD};; esac`));
    await expectSaved();
  });

  it("gives up on a helper that waits for somebody", async () => {
    useConfig(["credential.helper", "!read answer </dev/tty; sleep 600; :"]);
    vi.stubEnv("GITBALE_REMOTE_PATIENCE", "1");
    expect(await failure(save(), "REFUSED")).toContain("no answer");
  });

  it("sends http.extraHeader", async () => {
    useConfig([`http.${http.secure}/.extraHeader`, `AUTHORIZATION: Basic ${btoa(`${USER}:${PASSWORD}`)}`]);
    await expectSaved();
  });

  it("trusts a certificate only as the settings say", async () => {
    vi.stubEnv("GIT_SSL_CAINFO", undefined);
    expect(await failure(save(withLogin), "REFUSED")).toContain("certificate");
    const folder = join(put(join(newFolder(), "ours.pem"), readFileSync(http.certificate)), "..");
    for (const setting of [
      [`http.${http.secure}.sslCAInfo`, http.certificate],
      ["http.sslCAInfo", `:(optional)${http.certificate}`],
      ["http.sslCAPath", folder],
      ["http.sslVerify", "false"],
    ]) {
      useConfig(setting);
      await expectSaved(withLogin);
    }
    useConfig(["http.sslCAPath", folder], ["http.sslCAInfo", `:(optional)${newPath("absent.pem")}`]);
    await expectSaved(withLogin);
    useConfig(["http.sslCAInfo", newPath("absent.pem")]);
    await failure(save(withLogin), "USAGE");
  });

  it("applies the longest insteadOf, and pushInsteadOf to a push", async () => {
    const [store, target] = [new TestStore(), hosted(http.root)];
    useConfig(
      [`url.${http.plain}/wrong/.insteadOf`, "work:"],
      [`url.${http.plain}/team/.insteadOf`, "work:team/"],
      [`url.${http.plain}/${target.name}.pushInsteadOf`, "ssh://new/x"],
    );
    expect((await save(`work:${served.name}`, store)).name).toBe(served.name);
    await restore({ store: store.path, destination: "ssh://new/x" });
    expect(target.refs()).toBe(served.refs());
  });

  it("goes through a proxy that needs a password", async () => {
    const proxy = await startProxy();
    try {
      vi.stubEnv("https_proxy", `http://${USER}:proxy-secret@${proxy.address}`);
      await expectSaved(withLogin);
      useConfig(["http.proxy", `${USER}:proxy-secret@${proxy.address}`]);
      await expectSaved(`${http.plain}/${served.name}`);
      expect([...new Set(proxy.log().map((line) => line.split(" ")[0]))]).toEqual(["CONNECT", "GET", "POST"]);
      useConfig(["http.proxy", `${USER}:not-the-secret@${proxy.address}`]);
      expect(await failure(save(withLogin), "REFUSED")).not.toContain("not-the-secret");
      vi.stubEnv("no_proxy", "127.0.0.1");
      await expectSaved(withLogin);
    } finally {
      await proxy.stop();
    }
  });
});

describe.runIf(has("sshd", "gitolite"))("over ssh", { tags: "slow" }, () => {
  let [ssh, served] = [];
  beforeAll(async () => {
    ssh = await startSshServer();
    served = hosted(ssh.root, Repo.standard(), { name: "it's a $(name)!" });
  });
  afterAll(() => ssh.stop());
  const save = (host = "new") => new TestStore().backup({ path: `${host}:${served.path}` });

  it("finds the program in Git's order, and logs in once", async () => {
    const log = newPath("log");
    const logging = (word) => script(`[ "$1" = -G ] || echo ${word} >>${log}; exec ${ssh.command} "$@"`);
    vi.stubEnv("GIT_SSH", logging("GIT_SSH"));
    await save();
    useConfig(["core.sshCommand", logging("config")]);
    await save("old");
    vi.stubEnv("GIT_SSH_COMMAND", `${logging("GIT_SSH_COMMAND")} -q`).stubEnv("GIT_SSH_VARIANT", "ssh");
    await save();
    expect(String(readFileSync(log))).toBe("GIT_SSH\nconfig\nGIT_SSH_COMMAND\n");
  });

  it.each([
    ["plink", "-batch -P 2222 host git-upload-pack '/x'"],
    ["ssh", "-o SendEnv=GIT_PROTOCOL -o BatchMode=yes -p 2222 host git-upload-pack '/x'"],
  ])("gives %s its own options", async (name, args) => {
    vi.stubEnv("GIT_SSH", script('echo "$* is not found" >&2; exit 1', name));
    expect(await failure(new TestStore().backup({ path: "ssh://host:2222/x" }), "NOT_FOUND")).toContain(args);
  });

  it.runIf(has("lighttpd", "openssl"))("reaches HTTP through ssh's SOCKS proxy", async () => {
    const [http, socks] = [await startHttpServer(), await ssh.startSocks()];
    onTestFinished(http.stop);
    vi.stubEnv("all_proxy", socks.url)
      .stubEnv("GIT_SSL_CAINFO", http.certificate)
      .stubEnv("GITBALE_REMOTE_PATIENCE", "3");
    const url = `${http.secure.replace("//", `//${USER}:${encodeURIComponent(PASSWORD)}@`)}/${hosted(http.root, served).name}`;
    const statusOfBackup = () => gitbale(["backup", newPath("store"), url]).status;
    expect([statusOfBackup(), (await socks.stop()) && statusOfBackup()]).toEqual([0, 1]);
  });

  it("fails at once where ssh would ask", async () => {
    const asked = newPath("asked");
    vi.stubEnv("SSH_ASKPASS", script(`touch ${asked}`))
      .stubEnv("DISPLAY", ":9")
      .stubEnv("GIT_SSH_COMMAND", ssh.command);
    expect(await failure(save("stranger"), "REFUSED")).toContain("Permission denied");
    vi.stubEnv("GIT_SSH_COMMAND", `${ssh.command} -o HostKeyAlias=unknown`);
    expect(await failure(save(), "REFUSED")).toContain("key");
    expect(existsSync(asked)).toBe(false);
  });

  it("tries again after a cut, and after silence", async () => {
    const count = fileOf("");
    const flaky = `echo >>${count}; case $(wc -l <${count}) in 1) exec sleep 600;; 2) ${ssh.command} "$@" | dd bs=1 count=700 2>/dev/null;; *) exec ${ssh.command} "$@";; esac`;
    vi.stubEnv("GIT_SSH", script(flaky, "ssh")).stubEnv("GITBALE_REMOTE_PATIENCE", "2");
    expect([(await save()).objects, readFileSync(count).length]).toEqual([15, 3]);
  });

  it.each([
    ["a login script that talks", () => script(`echo Welcome; exec ${ssh.command} "$@"`, "ssh"), "Welcome"],
    ["a missing program", () => newPath("ssh"), "started"],
  ])("explains %s", async (_, program, word) => {
    vi.stubEnv("GIT_SSH", program());
    expect(await failure(save(), "UNSUPPORTED")).toContain(word);
  });
});
