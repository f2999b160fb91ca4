import { spawnSync } from "node:child_process";
import { closeSync, mkdirSync, openSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { fileOf, flipped, newFolder, newPath, noise, projectRoot, stateOf } from "../support/files.js";
import { Repo } from "../support/git.js";
import { bin, gitbale, start } from "../support/gitbale.js";
import { bundle as bundleOf, split } from "../support/packs.js";
import { resident } from "../support/resident.js";

const repo = Repo.standard();
repo.git("tag", "-a", "-m", "tag", "v1");
const bundle = fileOf(repo.bundle());

const shell = (line) =>
  spawnSync("bash", ["-o", "pipefail", "-c", `gitbale() { "${process.execPath}" "${bin}" "$@"; }; ${line}`], {
    encoding: "utf8",
  });

/** Runs a command with a terminal for all three streams. */
const hasScript = spawnSync("script", ["--version"]).status === 0;
const onTerminal = (args, env = {}) =>
  spawnSync("script", ["-qec", [process.execPath, bin, ...args].join(" "), "/dev/null"], {
    encoding: "utf8",
    env: { ...process.env, TERM: "xterm", NO_COLOR: "", ...env },
  });

it("copies a repository through a pipe", () => {
  const copy = new Repo(newPath());
  expect(shell(`gitbale dump -r ${repo.path} | gitbale load -q -r ${copy.path}`)).toMatchObject({
    status: 0,
    stdout: "",
    stderr: "",
  });
  expect(copy.fsck().refs()).toBe(repo.refs());
});

describe("usage", () => {
  it.each([[["--help"]], [["-h"]], [["help"]], [["dump", "-h"]], [["help", "load"]], [["verify", "--help"]]])(
    "shows examples for %j",
    (args) => {
      const { status, out, err } = resident(args);
      expect({ status, err }).toEqual({ status: 0, err: "" });
      expect(out.match(/Examples:\n {2}gitbale /g)).toHaveLength(1);
    },
  );

  it("shows its version and completes commands", () => {
    const { version } = JSON.parse(readFileSync(join(projectRoot, "package.json"), "utf8"));
    for (const flag of ["-V", "--version"])
      expect(resident([flag])).toMatchObject({ status: 0, out: `${version}\n` });
    expect(resident(["completion"])).toMatchObject({
      status: 0,
      out: expect.stringContaining("--get-yargs-completions"),
    });
    expect(resident(["--get-yargs-completions", "gitbale", ""])).toMatchObject({
      status: 0,
      out: expect.stringContaining("verify"),
    });
    expect(resident(["--get-yargs-completions", "gitbale", "dump", "--"]).out).toContain("--since");
  });

  it.each([
    [["frobnicate"]],
    [["dump", "--frobnicate"]],
    [["dump", "-r"]],
    [["dump", "-r", ""]],
    [["dump", "-r", "a", "-r", "b"]],
    [["dump", "--threads", "0"]],
    [["dump", "--filter", "tree:0"]],
    [["check", ".", "extra"]],
    [["load", "-l", bundle, "main"]],
    [["load", "-n", "-l", bundle]],
    [["verify", "-", "-"]],
    [["dump", "--since", bundle, "-o", bundle]],
  ])("exits 2 for %j", (args) => {
    expect(resident(args, { cwd: repo.path })).toMatchObject({
      status: 2,
      out: "",
      err: expect.stringMatching(/^gitbale: [^\n]+\n$/),
    });
  });
});

describe("output", () => {
  it("lists a bundle with HEAD first", () => {
    const expected = `HEAD: ${repo.id()}\nrefs/heads/main: ${repo.id()}\nrefs/tags/v1: ${repo.id("v1")}\n`;
    expect(gitbale(["load", "-l", bundle]).out).toBe(expected);
    expect(gitbale(["load", "-l", "-"], { input: readFileSync(bundle) }).out).toBe(expected);
  });

  it("verifies standard input, whether a pipe or a file, also within a chain", () => {
    expect(
      shell(
        `gitbale verify <${bundle}; cat ${bundle} | gitbale verify ${bundle} -; gitbale verify <(cat ${bundle})`,
      ).stdout.match(/: good/g),
    ).toHaveLength(4);
  });

  it("gives one JSON document", () => {
    const json = (...args) => JSON.parse(gitbale([...args, "--json"]).out);
    const output = newPath("x.bundle");
    expect(json("dump", "-r", repo.path, "-o", output)).toMatchObject({
      objects: 16,
      bytes: statSync(output).size,
      skipped: [],
    });
    expect(json("verify", output)).toMatchObject({ objects: 16, bundles: [{ path: output, hash: "sha1" }] });
    expect(json("load", "-r", newPath(), "-i", output)).toMatchObject({
      created: true,
      head: "refs/heads/main",
    });
    expect(json("load", "-l", output).refs).toHaveLength(3);
    expect(json("check", "-r", repo.path)).toMatchObject({ reachable: 16 });
  });

  it.each([
    [["verify", fileOf(flipped(readFileSync(bundle), -50))], 4, "DAMAGED"],
    [["verify", newPath()], 1, "NOT_FOUND"],
    [["dump", "-r", repo.path], 2, "USAGE"],
    [["check", "--frobnicate"], 2, "USAGE"],
  ])("gives errors as JSON too (%#)", (args, status, code) => {
    const result = gitbale([...args, "--json"]);
    expect(result).toMatchObject({ status, out: "" });
    expect(JSON.parse(result.err)).toEqual({ error: { code, message: expect.any(String) } });
  });

  it("never passes control characters on in a message", () => {
    const { err } = gitbale(["verify"], {
      input: bundleOf([`-${repo.id()} \x1b[2Jgone`], split(repo.bundle()).pack),
    });
    expect(err).toContain("\\x1b[2Jgone");
  });

  it("keeps its summary out of -o /dev/stdout", () => {
    expect(shell(`gitbale dump -r ${repo.path} -o /dev/stdout | gitbale verify`).status).toBe(0);
  });

  it("takes any name of standard output for backup's -", () => {
    const file = newPath("archive");
    for (const line of [
      `gitbale backup /dev/stdout ${repo.path} | gitbale drill -q -`,
      `gitbale backup ${file} ${repo.path} >${file} && gitbale drill -q - <${file}`,
    ])
      expect(shell(line)).toMatchObject({ status: 0, stdout: "", stderr: "" });
    expect(shell(`gitbale backup /dev/stdout ${repo.path} --json | cat`).status).toBe(2);
  });

  it("writes -o through a symbolic link and to a device", () => {
    const real = fileOf("old");
    symlinkSync(real, `${real}.link`);
    for (const output of [`${real}.link`, "/dev/null"])
      expect(gitbale(["dump", "-r", repo.path, "-o", output]).status).toBe(0);
    expect(split(readFileSync(real)).count).toBe(16);
    expect(statSync("/dev/null").isFile()).toBe(false);
  });

  it.runIf(process.platform === "linux")("fails when standard output is full", () => {
    const fd = openSync("/dev/full", "w");
    expect(gitbale(["dump", "-r", repo.path], { stdio: ["ignore", fd, "pipe"] })).toMatchObject({
      status: 1,
      err: expect.stringContaining("ENOSPC"),
    });
    closeSync(fd);
  });
});

describe.runIf(hasScript)("on a terminal", () => {
  it("neither writes nor waits for a bundle", () => {
    for (const args of [["dump", "-r", repo.path], ["verify"], ["load", "-r", newPath()]]) {
      expect(onTerminal(args)).toMatchObject({ status: 2, stdout: expect.stringContaining("terminal") });
    }
  });

  it("draws progress unless it is quiet", () => {
    expect(onTerminal(["verify", bundle]).stdout).toMatch(/Reading objects \[.*\/16/);
    expect(onTerminal(["verify", "-q", bundle]).stdout).toBe("");
  });

  it("honours NO_COLOR", () => {
    expect(onTerminal(["verify", "absent"]).stdout).toContain("\x1b[31m");
    expect(onTerminal(["verify", "absent"], { NO_COLOR: "1" }).stdout).not.toContain("\x1b[");
  });
});

describe("signals", () => {
  it.each([
    ["SIGINT", 130, () => newPath()],
    ["SIGINT", 130, () => mkdirSync(newPath(), { recursive: true })],
    ["SIGTERM", 143, () => Repo.init("--bare").path],
    ["SIGHUP", 129, undefined],
  ])("%s leaves nothing of a half-read bundle (%#)", async (signal, status, makeTarget) => {
    const target = makeTarget?.();
    const watched = target ? dirname(target) : newFolder();
    const before = stateOf(watched);
    const { child, ended } = start(target ? ["load", "-r", target] : ["verify"], {
      env: { ...process.env, TMPDIR: watched },
    });
    child.stdin.write(readFileSync(bundle).subarray(0, -100));
    await vi.waitUntil(
      () => readdirSync(watched, { recursive: true }).some((name) => /tmp_pack|^gitbale-/.test(name)),
      30_000,
    );
    child.kill(signal);
    expect(await ended).toEqual({ status, err: "gitbale: interrupted\n" });
    expect(stateOf(watched)).toEqual(before);
  });

  const large = Repo.init();
  large.commit("large", { large: noise(8 * 2 ** 20) });

  it("ends a dump whose reader has stalled", async () => {
    const { child } = start(["dump", "-r", large.path]);
    await new Promise((resolve) => child.stdout.once("readable", resolve));
    child.kill("SIGINT");
    expect(await new Promise((resolve) => child.on("exit", resolve))).toBe(130);
  });

  it.each([
    ["dump", "-o"],
    ["load", "-i"],
  ])("ends a %s %s that waits on a named pipe", (command, option) => {
    const pipe = newPath("pipe");
    const line = `mkfifo ${pipe}; timeout -k 20 2 "${process.execPath}" "${bin}" ${command} -r ${repo.path} ${option} ${pipe}`;
    expect(shell(line).status).toBe(124);
  });

  it("ends a dump quietly whose reader has gone", () => {
    expect(shell(`gitbale dump -r ${large.path} | head -c 5`)).toMatchObject({
      status: 141,
      stdout: "# v2 ",
      stderr: "",
    });
  });
});
