import { execFileSync } from "node:child_process";
import {
  chmodSync,
  readFileSync,
  readlinkSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { expect, it } from "vitest";
import { SHA1 } from "../../src/base/bytes/hash.js";
import { FileIndexReader } from "../../src/got/worktree/file-index.js";
import { fileOf, newFolder, newPath, put } from "../support/files.js";
import { Repo, reftableGit } from "../support/git.js";
import { editorDoing, GotTree, numbered, onBranch, sampleRepo } from "../support/got.js";

it("starts a repository from a folder, and commits to it", () => {
  const repo = new Repo(newPath());
  const source = new GotTree(newFolder()).write({ "x/y": "y\n", "x/z.o": "", ".git/config": "" });
  source.ok(`init -A sha256 -b trunk ${repo.path}`);
  expect(source.run(`import -I *.o -m first -r ${repo.path} .`)).toMatchObject({
    status: 0,
    err: expect.stringContaining(".git"),
  });
  source.fails(`import -m again -r ${repo.path} .`);
  const tree = GotTree.of(repo).write({ new: "new\n" });
  tree.ok("add new");
  expect(tree.ok(["commit", "-A", "Other <o@example.com>", "-m", "second"])).toBe(
    `A  new\nCreated commit ${repo.id("trunk")}\n`,
  );
  expect(repo.fsck().git("log", "--format=%an,%cn,%s", "--name-only")).toBe(
    "Other,A User,second\n\nnew\nA User,A User,first\n\nx/y",
  );
});

it.each([[], ...(reftableGit ? [["--ref-format=reftable"]] : [])].map((options) => [options]))(
  "gives every status, and commits each change: %j",
  (options) => {
    const repo = sampleRepo(...options);
    repo.commit("more", { gone: "", lost: "", folder: "", ".gitignore": "**/*.o\nbuild/\n" });
    const tree = GotTree.of(repo).write({ a: "changed\n", new: "", loose: "", "dir/x.o": "", "build/y": "" });
    chmodSync(tree.file("b"), 0o755);
    for (const name of ["lost", "folder"]) rmSync(tree.file(name));
    tree.write({ "folder/in": "" });
    symlinkSync("a", tree.file("link"));
    expect(tree.ok("add new link") + tree.ok("rm gone")).toBe("A  link\nA  new\nD  gone\n");
    expect(tree.ok("status")).toBe(
      "M  a\nm  b\n~  folder\n?  folder/in\nD  gone\nA  link\n?  loose\n!  lost\nA  new\n",
    );
    expect(tree.ok("st -I -s ? dir build nowhere")).toBe("?  build/y\n?  dir/x.o\n");
    tree.fails("rm a");
    tree.ok("ci -m all");
    expect(
      repo
        .git("show", "--format=", "--raw", "--no-renames")
        .replace(/ \w+ \w+ (\w)\t/g, " $1 ")
        .split("\n"),
    ).toEqual([
      ":100644 100644 M a",
      ":100644 100755 M b",
      ":100644 000000 D gone",
      ":000000 120000 A link",
      ":000000 100644 A new",
    ]);
    expect(tree.ok("revert -R .")).toBe("R  lost\n");
  },
);

it("merges local changes in an update, and commits no conflict or old version", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo).write({
    a: numbered(20, { 2: "mine" }),
    b: "mine\n",
    "dir/c": "mine\n",
    d: "mine\n",
  });
  const base = repo.id();
  repo.git("rm", "-q", "dir/c");
  const tip = repo.commit("theirs", {
    a: numbered(20, { 18: "theirs" }),
    b: "theirs\n",
    d: "theirs\n",
    e: "",
  });
  tree.fails("commit -m old a");
  expect(tree.ok("update")).toBe(
    `G  a\nC  b\nG  dir/c\nA  e\nUpdated to refs/heads/main: ${tip}\nFiles with new merge conflicts: 1\n`,
  );
  expect(["a", "dir/c", "d"].map((name) => tree.read(name))).toEqual([
    numbered(20, { 2: "mine", 18: "theirs" }),
    "mine\n",
    "mine\n",
  ]);
  expect(tree.read("b")).toBe(
    `<<<<<<< merged change: commit ${tip}\ntheirs\n||||||| 3-way merge base: commit ${base}\nb\n=======\nmine\n>>>>>>>\n`,
  );
  expect(tree.ok("status")).toBe("M  a\nC  b\nM  d\nA  dir/c\n");
  expect(tree.fails("commit -m conflict")).toContain("C  b\n");
  tree.ok("revert b");
  expect(tree.read("b")).toBe("theirs\n");
});

