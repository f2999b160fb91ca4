import { chmodSync, readlinkSync, renameSync, rmSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { fileOf, put } from "../support/files.js";
import { editorDoing, GotTree, numbered, sampleRepo } from "../support/got.js";

const editor = () => editorDoing('echo folded >"$1"');

function link(repo, name, target) {
  rmSync(join(repo.path, name), { force: true });
  symlinkSync(target, join(repo.path, name));
}

function commitAll(repo) {
  repo.git("add", "-A");
  repo.git("commit", "-qm", "change");
  return repo.git("rev-parse", "HEAD");
}

it.each(["rebase", "merge"])("%s keeps links links", (command) => {
  const repo = sampleRepo();
  link(repo, "outside", "/opt/one");
  commitAll(repo);
  repo.git("checkout", "-qb", "side");
  link(repo, "outside", "/opt/two");
  chmodSync(join(repo.path, "b"), 0o755);
  commitAll(repo);
  repo.git("checkout", "-q", "main");
  link(repo, "b", "/opt/three");
  commitAll(repo);
  GotTree.of(repo).ok([command, "side"]);
  const branch = command === "merge" ? "main" : "side";
  expect(repo.git("ls-tree", "--format=%(objectmode)", branch, "b", "outside")).toBe("120000\n120000");
  expect(repo.git("show", `${branch}:outside`)).toBe("/opt/two");
});

it("folds a change of mode and a change to a link", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo);
  chmodSync(join(repo.path, "b"), 0o755);
  commitAll(repo);
  link(repo, "b", "a");
  const last = commitAll(repo);
  tree.ok("histedit -f", editor());
  expect(repo.git("diff", last, "main")).toBe("");
});

it.each([
  ["dir", "dir"],
  ["b", "b/inner"],
])("gives up a histedit in which %s has changed between file and folder", (old, next) => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo);
  rmSync(join(repo.path, old), { recursive: true });
  const ids = ["one\n", "two\n"].map((text) => {
    put(join(repo.path, next), text);
    return commitAll(repo);
  });
  tree.ok(["histedit", "-F", fileOf(`fold ${ids[0]}\nedit ${ids[1]}\n`)]);
  tree.ok("histedit -a");
  expect([tree.ok("status"), tree.read("b"), tree.read("dir/c")]).toEqual(["", "b\n", "c\n"]);
});

it("tells a file's own markers from those of a fold's conflict", () => {
  const repo = sampleRepo();
  const [own, conflicted] = [GotTree.of(repo), GotTree.of(repo)];
  const markers = "<<<<<<< x\n=======\n>>>>>>> y\n";
  const ids = [
    repo.commit("1", { a: numbered(20) + markers, f: "1\n" }),
    repo.commit("2", { f: "2\n" }),
    repo.commit("3", { a: numbered(20, { 1: "edit" }) + markers }),
    repo.commit("4", { f: "4\n" }),
  ];
  conflicted.fails([
    "histedit",
    "-F",
    fileOf(`fold ${ids[0]}\ndrop ${ids[1]}\ndrop ${ids[2]}\npick ${ids[3]}\n`),
  ]);
  conflicted.write({ a: numbered(20) });
  expect(conflicted.fails("histedit -c", 1, editor())).toContain("C  f");
  conflicted.fails("stage f");
  conflicted.ok("histedit -a");
  own.fails("histedit -f", 1, editor());
  own.fails("histedit -c -C", 1, editor());
  own.ok("histedit -c -C", editor());
  expect(repo.git("diff", ids[3], "main")).toBe("");
});

it("applies Git's patch that copies an edited file and turns a file into a link", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo);
  put(join(repo.path, "a"), numbered(20, { 1: "source" }));
  put(join(repo.path, "copy"), numbered(20, { 20: "copy" }));
  link(repo, "b", "a");
  repo.git("add", "-A");
  const expected = repo.git("write-tree");
  tree.ok(["patch", fileOf(repo.run(["diff", "-C", "HEAD"]))]);
  expect(readlinkSync(tree.file("b"))).toBe("a");
  tree.ok("commit -m patched");
  expect(repo.git("rev-parse", "main^{tree}")).toBe(expected);
});

