import { cpSync, lstatSync, readdirSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { fileOf, flipByte, newFolder, newPath, put, stateOf } from "../support/files.js";
import { Repo } from "../support/git.js";
import { editorDoing, GotTree, onBranch, sampleRepo } from "../support/got.js";
import { resident } from "../support/resident.js";

it("writes no path of a tree outside the work tree, or into .got", () => {
  const repo = Repo.standard();
  const outside = newFolder();
  const entry = (mode, name, id) => Buffer.concat([Buffer.from(`${mode} ${name}\0`), Buffer.from(id, "hex")]);
  const file = repo.write("blob", "evil\n");
  const folder = repo.write("tree", entry(100644, "repository", file));
  const names = ["..", ".got", ".GOT", ".git", "link", "../up"];
  const root = repo.write(
    "tree",
    Buffer.concat([
      entry(120000, "link", repo.write("blob", outside)),
      ...names.map((name) => entry(40000, name, folder)),
    ]),
  );
  const commit = repo.git("commit-tree", "-m", "evil", "-p", "main", root);
  repo.git("update-ref", "refs/heads/evil", commit);
  for (const line of ["update -b evil", "cherrypick evil"]) {
    const tree = GotTree.of(repo);
    const pointer = tree.read(".got/repository");
    expect(tree.run(line).out).toContain("?  .got/repository\n");
    expect([tree.read(".got/repository"), readdirSync(outside), readdirSync(join(tree.path, ".."))]).toEqual([
      pointer,
      [],
      ["work"],
    ]);
    expect(readdirSync(tree.path).filter((name) => /^\.g/i.test(name))).toEqual([".got"]);
  }
});

it("writes nothing through a link, for a patch or an update", () => {
  const repo = sampleRepo();
  const [tree, outside] = [GotTree.of(repo), newFolder()];
  rmSync(tree.file("dir"), { recursive: true });
  symlinkSync(outside, tree.file("dir"));
  for (const path of ["../x", `${outside}/x`, "dir/x", ".got/x", "a/../.git/x"])
    expect(tree.fails("patch", 1, { input: `--- /dev/null\n+++ ${path}\n@@ -0,0 +1 @@\n+evil\n` })).toContain(
      "#  ",
    );
  repo.commit("more", { "dir/c": "new\n", "dir/d": "" });
  expect(tree.ok("update")).toContain("~  dir/c\n~  dir/d\n");
  tree.run("revert -R .");
  expect([readdirSync(outside), tree.read(".got/x"), readdirSync(join(tree.path, ".."))]).toEqual([
    [],
    undefined,
    ["work"],
  ]);
});

it("commits a link that leads outside only with -S, and checks it out as a file", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo);
  symlinkSync("../secret", tree.file("link"));
  tree.ok("add link");
  for (const line of ["stage", "commit -m link"]) tree.fails(line);
  tree.ok("commit -S -m link");
  const other = GotTree.of(repo);
  expect([lstatSync(other.file("link")).isFile(), other.read("link"), other.ok("status")]).toEqual([
    true,
    "../secret",
    "",
  ]);
});

it("lets one command change a work tree at a time, and names a damaged index", () => {
  const tree = GotTree.of(sampleRepo()).write({ b: "mine\n" });
  const inner = `'${process.execPath}' '${join(import.meta.dirname, "../../bin/gitbale.js")}' got revert b 2>/dev/null`;
  tree.ok("commit", editorDoing(`${inner}; echo "exit $?" >"$1"`));
  expect(tree.ok("log -s -l 1")).toContain("exit 6");
  flipByte(tree.file(".got/file-index"), 30);
  tree.fails("status", 4);
  rmSync(tree.file(".got/file-index"));
  tree.write({ a: "kept\n" }).ok("update");
  expect(tree.ok("status")).toBe("M  a\n");
});

