import { cpSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { fileOf, newPath } from "../support/files.js";
import { Repo } from "../support/git.js";
import { editorDoing, GotTree, numbered, onBranch, realGot, sampleRepo } from "../support/got.js";

const subjects = (repo, branch) =>
  repo.git("log", "--first-parent", "--format=%s", branch).replaceAll("\n", " ");
const show = (repo, name) => String(repo.run(["show", name]));

/** The second commit of `side` conflicts with main. */
function diverged() {
  const repo = sampleRepo();
  const ids = onBranch(repo, "side", {
    s1: { a: numbered(20, { 2: "side" }) },
    s2: { b: "side\n", new: "new\n" },
    s3: { "dir/c": "side\n" },
  });
  repo.commit("m1", { a: numbered(20, { 18: "main" }), b: "main\n" });
  return { repo, ids, tree: GotTree.of(repo) };
}

it("picks a commit, offers its message, and backs it out", () => {
  const { repo, ids, tree } = diverged();
  expect(tree.ok(`cherrypick ${ids[0]}`)).toBe(`G  a\nMerged commit ${ids[0]}\n`);
  expect(tree.ok("cherrypick -l")).toContain(`cherrypick ${ids[0]}\n`);
  tree.fails("merge side");
  tree.ok("commit", editorDoing('touch "$1"'));
  expect([subjects(repo, "main"), show(repo, "main:a"), tree.ok("cy -l")]).toEqual([
    "s1 m1 begin",
    numbered(20, { 2: "side", 18: "main" }),
    "",
  ]);
  tree.ok("update");
  tree.ok("backout :head");
  expect(tree.read("a")).toBe(numbered(20, { 18: "main" }));
  expect(tree.ok("backout -X")).toMatch(/^Deleted: .* s1\n$/);
});

it("rebases through a conflict, and integrates", () => {
  const { repo, ids, tree } = diverged();
  expect(tree.fails("rebase side")).toContain(`${ids[1].slice(0, 12)} -> merge conflict: s2\n`);
  expect(tree.ok("status")).toBe(
    "C  b\nA  new\nWork tree is rebasing refs/heads/side onto refs/heads/main\n",
  );
  for (const line of ["rebase -c", "update", "commit -m no", "branch -d side"]) tree.fails(line);
  tree.write({ b: "both\n" }).ok("rebase -c");
  expect([subjects(repo, "side"), show(repo, "side:b"), show(repo, "side:a")]).toEqual([
    "s3 s2 s1 m1 begin",
    "both\n",
    numbered(20, { 2: "side", 18: "main" }),
  ]);
  expect(repo.git("show", "-s", "--format=%an %ad,%cn", "side")).toBe(
    `${repo.git("show", "-s", "--format=%an %ad", ids[2])},A User`,
  );
  expect(tree.ok("rebase -l")).toContain(`commit ${ids[2]} (formerly side)`);
  tree.ok("update -b main");
  expect(tree.ok("integrate side")).toContain("Integrated refs/heads/side into refs/heads/main\n");
  tree.ok("rebase -X");
  expect([repo.id("main"), repo.refs().match(/refs\/got/g)]).toEqual([repo.id("side"), ["refs/got"]]);
});

it.each(["rebase", "merge"])("gives up a %s, and keeps the user's own file", (command) => {
  const { repo, tree } = diverged();
  const before = repo.refs();
  tree.fails(`${command} side`);
  tree.write({ own: "mine\n" }).ok("add own");
  tree.ok(`${command} -a`);
  expect([repo.refs(), tree.ok("status"), tree.read("b"), tree.ok("branch")]).toEqual([
    before,
    "?  own\n",
    "main\n",
    "main\n",
  ]);
});

it("gets out of a rebase whose refs were pruned, and keeps the user's work", () => {
  const { repo, ids } = diverged();
  const mirror = Repo.clone(repo.path, "--mirror");
  const tree = GotTree.of(mirror);
  tree.fails("rebase side");
  tree.write({ b: "both\n" });
  mirror.git("fetch", "-q", "--prune");
  for (const line of ["rebase -c", "rebase -a", "commit -m no", "update", "update -b main"])
    expect(tree.fails(line)).toContain("got branch NAME");
  tree.ok("branch rescued");
  tree.ok("commit -m resolved");
  expect([subjects(mirror, "rescued"), show(mirror, "rescued:b"), mirror.fsck().id("side")]).toEqual([
    "resolved s1 m1 begin",
    "both\n",
    ids[2],
  ]);
  const rescued = mirror.id("rescued");
  mirror.git("fetch", "-q", "--prune");
  const twin = new GotTree(newPath());
  cpSync(tree.path, twin.path, { recursive: true });
  for (const result of [tree.run("update -b main"), twin.run(`checkout -E -b main ${mirror.path} .`)])
    expect(result).toMatchObject({ status: 0, err: expect.stringContaining(rescued) });
});

it("tells of a merge under way, whether its ref is packed or loose", () => {
  const { repo, tree } = diverged();
  tree.fails("merge side");
  const told = /^Work tree is merging refs\/heads\/side into refs\/heads\/main$/m;
  expect(tree.ok("status dir/none")).toMatch(told);
  const ref = repo.git("for-each-ref", "--format=%(refname)", "refs/got/worktree/merge/branch-*");
  repo.git("update-ref", "--no-deref", "-d", ref);
  expect(tree.ok("status dir/none")).not.toMatch(told);
  repo.git("update-ref", ref, "side");
  repo.git("pack-refs", "--all");
  expect(tree.ok("status dir/none")).toContain("Work tree is merging");
});

it("merges with two parents, or moves forward", () => {
  const { repo, ids, tree } = diverged();
  const main = repo.id();
  tree.fails("merge side");
  tree.write({ b: "both\n" }).ok("merge -c");
  expect([repo.git("show", "-s", "--format=%P", "main"), show(repo, "main:dir/c")]).toEqual([
    `${main} ${ids[2]}`,
    "side\n",
  ]);
  expect(tree.ok("merge side")).toBe("Already up-to-date\n");
  tree.ok("update -b side");
  expect(tree.ok("merge main")).toContain("Forwarding refs/heads/side to refs/heads/main\n");
  expect(repo.id("side")).toBe(repo.id("main"));
});

it.each(["rebase", "merge"])(
  "takes a submodule's change along in a %s, and no unversioned file",
  (command) => {
    const repo = sampleRepo();
    onBranch(repo, "side", { add: { new: "theirs\n" } });
    repo.git("checkout", "-q", "side");
    repo.git("update-index", "--add", "--cacheinfo", `160000,${"1".repeat(40)},sub`);
    repo.git("commit", "-qm", "submodule");
    repo.git("checkout", "-q", "main");
    repo.commit("m1", { b: "main\n" });
    const tree = GotTree.of(repo).write({ new: "mine\n" });
    expect(tree.fails(`${command} side`)).toContain("?  new\n");
    expect(tree.read("new")).toBe("mine\n");
    tree.ok(`${command} -c`);
    expect(repo.id(`${command === "merge" ? "main" : "side"}:sub`)).toBe("1".repeat(40));
  },
);

it("edits history by a script", () => {
  const repo = sampleRepo();
  const [c1, c2, c3, c4, c5] = ["c1", "c2", "c3", "c4", "c5"].map((name) =>
    repo.commit(name, { [name]: `${name}\n` }),
  );
  const tree = GotTree.of(repo, "-c", "main:-5");
  for (const wrong of [`pick ${c1}`, `pick ${c1}\npick ${c2}\npick ${c3}\nfold ${c4}\ndrop ${c5}`])
    tree.fails(`histedit -F ${fileOf(wrong)}`);
  const script = fileOf(`mesg ${c5}\nf ${c1.slice(0, 8)}\ndrop ${c2}\npick ${c3}\n# comment\nedit ${c4}\n`);
  const editor = editorDoing('grep -v "^#" "$1" | xargs echo new >"$1.x"; mv "$1.x" "$1"');
  expect(tree.ok(`histedit -F ${script}`, editor)).toContain(`Stopping histedit for amending commit ${c4}\n`);
  tree.write({ b: "between\n" }).ok("commit -m between b");
  tree.write({ c4: "amended\n" }).ok("histedit -c", editor);
  expect(subjects(repo, "main")).toBe("new c4 between new c1 c3 new c5 begin");
  expect([repo.git("ls-tree", "--name-only", "main"), show(repo, "main:c4")]).toEqual([
    "a\nb\nc1\nc3\nc4\nc5\ndir",
    "amended\n",
  ]);
  const tip = repo.id();
  tree.ok("update -c :head:-2");
  tree.ok("histedit -e");
  tree.ok("histedit -a");
  expect([repo.id(), tree.read("b")]).toEqual([tip, "b\n"]);
  tree.ok("histedit -d");
  expect(subjects(repo, "main")).toBe("new c1 c3 new c5 begin");
});

describe.runIf(realGot)("in turns with Got itself", () => {
  it("continues its rebase, and lets it continue ours", () => {
    for (const [first, second] of [
      ["real", "ok"],
      ["ok", "real"],
    ]) {
      const { repo, tree } = diverged();
      expect(() => tree[first]("rebase side")).toThrow();
      expect(tree.real("status")).toBe(tree.ok("status"));
      tree.write({ b: "both\n" })[second]("rebase -c");
      expect([subjects(repo, "side"), tree[first]("status")]).toEqual(["s3 s2 s1 m1 begin", ""]);
    }
  });

  it("leaves it a clean work tree after a staged commit", () => {
    const tree = GotTree.of(sampleRepo()).write({ b: "longer than before\n" });
    for (const line of ["stage", "commit -m staged"]) tree.ok(line);
    expect(tree.real("status")).toBe("");
  });

  it("shares what is staged, and prints the same", () => {
    const { repo, tree } = diverged();
    tree.write({ b: "staged\n", x: "x\n" }).ok("add x");
    tree.real("stage b");
    tree.ok("stage x");
    tree.write({ b: "more\n" }).ok("tag -m release v1");
    const lines = [
      "status",
      "diff",
      "diff -s",
      "log -p",
      "tag -l",
      "blame a",
      "tree -iR",
      "cat v1 main dir dir/c",
      "branch -l",
      "ref -l",
      "info",
    ];
    for (const line of lines) expect(tree.ok(line), line).toBe(tree.real(line));
    tree.real("commit -m staged");
    expect([show(repo, "main:b"), tree.ok("status")]).toEqual(["staged\n", "M  b\n"]);
  });
});
