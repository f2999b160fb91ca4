// @module-tag slow
import { execFileSync, spawnSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { request } from "node:http";
import { dirname, join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { snapshots } from "../../../src/index.js";
import { fileOf, newFolder, newPath, projectRoot, put } from "../../support/files.js";
import { forgeOf } from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { gitbale, programsFolder } from "../../support/gitbale.js";
import { has } from "../../support/programs.js";
import { isRunning, rcloneConfig, slowBackup, watchedRclone } from "../../support/rclone.js";
import { resident } from "../../support/resident.js";

const WAIT = { timeout: 30_000, interval: 20 };

function onDisk(variables = {}) {
  const { env, starts } = watchedRclone({ disk: { type: "local" } }, variables);
  const folder = newPath("store");
  return { env, starts, folder, store: `rclone:disk:${folder}` };
}

describe.skipIf(!has("rclone"))("the rclone of a run", () => {
  it("is one process for all repositories and threads, which ends with the run", () => {
    const { env, starts, store } = onDisk();
    const { root } = forgeOf("a", "b", "c");
    for (const args of [
      ["backup", store, "--scan", root, "--metrics", newPath("m.prom")],
      ["drill", store],
    ])
      expect(gitbale([...args, "-j2", "-q"], { env })).toMatchObject({ status: 0, err: "" });
    expect(starts().map(({ pid, socket }) => isRunning(pid) || existsSync(dirname(socket)))).toEqual([
      false,
      false,
    ]);
  });

  it("is private whatever the user's variables say, and does not survive a SIGKILL of gitbale", async () => {
    const TMPDIR = join(newFolder(), "long".repeat(30));
    mkdirSync(TMPDIR);
    const place = onDisk({ TMPDIR, RCLONE_RC_NO_AUTH: "true", RCLONE_RC_USER: "u", RCLONE_RC_PASS: "p" });
    const { child, ended } = await slowBackup(place);
    const [{ pid, socket, args, password }] = place.starts();
    expect(statSync(dirname(socket)).mode & 0o777).toBe(0o700);
    expect(password).toMatch(/^[0-9a-f]{64}$/);
    expect(args).not.toContain(password);
    const ask = (auth) =>
      new Promise((resolve) =>
        request({ socketPath: socket, path: "/rc/noop", method: "POST", auth }, (reply) =>
          resolve(reply.resume().statusCode),
        ).end(),
      );
    expect([await ask(undefined), await ask("u:p")]).toEqual([401, 401]);
    child.kill("SIGKILL");
    await ended;
    await vi.waitFor(
      () => expect([isRunning(pid), existsSync(dirname(socket))]).toEqual([false, false]),
      WAIT,
    );
  });

  it("outlives Ctrl-C for long enough to remove the lock", async () => {
    const place = onDisk();
    const { child, ended, files } = await slowBackup(place, { detached: true });
    process.kill(-child.pid, "SIGINT");
    expect((await ended).status).toBe(130);
    expect(files().filter((name) => name.includes("locks/"))).toEqual([]);
    expect(place.starts().map(({ pid }) => isRunning(pid))).toEqual([false]);
  });

  it("does not keep alive a program that leaves a store open", async () => {
    const { env, starts, store } = onDisk();
    const script = `import { snapshots } from ${JSON.stringify(join(projectRoot, "dist/index.js"))};
      const runConnections = { addressOf: async (_, start) => (await start()).address };
      await snapshots({ store: process.argv[1], runConnections }).catch(({ code }) => console.log(code));`;
    const { stdout, status } = spawnSync(process.execPath, ["--input-type=module", "-e", script, store], {
      env,
      timeout: 30_000,
    });
    expect([status, String(stdout)]).toEqual([0, "NOT_FOUND\n"]);
    await vi.waitFor(() => expect(isRunning(starts()[0].pid)).toBe(false), WAIT);
  });

  it("serves every command, and ignores variables that would hide files or skip writes", () => {
    const variables = { RCLONE_DRY_RUN: "true", RCLONE_EXCLUDE: "*.json", RCLONE_IGNORE_EXISTING: "true" };
    const { env, store, folder } = onDisk({ ...variables, GITBALE_PASSPHRASE: "a long passphrase" });
    const repo = Repo.standard();
    const [restored, clone] = [newPath(), newPath()];
    for (const args of [
      ["backup", store, repo.path],
      ["backup", store, repo.path, "--full"],
      ["snapshots", store],
      ["copy", store, `${store}-copy`],
      ["keygen", "--store", `${store}-copy`],
      ["forget", store, "--keep-last", "1"],
      ["upgrade", store],
      ["restore", store, restored],
      ["mend", "--from", store, "-r", restored],
      ["log", "--from", store],
      ["retire", store, "--name", "repo"],
    ]) {
      const { status, err } = resident(args, { env });
      expect(status, `${args[0]}: ${err}`).toBe(0);
    }
    execFileSync("git", ["clone", "-q", `bale::${store}`, clone], {
      env: { ...env, PATH: `${programsFolder()}:${env.PATH}` },
    });
    expect([new Repo(clone).id(), new Repo(restored).id()]).toEqual([repo.id(), repo.id()]);
    expect(JSON.parse(resident(["snapshots", folder, "--json"]).out).snapshots).toHaveLength(1);
    expect(statSync(join(folder, "gitbale.json")).mode & 0o777).toBe(0o600);
  });
});

describe.skipIf(!has("rclone"))("a store that rclone cannot open", () => {
  const failureOf = (store, variables) =>
    snapshots({ store, jobSettings: { ...process.env, ...variables } }).catch((error) => error);

  it("names a missing rclone and an unknown remote", async () => {
    expect((await failureOf("rclone:nas:git", { PATH: newFolder() })).code).toBe("UNSUPPORTED");
    expect(await failureOf("rclone:nas:git", {})).toMatchObject({
      code: "USAGE",
      message: expect.stringContaining("listremotes"),
    });
  });

  it("names the oldest rclone that works", async () => {
    const standIn = `#!${process.execPath}
      require("http").createServer((_, reply) => reply.end('{"version":"v1.59.2","decomposed":[1,59,2]}'))
        .listen(process.argv[3].split("=")[1]);`;
    const program = fileOf(standIn, "rclone");
    chmodSync(program, 0o755);
    expect(await failureOf("rclone:nas:git", { PATH: dirname(program) })).toMatchObject({
      code: "UNSUPPORTED",
      message: expect.stringMatching(/1\.60.*1\.59\.2/),
    });
  });

  it("takes the password of an encrypted config from a variable, and never asks for it", async () => {
    const RCLONE_CONFIG = rcloneConfig({ disk: { type: "local" } });
    execFileSync("rclone", [
      "config",
      "encryption",
      "set",
      "--config",
      RCLONE_CONFIG,
      "--password-command",
      "echo word",
    ]);
    const store = `rclone:disk:${newPath()}`;
    expect(await failureOf(store, { RCLONE_CONFIG })).toMatchObject({
      code: "IO",
      message: expect.stringContaining("RCLONE_CONFIG_PASS"),
    });
    expect((await failureOf(store, { RCLONE_CONFIG, RCLONE_CONFIG_PASS: "word" })).code).toBe("NOT_FOUND");
    expect((await failureOf("disk:git", { RCLONE_CONFIG })).code).toBe("NOT_FOUND");
    expect((await failureOf("disk:git", { RCLONE_CONFIG, RCLONE_CONFIG_PASS: "word" })).code).toBe("USAGE");
  });

  it("keeps the secret of a connection string out of a drill's reports", () => {
    const [html, metrics] = [put(newPath("a.html"), ""), newPath("a.prom")];
    const { status, out, err } = gitbale([
      "drill",
      "rclone:nas,pass=hunter2:git",
      "--html",
      html,
      "--metrics",
      metrics,
    ]);
    expect(status).toBe(2);
    expect([out, err, readFileSync(html), readFileSync(metrics)].join()).not.toContain("hunter2");
  });
});
