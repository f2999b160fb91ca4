import { execFile, execFileSync, spawnSync } from "node:child_process";
import { lstatSync, readFileSync, symlinkSync } from "node:fs";
import { Writable } from "node:stream";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { backup, drill, verify } from "../../src/index.js";
import { fileOf, newPath, projectRoot } from "../support/files.js";
import { Repo } from "../support/git.js";
import { failure, gitbale, start } from "../support/gitbale.js";
import { TestStore } from "../support/stores.js";

const BIN = `${projectRoot}/bin/gitbale.js`;

/** What a command sends through a named pipe, whose path takes the place of PIPE. */
async function sent(name, args) {
  const pipe = newPath(name);
  execFileSync("mkfifo", [pipe]);
  const [{ stdout }, { status }] = await Promise.all([
    promisify(execFile)("cat", [pipe], { encoding: "buffer", timeout: 60_000 }),
    start(args.map((arg) => (arg === "PIPE" ? pipe : arg))).ended,
  ]);
  expect([status, lstatSync(pipe).isFIFO()]).toEqual([0, true]);
  return stdout;
}

it.each(["upload.tar", "upload"])("sends a backup through the pipe %s", async (name) => {
  const archive = await sent(name, ["backup", "PIPE", Repo.standard().path]);
  expect((await drill({ store: fileOf(archive) })).verdict).toBe("good");
});

it("sends a bundle, metrics and a page through a pipe", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  await store.backup(repo);
  expect((await verify(await sent("out", ["dump", "-r", repo.path, "-o", "PIPE"]))).objects).toBeGreaterThan(
    0,
  );
  expect(String(await sent("out", ["drill", store.path, "--metrics", "PIPE"]))).toContain(
    "gitbale_run_failures",
  );
  expect(String(await sent("out", ["drill", store.path, "--html", "PIPE"]))).toContain("<html");
});

const inShell = (script, ...args) =>
  spawnSync("sh", ["-c", script, process.execPath, BIN, ...args], { encoding: "utf8" });

it("adds a report to a log behind /dev/stdout, and never mixes one into an archive", async () => {
  const [repo, log, archive, stdout] = [Repo.standard(), fileOf("earlier\n"), newPath(), newPath()];
  symlinkSync("/dev/stdout", stdout);
  expect(
    inShell('"$0" "$1" backup "$2" "$3" --metrics "$4" >>"$5"', newPath(), repo.path, stdout, log).status,
  ).toBe(0);
  expect(readFileSync(log, "utf8")).toMatch(/^earlier\nSnapshot .*gitbale_run_failures/s);
  expect(inShell('"$0" "$1" backup - "$2" --metrics "$3" >"$4"', repo.path, stdout, archive).status).toBe(2);
});

it("does not follow a report's link to a file", async () => {
  const [store, link, target] = [new TestStore(), newPath("link"), fileOf("old")];
  await store.backup(Repo.standard());
  symlinkSync(target, link);
  expect([gitbale(["drill", store.path, "--html", link]).status, readFileSync(target, "utf8")]).toEqual([
    0,
    "old",
  ]);
});

it("does not append one archive to another", async () => {
  const [repo, store] = [Repo.standard(), newPath("backup.tar")];
  for (const name of ["four", "five"]) {
    repo.commit(name);
    expect(inShell('"$0" "$1" backup -q "$2" "$3" >>"$2"', store, repo.path).status).toBe(0);
  }
  expect((await drill({ store, against: repo.path })).verdict).toBe("good");
});

it("can be stopped while nothing takes the archive", async () => {
  const controller = new AbortController();
  const store = new Writable({ write: () => controller.abort() });
  await failure(backup({ store, repository: Repo.standard().path, signal: controller.signal }), "ABORTED");
});

it("says that the null device keeps nothing", async () => {
  expect((await backup({ store: "/dev/null", repository: Repo.standard().path })).warnings).toHaveLength(1);
});
