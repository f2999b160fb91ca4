import { execFile, execFileSync } from "node:child_process";
import { lstatSync, readFileSync, symlinkSync } from "node:fs";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { drill, verify } from "../../src/index.js";
import { fileOf, newPath } from "../support/files.js";
import { Repo } from "../support/git.js";
import { gitbale, start } from "../support/gitbale.js";
import { TestStore } from "../support/stores.js";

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

it("writes a report through a link, and keeps the link", async () => {
  const [store, link, target] = [new TestStore(), newPath("link"), fileOf("old")];
  await store.backup(Repo.standard());
  symlinkSync(target, link);
  expect(gitbale(["drill", store.path, "--html", link]).status).toBe(0);
  expect([lstatSync(link).isSymbolicLink(), readFileSync(target, "utf8").includes("<html")]).toEqual([
    true,
    true,
  ]);
});