it("applies a series in which a copy follows an edit, and reverses changes between files and links", () => {
  const repo = sampleRepo();
  const [series, types] = [GotTree.of(repo), GotTree.of(repo)];
  const edited = numbered(20, { 1: "first" });
  repo.commit("1", { a: edited });
  repo.commit("2", { copy: edited, a: numbered(20, { 1: "first", 20: "second" }) });
  series.ok(["patch", fileOf(repo.run(["format-patch", "-C", "--stdout", "-2"]))]);
  expect(series.read("copy")).toBe(edited);
  link(repo, "b", "../outside");
  commitAll(repo);
  for (const flags of [[], ["-R"]]) {
    const patch = fileOf(repo.run(["diff", ...(flags.length > 0 ? ["HEAD", "HEAD^"] : ["HEAD^", "HEAD"])]));
    types.ok(["patch", ...flags, patch]);
    expect(readlinkSync(types.file("b"))).toBe("../outside");
    types.ok(["patch", ...(flags.length > 0 ? [] : ["-R"]), patch]);
    expect([types.ok("status"), types.read("b")]).toEqual(["", "b\n"]);
  }
});

it.each([
  ["side", "main"],
  ["main", "side"],
])("stops where %s makes a link a file and %s retargets it", (first, second) => {
  const repo = sampleRepo();
  link(repo, "l", "a");
  commitAll(repo);
  repo.git("branch", "side");
  repo.git("checkout", "-q", first);
  rmSync(join(repo.path, "l"));
  repo.commit("file", { l: "a" });
  repo.git("checkout", "-q", second);
  link(repo, "l", "b");
  commitAll(repo);
  expect(GotTree.of(repo, "-b", "main").fails("merge side")).toContain("C  l");
});

it("patches a link that leads outside into a program, and back in reverse", () => {
  const repo = sampleRepo();
  link(repo, "l", "/opt/one");
  commitAll(repo);
  const tree = GotTree.of(repo);
  rmSync(join(repo.path, "l"));
  repo.commit("file", { l: "1\n" });
  repo.commit("edit", { l: "2\n" });
  tree.ok(["patch", fileOf(repo.run(["format-patch", "--stdout", "-2"]))]);
  expect(tree.read("l")).toBe("2\n");
  chmodSync(join(repo.path, "l"), 0o755);
  const program = commitAll(repo);
  link(repo, "l", "a");
  commitAll(repo);
  const later = GotTree.of(repo);
  later.ok(["patch", "-R", fileOf(repo.run(["show"]))]);
  later.ok("commit -m back");
  expect(repo.git("diff", program, "main")).toBe("");
});

it("commits no staged file whose blob is gone", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo).write({ b: "staged\n" });
  tree.ok("stage b");
  // Got itself stages without that ref.
  repo.git("update-ref", "-d", `refs/got/worktree/staged-${tree.read(".got/uuid").trim()}`);
  repo.git("prune");

  tree.fails("commit -m more");
  tree.ok("stage b");
  tree.ok("commit -m more");
  expect(repo.git("show", "main:b")).toBe("staged");
});

it("lets a link win over a change of mode in an update, whichever side has it", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo);
  chmodSync(tree.file("a"), 0o755);
  link(tree, "b", "dir/c");
  link(repo, "a", "dir/c");
  chmodSync(join(repo.path, "b"), 0o755);
  commitAll(repo);
  tree.ok("update");
  expect(["a", "b"].map((name) => readlinkSync(tree.file(name)))).toEqual(["dir/c", "dir/c"]);
  expect(tree.ok("status")).toBe("M  b\n");
});

it("puts a file in the place of a folder that was emptied by hand", () => {
  const repo = sampleRepo();
  repo.commit("deeper", { "dir/in/d": "" });
  const tree = GotTree.of(repo);
  for (const name of ["dir/c", "dir/in/d"]) rmSync(tree.file(name));
  repo.git("rm", "-qr", "dir");
  repo.commit("flat", { dir: "file\n" });
  tree.ok("update");
  expect(tree.read("dir")).toBe("file\n");
});

