import { readdirSync } from "node:fs";
import { expect, it } from "vitest";
import { fileOf, newFolder, newPath, put } from "../support/files.js";
import { Repo } from "../support/git.js";
import { gitbale } from "../support/gitbale.js";

it("reads a bundle with no home folder, and keeps no cache", () => {
  const [repo, cwd] = [Repo.standard(), newFolder()];
  // With no HOME, Node asks the system, which throws for a user whom it does not know.
  const stranger = newPath("stranger.cjs");
  const source =
    'require("os").homedir = () => { throw new Error("ENOENT") }; require("module").syncBuiltinESMExports()';
  put(stranger, source);
  for (const env of [{ NODE_OPTIONS: `--require ${stranger}` }, { HOME: "" }]) {
    const options = { cwd, env: { ...env, XDG_CACHE_HOME: "" } };
    const { status, out, err } = gitbale(["log", "--from", fileOf(repo.bundle())], options);
    expect([status, err, out.includes(repo.id()), readdirSync(cwd)]).toEqual([0, "", true, []]);
  }
});

it("names a temporary folder that cannot be written to", () => {
  const [repo, archive] = [Repo.standard(), newPath("backup.tar")];
  gitbale(["backup", archive, repo.path]);
  const env = { TMPDIR: `${fileOf("a file")}/below` };
  for (const args of [
    ["backup", newPath("store"), repo.path],
    ["verify", fileOf(repo.bundle())],
    ["drill", archive],
    ["restore", archive, newPath()],
  ]) {
    const { error } = JSON.parse(gitbale([...args, "--json"], { env }).err);
    expect(error, args[0]).toMatchObject({ code: "IO", message: expect.stringContaining("TMPDIR") });
  }
});