it("updates a file whose mode alone was changed, and keeps both sides of a binary one", () => {
  const repo = sampleRepo();
  repo.commit("binary", { image: "\0base" });
  const tree = GotTree.of(repo).write({ image: "\0mine" });
  chmodSync(tree.file("b"), 0o755);
  repo.commit("theirs", { b: "theirs\n", image: "\0theirs" });
  tree.ok("update");
  expect([tree.read("b"), tree.ok("status b")]).toEqual(["theirs\n", "m  b\n"]);
  const copies = Array.from(tree.read("image").matchAll(/^file .*\/(.*)/gm), ([, name]) => tree.read(name));
  expect(copies).toEqual(["\0theirs", "\0base", "\0mine"]);
});

it("turns files into folders and back, in updates and commits", () => {
  const repo = sampleRepo();
  const [tree, other] = [GotTree.of(repo), GotTree.of(repo)];
  tree.ok("rm -R b dir");
  tree.write({ "b/in": "in\n", dir: "file\n" }).ok("add b/in dir");
  tree.ok("commit -m swap");
  expect(repo.git("ls-tree", "-r", "--name-only", "main")).toBe("a\nb/in\ndir");
  other.ok("update");
  expect([other.read("b/in"), other.read("dir"), other.ok("status")]).toEqual(["in\n", "file\n", ""]);
  other.ok("update -c :base:-");
  expect([other.read("b"), other.read("dir/c"), other.ok("status")]).toEqual(["b\n", "c\n", ""]);
});

it("holds a part of a tree, and switches branches", () => {
  const repo = sampleRepo();
  const [side] = onBranch(repo, "side", { side: { "dir/c": "side\n", a: "" } });
  const tree = GotTree.of(repo, "-p", "dir");
  expect(tree.ok("update -b side")).toBe(
    `Switching work tree from refs/heads/main to refs/heads/side\nU  c\nUpdated to refs/heads/side: ${side}\n`,
  );
  tree.write({ c: "mine\n" }).ok("commit -m mine");
  expect(repo.git("diff", "--name-only", side, "side")).toBe("dir/c");
  expect(tree.ok("info c")).toMatch(
    new RegExp(`prefix: /dir\n.*file: c\nmode: 644\n.*based on commit: ${repo.id("side")}`, "s"),
  );
});

it("stages, unstages and reverts single changes", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo).write({ a: numbered(20, { 2: "x", 10: "y", 18: "z" }), b: "new\n" });
  expect(tree.ok("stage -p a", { input: "y\nwhat\ny\nn\n" })).toContain(
    "@@ -7,7 +7,7 @@\n 7\n 8\n 9\n-10\n+y\n",
  );
  expect(tree.ok("status")).toBe("MM a\nM  b\n");
  tree.ok(`unstage -p -F ${fileOf("n\r\ny\r\n")}`);
  expect(tree.ok("stage -l")).toBe(`${repo.write("blob", numbered(20, { 2: "x" }))} M a\n`);
  for (const line of ["commit -m no b", "update", "rm a"]) tree.fails(line);
  tree.ok("commit -m staged");
  expect(String(repo.run(["show", "main:a"]))).toBe(numbered(20, { 2: "x" }));
  tree.ok("revert -p a", { input: "y\nn\n" });
  expect(tree.read("a")).toBe(numbered(20, { 2: "x", 18: "z" }));
  tree.ok("stage b");
  tree.write({ b: "b\n" }).ok("unstage");
  expect(tree.read("b")).toBe("new\n");
});