it("is saved by backup --uncommitted in the middle of a rebase, and goes on in the copy", () => {
  const repo = sampleRepo();
  onBranch(repo, "side", { s1: { b: "side\n" }, s2: { new: "new\n" } });
  repo.commit("m1", { b: "main\n" });
  const tree = GotTree.of(repo);
  tree.fails("rebase side");
  tree.write({ a: "staged\n", "private/notes": "notes\n" }).ok("stage a");
  tree.write({ a: "later\n" }).ok("rm dir/c");
  const [store, restored] = [newPath("store"), new Repo(newPath("restored"))];
  expect(resident(["backup", newPath("plain"), tree.path]).err).toContain("uncommitted");
  for (const args of [
    ["backup", "--uncommitted", store, tree.path],
    ["drill", store],
    ["restore", store, restored.path],
  ]) {
    const { status, err } = resident(args);
    expect(status, err).toBe(0);
  }
  const source = [repo.path, tree.path].map(stateOf);
  const copy = new GotTree(restored.file("linked-work-trees/work"));
  const view = (each) => ["status", "diff", "diff -s"].map((line) => each.ok(line).replaceAll(each.path, ""));
  expect(view(copy)).toEqual(view(tree));
  copy.write({ a: "staged\n", b: "both\n" }).ok("unstage");
  copy.ok("rebase -c");
  expect(restored.fsck().git("log", "--format=%s", "side")).toBe("s2\ns1\nm1\nbegin");
  expect([repo.path, tree.path].map(stateOf)).toEqual(source);
});

function roundTrip(...sources) {
  const [store, restored] = [newPath("store"), new Repo(newPath("restored"))];
  for (const args of [
    ["backup", "--uncommitted", store, ...sources],
    ["drill", store],
    ["restore", store, restored.path],
  ]) {
    const { status, err } = resident(args);
    expect(status, err).toBe(0);
  }
  return restored;
}

it("is saved with the other work trees of its repository, and again from a restored copy", () => {
  const repo = sampleRepo();
  const [first, second] = [GotTree.of(repo), GotTree.of(repo)];
  first.write({ b: "committed\n" }).ok("commit -m more");
  first.write({ notes: "first\n" });
  second.write({ notes: "second\n" });
  put(join(repo.path, "notes"), "git\n");
  expect(resident(["backup", newPath("plain"), first.path, second.path]).err).toContain(second.path);
  const warnings = (...sources) => resident(["backup", "--uncommitted", newPath("store"), ...sources]).err;
  expect(warnings(first.path)).toContain(`base-${second.read(".got/uuid").trim()}`);
  expect(warnings(first.path, second.path)).not.toContain("base-");
  const copy = roundTrip(first.path, second.path, repo.path);
  const treesOf = (each) =>
    ["work", "work_"].map((name) => new GotTree(each.file(`linked-work-trees/${name}`)));
  const before = stateOf(copy.path);
  for (const source of [copy.path, treesOf(copy)[0].path]) {
    const next = roundTrip(source);
    const trees = treesOf(next);
    expect([new GotTree(next.path), ...trees].map((tree) => tree.read("notes"))).toEqual([
      "git\n",
      "first\n",
      "second\n",
    ]);
    trees[0].write({ b: "later\n" }).ok("commit -m later");
    expect(next.fsck().git("log", "-1", "--format=%s", "main")).toBe("later");
  }
  expect(stateOf(copy.path)).toEqual(before);
  const moved = newPath("moved");
  renameSync(copy.path, moved);
  const [stale] = treesOf(roundTrip(moved));
  expect([stale.read("notes"), stale.read(".got/repository")]).toEqual(["first\n", undefined]);
});

it("gives its repository no new name in a scan", { tags: "slow" }, () => {
  const [folder, store] = [newFolder(), newPath("store")];
  const [inside, outside] = [join(folder, "project.git"), newPath("outside.git")];
  const checkOut = (bare, name) => new GotTree(folder).ok(["checkout", bare, name]);
  const scan = () => {
    expect(resident(["backup", "--scan", folder, store]).status).toBe(0);
    return readdirSync(join(store, "catalog/repositories")).sort();
  };
  for (const bare of [inside, outside]) sampleRepo().git("clone", "-q", "--bare", ".", bare);
  checkOut(inside, "a");
  checkOut(outside, "c");
  expect(scan()).toEqual(["c.json", "project.json"]);
  checkOut(outside, "b");
  sampleRepo().git("clone", "-q", "--bare", ".", join(folder, "project-fork.git"));
  const names = ["c.json", "project-fork.json", "project.json"];
  expect(scan()).toEqual(names);
  checkOut(join(folder, "project-fork.git"), "project");
  expect(scan()).toEqual(names);
});