it.each([["--no-renames"], ["-M"]])("patches files into folders and back, as git diff %s has it", (flag) => {
  const repo = sampleRepo();
  repo.commit("more", { "dir/deep/d": "d\n", "only/one": "one\n", plain: "plain\n" });
  const tree = GotTree.of(repo);
  tree.ok("branch patched");
  repo.git("rm", "-qr", "b", "dir", "only", "plain");
  repo.commit("swap", {
    "b/a": "new\n",
    "b/was-b": "b\n",
    dir: "a file\n",
    only: "one\n",
    "plain/x/y": "other\n",
    z: "d\n",
  });
  const patch = fileOf(repo.run(["diff", flag, "HEAD^", "HEAD"]));
  const [before, after] = ["HEAD^", "HEAD"].map((name) => repo.id(`${name}^{tree}`));
  for (const [flags, expected] of [
    [[], after],
    [["-R"], before],
  ]) {
    expect(tree.ok(["patch", "-n", ...flags, patch]) + tree.ok("status")).toBe("");
    tree.ok(["patch", ...flags, patch]);
    tree.ok("commit -m patched");
    expect([repo.id("patched^{tree}"), tree.ok("status")]).toEqual([expected, ""]);
  }
  tree.write({ "dir/deep/mine": "mine\n", b: "b\n\n" });
  expect(tree.fails(["patch", patch])).toContain("#  dir\n");
  expect([tree.read("dir/deep/mine"), tree.read("b")]).toEqual(["mine\n", "b\n\n"]);
});

it("renames a file into its folder's place only if nothing else lies there", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo).write({ "dir/.git/config": "" });
  repo.git("rm", "-qr", "dir");
  repo.commit("up", { dir: "c\n" });
  const patch = fileOf(repo.run(["diff", "-M", "HEAD^", "HEAD"]));
  for (const flags of [["-n"], []]) tree.fails(["patch", ...flags, patch]);
  expect(tree.ok("status")).toBe("");
  renameSync(tree.file("dir/.git"), tree.file("dir/empty"));
  rmSync(tree.file("dir/empty/config"));
  tree.ok(["patch", patch]);
  expect([tree.read("dir"), tree.ok("status")]).toEqual(["c\n", "A  dir\nD  dir/c\n"]);
});

it("copies a program into a folder of its own name, and makes a file of that again in one series", () => {
  const repo = sampleRepo();
  chmodSync(join(repo.path, "a"), 0o755);
  commitAll(repo);
  const tree = GotTree.of(repo);
  repo.git("rm", "-q", "a");
  for (const name of ["a/x", "a/y"]) chmodSync(put(join(repo.path, name), numbered(20)), 0o755);
  commitAll(repo);
  const copies = fileOf(repo.run(["diff", "-C", "HEAD^", "HEAD"]));
  repo.git("rm", "-qr", "a");
  repo.commit("back", { a: "a file again\n" });
  const other = GotTree.of(repo, "-c", "main:-2");
  other.ok(["patch", copies]);
  expect(["a/x", "a/y"].map((name) => statSync(other.file(name)).mode & 0o100)).toEqual([0o100, 0o100]);
  tree.ok(["patch", fileOf(repo.run(["format-patch", "-C", "--stdout", "-2"]))]);
  expect([tree.read("a"), tree.ok("status")]).toEqual(["a file again\n", "M  a\n"]);
});

it("reverts all that it can, and names the deleted files whose place is taken", () => {
  const repo = sampleRepo();
  repo.commit("more", { z: "z\n" });
  const tree = GotTree.of(repo);
  tree.ok("remove -R b dir");
  tree.write({ "b/mine": "mine\n", dir: "mine\n", z: "edited\n" }).ok("add -R .");
  expect(tree.fails("revert -R .")).toMatch(/R {2}z\n.*:\s+b\s+dir\/c/s);
  expect([tree.read("b/mine"), tree.read("dir"), tree.read("z")]).toEqual(["mine\n", "mine\n", "z\n"]);
  for (const name of ["b", "dir"]) rmSync(tree.file(name), { recursive: true });
  expect(tree.ok("revert -R .") + tree.ok("status")).toBe("R  b\nR  dir/c\n");
});

it("moves two files into a folder named after one, and writes behind no link that Git's patch replaces", () => {
  const repo = sampleRepo();
  link(repo, "l", "dir");
  commitAll(repo);
  const tree = GotTree.of(repo);
  tree.ok("branch patched");
  repo.git("mv", "l", "z");
  repo.git("rm", "-q", "a", "b");
  repo.commit("moved", { "a/main": numbered(20), "a/other": "b\n", "l/c": "not behind the link\n" });
  const patch = fileOf(repo.run(["diff", "-M", "HEAD^", "HEAD"]));
  for (const line of [["patch", "-n", patch], ["patch", patch], "commit -m patched"]) tree.ok(line);
  expect(repo.id("patched^{tree}")).toBe(repo.id("main^{tree}"));
});