it("takes the author and the message from where Got does", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo).write({ b: "1\n" });
  tree.fails("commit", 1, editorDoing("true"));
  tree.fails("commit -m x", 1, { env: { GOT_AUTHOR: "no address" } });
  put(repo.file("got.conf"), 'author "Of Repository <r@example.com>"\n');
  tree.ok("commit", editorDoing('echo typed >>"$1"'));
  tree
    .write({ b: "2\n", ".got/got.conf": 'author "Of Tree <t@example.com>"\n' })
    .ok(`commit -N -F ${fileOf("prepared\n")}`);
  expect(repo.git("log", "-2", "--format=%an %s")).toBe("Of Tree prepared\nOf Repository typed");
  const moving = editorDoing(`echo precious >"$1"; git -C ${repo.path} update-ref refs/heads/main main^`);
  const [, kept] = /kept in .*\/(.*)/.exec(tree.write({ b: "3\n" }).fails("commit", 6, moving));
  expect(tree.read(kept)).toBe("precious\n");
});

it("applies patches: its own, Git's, shifted and reversed", () => {
  const repo = sampleRepo();
  const [tree, other] = [GotTree.of(repo), GotTree.of(repo)];
  tree.write({ a: numbered(20, { 10: "ten" }).trimEnd(), "new file": "x\n" }).ok(["add", "new file"]);
  chmodSync(tree.file("new file"), 0o755);
  tree.ok("rm b");
  const input = tree.ok("diff");
  expect(other.write({ a: numbered(20, { 1: "one" }) }).ok("patch", { input })).toBe(
    "G  a\nD  b\nA  new file\n",
  );
  expect([other.read("a"), statSync(other.file("new file")).mode & 0o100]).toEqual([
    numbered(20, { 1: "one", 10: "ten" }).trimEnd(),
    0o100,
  ]);
  const plain = "--- a\n+++ a\n@@ -2,3 +2,3 @@\n 4\n-5\n+five\n 6\n";
  expect(other.ok("patch", { input: plain })).toBe("M  a\n@@ -2,3 +2,3 @@ applied with offset 2\n");
  expect(other.fails("patch", 1, { input: plain })).toContain("#  a\n");
  other.ok("patch -R", { input: plain });
  expect(other.read("a")).toContain("4\n5\n6\n");
  repo.git("mv", "dir/c", "é");
  symlinkSync("a", `${repo.path}/link`);
  repo.commit("move", { empty: "" });
  expect(other.ok("patch", { input: repo.run(["show"]) })).toBe("A  empty\nA  link\nD  dir/c\nA  é\n");
  expect(readlinkSync(other.file("link"))).toBe("a");
  const byHand = "diff --git a/x/y b/x/y\n--- /dev/null\n+++ x/y\n@@ -0,0 +1 @@\n+y\n";
  expect(other.ok("patch", { input: byHand })).toBe("A  x/y\n");
  other.fails("patch", 1, { input: "no patch\n" });
});

it.runIf(process.platform === "linux")("keeps apart names that are not UTF-8", () => {
  const tree = GotTree.of(sampleRepo());
  const fileNamed = (...bytes) => Buffer.concat([Buffer.from(tree.file("dir/")), Buffer.from(bytes)]);
  const names = [fileNamed(0xe8), fileNamed(0xe9), fileNamed(0xef, 0xbf, 0xbd)];
  for (const name of names) writeFileSync(name, "x\n");
  tree.ok("add -R dir");
  tree.ok("commit -m names");
  expect(tree.ok("status")).toBe("");
  rmSync(names[0]);
  writeFileSync(names[1], "changed\n");
  writeFileSync(fileNamed(0xea), "");
  expect(tree.ok("status").match(/^./gm)).toEqual(["!", "M", "?"]);
});

