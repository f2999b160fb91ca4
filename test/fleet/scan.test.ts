import * as fs from "node:fs";
import { existsSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { backupMany, restoreAll } from "../../src/index.js";
import { newPath, put } from "../support/files.js";
import { forgeOf } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { failure, gitbale } from "../support/gitbale.js";

async function scanned(root, options = {}) {
  const { repositories, failures, warnings } = await backupMany({
    store: newPath(),
    scan: [root],
    jobs: 1,
    ...options,
  });
  return { names: repositories.map(({ name }) => name).sort(), failures, warnings };
}

it("finds clones inside work trees, and not what their own backups have", async () => {
  const { root, repos } = forgeOf(
    "home",
    "home/projects/thesis",
    "home/projects/thesis/deep/bare.git",
    "home/fixtures/sample.git",
  );
  const [home] = repos;
  put(join(home.path, ".gitignore"), "/projects/\n/trees/\n");
  home.git("submodule", "add", "-q", Repo.standard().path, "lib");
  home.git("clone", "-q", Repo.standard().path, "lib/inner");
  symlinkSync("nowhere", join(home.path, "dangling"));
  symlinkSync(root, join(home.path, "up"));
  home.commit("all");
  home.git("worktree", "add", "-q", "trees/side");
  const [store, destination] = [join(home.path, "projects/store"), newPath()];
  const names = ["home", "home/lib/inner", "home/projects/thesis", "home/projects/thesis/deep/bare"];
  for (const _ of [1, 2])
    expect(await scanned(root, { store })).toEqual({ names, failures: [], warnings: [] });
  expect((await restoreAll({ store, destination, jobs: 1 })).failures).toEqual([]);
  expect(new Repo(join(destination, names[2])).id()).toBe(repos[1].id());
});

it("saves a bare repository beside its checkout", async () => {
  const { root, repos } = forgeOf("site", "site.git");
  const [store, destination] = [newPath(), newPath()];
  expect(await scanned(root, { store })).toEqual({ names: ["site", "site.git"], failures: [], warnings: [] });
  await restoreAll({ store, destination, jobs: 1 });
  expect(["site", "site.git"].map((name) => new Repo(join(destination, name)).id())).toEqual(
    repos.map((repo) => repo.id()),
  );
});

it("leaves out a disk's own folders and what is excluded, and stops at no folder of a work tree", async () => {
  const { root } = forgeOf("a", "team/b.git", "team/tmp-1.git", "old/c", "#recycle/d");
  for (const name of ["lost+found", "private", "a/volume"]) mkdirSync(join(root, name));
  const readdirSync = (path, options) => {
    if (/(lost\+found|private|volume)$/.test(String(path)))
      throw Object.assign(new Error("denied"), { code: "EACCES" });
    return fs.readdirSync(path, options);
  };
  const disk = { ...fs, readdirSync };
  expect(await scanned(root, { fs: disk })).toMatchObject({
    failures: [{ name: "private" }],
    warnings: [expect.stringContaining("volume")],
  });
  const exclude = ["private", "a/volume", "tmp-*", "old/"];
  expect(await scanned(root, { fs: disk, exclude })).toEqual({
    names: ["a", "team/b"],
    failures: [],
    warnings: [],
  });
  await failure(backupMany({ store: newPath(), repositories: [root], exclude }), "USAGE");
});

it("optimizes every repository below a folder", () => {
  const { root, repos } = forgeOf("a", "a/inner", "team/b.git");
  const { status, out } = gitbale(["optimize", "--scan", root, "--eager", "-j", "2", "--json"]);
  expect([status, JSON.parse(out).repositories.length]).toEqual([0, 3]);
  for (const repo of repos)
    expect([repo.fsck().packFiles().length, existsSync(repo.loosePath(repo.id()))]).toEqual([1, false]);
});

it("saves a repository whose name is like that of a disk's own folder", async () => {
  const names = [".recycle", "recycler", "team/@snapshot/tool"];
  expect((await scanned(forgeOf(...names).root)).names).toEqual(names);
});

it("takes a full path to exclude, and fails if all is excluded", async () => {
  const [{ root }, store] = [forgeOf("a", "b", "team/b"), newPath()];
  expect((await scanned(root, { store, exclude: [join(root, "b")] })).names).toEqual(["a", "team/b"]);
  await failure(scanned(root, { store, exclude: ["*"] }), "NOT_FOUND");
});

it("keeps to earlier names when a twin goes, or an inner repository is added to the outer", async () => {
  const [{ root, repos }, store] = [forgeOf("site", "site.git", "home", "home/inner"), newPath()];
  await scanned(root, { store });
  fs.rmSync(repos[0].path, { recursive: true });
  repos[2].git("add", "inner");
  expect((await scanned(root, { store })).names).toEqual(["home", "home/inner", "site.git"]);
});

it("restores an inner repository beside its place, if the outer has files there", async () => {
  const [{ root, repos }, store, destination] = [forgeOf("home"), newPath(), newPath()];
  repos[0].commit("notes", { "notes/one": "1" });
  const inner = new Repo(join(repos[0].path, "notes"));
  inner.git("init", "-q");
  inner.commit("own");
  await scanned(root, { store });
  expect((await restoreAll({ store, destination, jobs: 1 })).failures).toEqual([]);
  expect(new Repo(join(destination, "home/notes_")).id()).toBe(inner.id());
});