it.each(["uuid", "file-index"])("costs a backup only itself if its %s is damaged", (name) => {
  const tree = GotTree.of(sampleRepo());
  if (name === "uuid") rmSync(tree.file(".got/uuid"));
  else flipByte(tree.file(".got/file-index"), 30);
  const store = newPath("store");
  expect(resident(["backup", "--uncommitted", store, tree.path]).status).toBe(3);
  const restored = new Repo(newPath("restored"));
  resident(["restore", store, restored.path]);
  expect(restored.fsck().git("log", "--format=%s")).toBe("begin");
});

it.each([
  ["binary", "old\0", "mine\0"],
  ["text", "if a:\n  b\n", "if a:\n\tb\n"],
])("lets no patch delete the only copy of an edited %s file", (_, old, edited) => {
  const repo = sampleRepo();
  repo.commit("add", { f: old });
  const tree = GotTree.of(repo).write({ f: edited });
  repo.git("rm", "-q", "f");
  const patch = fileOf(repo.run(["diff", "HEAD"]));
  tree.fails(["patch", patch]);
  expect(tree.read("f")).toBe(edited);
  expect(tree.write({ f: old }).ok(["patch", patch])).toBe("D  f\n");
});

it("keeps what is staged from being pruned, until it is committed", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo).write({ b: "staged\n" });
  tree.ok("stage b");
  tree.write({ b: "later\n" });
  expect(resident(["cleanup", "-a", "-r", repo.path]).status).toBe(0);
  repo.git("gc", "-q", "--prune=now");
  repo.fsck();
  tree.ok("commit -m more");
  expect(repo.git("show", "main:b")).toBe("staged");
  expect(repo.git("for-each-ref")).not.toContain("staged");
});

it("takes nothing staged for committed because an older commit has it too", () => {
  const repo = sampleRepo();
  repo.commit("more", { b: "second\n", new: "new\n" });
  const tree = GotTree.of(repo).write({ b: "b\n" });
  for (const line of ["rm new", "stage", "update -c :head:-1 a"]) tree.ok(line);
  expect(tree.ok("commit -m back")).toMatch(/^M {2}b\nD {2}new\n/);
});

it("loses neither its rebase nor what it has staged to a command in a copy of it", () => {
  const repo = sampleRepo();
  onBranch(repo, "side", { s1: { b: "side\n" } });
  repo.commit("m1", { b: "main\n" });
  const [tree, copy] = [GotTree.of(repo), new GotTree(newPath("copy"))];
  cpSync(tree.path, copy.path, { recursive: true });
  tree.fails("rebase side");
  tree.write({ b: "staged\n" }).ok("stage");
  const refs = repo.git("for-each-ref");
  for (const line of ["merge -n side", "merge -a"]) copy.ok(line);

  cpSync(tree.path, copy.path, { recursive: true });
  copy.ok("unstage");

  expect(repo.git("for-each-ref")).toBe(refs);
});

it("leaves the staged ref of its copy alone, and deletes its own after a move", () => {
  const repo = sampleRepo();
  const [tree, copy, moved] = [
    GotTree.of(repo),
    ...["copy", "moved"].map((name) => new GotTree(newPath(name))),
  ];
  tree.write({ b: "first\n" });
  for (const line of ["stage", "commit -m first"]) tree.ok(line);
  cpSync(tree.path, copy.path, { recursive: true });
  copy.write({ b: "second\n" }).ok("stage");
  tree.ok("update");
  expect(repo.git("for-each-ref")).toContain("staged");
  renameSync(copy.path, moved.path);
  tree.ok(["checkout", repo.path, copy.path]);
  moved.ok("unstage");
  expect(repo.git("for-each-ref")).not.toContain("staged");
});