it.each([[["-R"]], [["--no-prefix"]], [["--src-prefix=old/", "--dst-prefix=new/"]]])(
  "finds the files of a patch from git diff %j",
  (options) => {
    const repo = sampleRepo();
    const tree = GotTree.of(repo);
    repo.git("mv", "dir/c", "dir/é c");
    repo.git("rm", "-q", "b");
    chmodSync(`${repo.path}/a`, 0o755);
    repo.commit("all kinds", { "x y/empty": "", "new/é": "new\n" });
    const sides = options[0] === "-R" ? ["HEAD", "HEAD^"] : ["HEAD^", "HEAD"];
    tree.ok("patch", { input: repo.run(["diff", ...options, ...sides]) });
    repo.git("branch", "copy", "HEAD^");
    tree.ok("update -b copy");
    tree.ok("commit -m patched");
    expect(repo.id("copy^{tree}")).toBe(repo.id("main^{tree}"));
  },
);

it("finds each change among untouched files, in the whole tree and below a path", () => {
  const repo = sampleRepo();
  const names = ["d/a", "d/a-b", "d/a.b/x", "d/b/x", "d/c/x", "d/e", "d/f", "d/z/x", "d/é", "d-/x"];
  repo.commit("more", Object.fromEntries(names.map((name) => [name, "old\n"])));
  const tree = GotTree.of(repo);
  expect(tree.ok("status")).toBe("");
  // Only the time of the last change of status gives this edit away.
  execFileSync("cp", ["-p", tree.file("d/a"), tree.file("times")]);
  tree.write({ "d/a": "new\n", "d/0": "", "d/a0/x": "", "d/z/y": "" });
  execFileSync("touch", ["-r", tree.file("times"), tree.file("d/a")]);
  chmodSync(tree.file("d/e"), 0o600);
  chmodSync(tree.file("d/f"), 0o700);
  renameSync(tree.file("d/b"), tree.file("moved"));
  symlinkSync("../moved", tree.file("d/b"));
  tree.ok("remove -k d/c/x");
  const below = "?  d/0\nM  d/a\n?  d/a0/x\n?  d/b\n!  d/b/x\nD  d/c/x\nm  d/f\n?  d/z/y\n";
  expect(tree.ok("status")).toBe(`${below}?  moved/x\n?  times\n`);
  expect(tree.ok("status d-/x d d/é")).toBe(below);
});

it("gives the file index the size of a staged commit's blob, which Got trusts", () => {
  const tree = GotTree.of(sampleRepo()).write({ b: "staged\n" });
  tree.ok("stage");
  tree.write({ b: "edited afterwards\n" }).ok("commit -m staged");
  const entries = new FileIndexReader(readFileSync(tree.file(".got/file-index")), SHA1);
  expect([...entries].find(({ path }) => path === "b").size).toBe(7);
});

it("counts a path with a slash in front from the top of the work tree, where it only reads", () => {
  const tree = GotTree.of(sampleRepo());
  expect(tree.ok("tree /dir")).toBe("c\n");
  expect(tree.ok("tree /")).toBe(tree.ok("tree"));
  tree.fails("remove /dir/c");
});

it("passes over no change of mode whose heading has two different paths", () => {
  const tree = GotTree.of(sampleRepo());
  const modeChange = (heading) => ({ input: `diff --git ${heading}\nold mode 100644\nnew mode 100755\n` });
  const hunk = "--- a\n+++ a\n@@ -1 +1 @@\n-1\n+one\n";
  tree.fails("patch", 1, { input: `diff --git a a\n${hunk}${modeChange("x/y/b z/w/b").input}` });
  tree.fails("patch", 1, modeChange("a/b b/other"));
  tree.ok("patch -p2", modeChange("a/v1/b b/v2/b"));
  expect(tree.ok("status")).toBe("m  b\n");
});
