// @module-tag slow
import { cpSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { fileOf, newPath, projectRoot } from "../support/files.js";
import { editorDoing, GotTree, numbered, onBranch, sampleRepo } from "../support/got.js";
import { isThorough } from "../support/thorough.js";

const KILLS = 12;
const editor = editorDoing("true");
const killedAt = (change) => ({
  env: {
    ...editor.env,
    NODE_OPTIONS: `--require ${join(projectRoot, "test/support/kill-at.cjs")}`,
    KILL_AT: String(change),
  },
});

/** Kills a command at changes spread over its run, each time from the same start. `check` gets the finished branch. */
function killThroughout(repo, tree, line, branch, check, status = "") {
  const copies = [repo.path, tree.path].map((path) => [path, newPath()]);
  for (const [path, copy] of copies) cpSync(path, copy, { recursive: true });
  const history = () => repo.git("log", "--format=%T %s", branch);
  const before = history();
  const changes = Number(/changes: (\d+)/.exec(tree.run(line, killedAt(1e6)).err)[1]);
  const after = history();
  expect(after).not.toBe(before);
  for (
    let change = 0, round = 0;
    change < changes;
    change += isThorough ? 1 : Math.ceil(changes / KILLS), round++
  ) {
    for (const [path, copy] of copies) {
      rmSync(path, { recursive: true });
      cpSync(copy, path, { recursive: true });
    }
    expect(tree.run(line, killedAt(change)).status).toBe(null);
    expect([before, after]).toContain(history());
    check({ isDone: history() === after, givesUp: round % 3 === 2 });
    expect([history(), tree.ok("status")], `killed at ${change}`).toEqual([after, status]);
    expect(readdirSync(repo.file(""), { recursive: true }).filter((name) => name.endsWith(".lock"))).toEqual(
      [],
    );
    expect(repo.git("for-each-ref", "refs/got/worktree")).not.toMatch(/(rebase|histedit|merge)\/|staged/);
    repo.fsck();
  }
}

it("finishes a commit that was killed", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo).write({ a: "changed\n", new: "new\n" });
  tree.ok("add new");
  tree.ok("rm b");
  killThroughout(repo, tree, "commit -m work", "main", ({ isDone }) =>
    tree.ok(isDone ? "update" : "commit -m work"),
  );
});

it("keeps the later edits when a commit of staged changes was killed", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo).write({ a: numbered(20, { 5: "undone", 20: "kept" }), new: "new\n" });
  for (const line of ["add new", "rm b", "stage"]) tree.ok(line);
  const edited = numbered(20, { 20: "kept" });
  tree.write({ a: edited });
  const check = ({ isDone }) => {
    for (const line of isDone ? ["unstage", "update"] : ["commit -m work"]) tree.ok(line);
    expect(tree.read("a")).toBe(edited);
  };
  killThroughout(repo, tree, "commit -m work", "main", check, "M  a\n");
});

it.each(["rebase", "histedit", "merge"])("continues or gives up a %s that was killed", (command) => {
  const repo = sampleRepo();
  repo.git("checkout", "-qb", "side");
  repo.git("rm", "-q", "b");
  const first = repo.commit("s1", {
    a: numbered(20, { 2: "s1" }),
    new: "new\n",
    "dir/c": "s1\n",
    "b/inner": "in\n",
  });
  repo.git("checkout", "-q", "main");
  repo.git("merge", "-q", "side");
  const ids = [
    first,
    ...onBranch(repo, "topic", {
      s2: { a: numbered(20, { 2: "s1", 10: "s2" }), new: "newer\n" },
      s3: { z: "z\n" },
    }),
  ];
  repo.git("reset", "-q", "--hard", "HEAD^");
  repo.commit("m1", { a: numbered(20, { 18: "m1" }) });
  const tree = command === "histedit" ? GotTree.of(repo, "-b", "topic", "-c", "topic:-3") : GotTree.of(repo);
  const line =
    command === "histedit"
      ? `histedit -F ${fileOf(`pick ${ids[2]}\nfold ${ids[0]}\npick ${ids[1]}\n`)}`
      : `${command} topic`;
  killThroughout(repo, tree, line, command === "merge" ? "main" : "topic", ({ isDone, givesUp }) => {
    const isUnderWay = tree.ok("status").includes("Work tree is");
    if (isUnderWay) tree.ok(`${command} ${givesUp ? "-a" : "-c"}`, editor);
    if (!isDone && (givesUp || !isUnderWay)) {
      // What a killed merge had added, and not yet put into the index, is left unversioned.
      for (const name of ["new", "z"]) rmSync(tree.file(name), { force: true });
      tree.ok(line, editor);
    }
    tree.ok("update");
  });
});
