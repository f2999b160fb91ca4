import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { GOT_COMMANDS } from "../../src/got/command-table.js";
import { fileOf, newFolder, newPath, projectRoot, put } from "../support/files.js";
import { GotTree, numbered, onBranch, sampleRepo } from "../support/got.js";
import { has } from "../support/programs.js";
import { resident } from "../support/resident.js";

it("shows history, changes and objects", () => {
  const repo = sampleRepo();
  const [first, second] = [repo.id(), repo.commit("second", { a: numbered(20, { 20: "end" }) })];
  const tree = GotTree.of(repo);
  expect(tree.ok("log -s")).toMatch(
    new RegExp(`^\\d{4}-\\d\\d-\\d\\d main    second\n.{10} ${first.slice(0, 7)} begin\n$`),
  );
  expect(tree.ok("log -P dir").match(/^commit .*| A {2}.*/gm)).toEqual([
    `commit ${first}`,
    " A  a",
    " A  b",
    " A  dir/c",
  ]);
  expect(tree.ok("log -d -S ^sec")).toContain(
    " M  a  |  1+  1-\n\n1 file changed, 1 insertion(+), 1 deletion(-)\n",
  );
  expect(tree.ok("diff -C 0 -c :head")).toBe(
    `diff ${first} ${second}\ncommit - ${first}\ncommit + ${second}\nblob - ${repo.id("HEAD^:a")}\nblob + ${repo.id("HEAD:a")}\n--- a\n+++ a\n@@ -20 +20 @@\n-20\n+end\n`,
  );
  expect(tree.ok("blame a")).toMatch(
    new RegExp(`^01\\) ${first.slice(0, 8)} .* 1\n[^]*20\\) ${second.slice(0, 8)} .* end\n$`),
  );
  expect(tree.ok("tree -R")).toBe("a\nb\ndir/\ndir/c\n");
  expect(tree.ok("tree -i", { cwd: tree.file("dir") })).toBe(`${repo.id("HEAD:dir/c")} c\n`);
  expect(tree.ok("cat b main")).toMatch(
    new RegExp(`^b\ntree ${repo.id("HEAD^{tree}")}\nnumparents 1\nparent ${first}\n`),
  );
});

it("manages refs, branches and tags", () => {
  const repo = sampleRepo();
  const tree = GotTree.of(repo);
  tree.ok("branch topic");
  tree.ok("ref -c main refs/x/y");
  tree.ok("ref -s refs/x/y refs/x/z");
  expect(tree.ok("ref -l refs/x") + tree.ok("branch -l")).toBe(
    `refs/x/y: ${repo.id()}\nrefs/x/z: refs/x/y\n  main: ${repo.id()}\n* topic: ${repo.id()}\n`,
  );
  for (const line of [
    "branch -d topic",
    "branch main",
    "ref -c main refs/x",
    "ref -s refs/x/z refs/x/y",
    "ref -d HEAD",
  ])
    tree.fails(line);
  tree.fails("branch a..b", 2);
  expect(tree.ok("ref -d refs/x/z")).toBe("Deleted refs/x/z: refs/x/y\n");
  expect(tree.ok("tag -m release v1")).toBe(`Created tag ${repo.id("v1")}\n`);
  tree.fails("tag -m again v1");
  expect(tree.ok("tag -l")).toContain(`object: commit ${repo.id()}\n`);
});

it.runIf(has("ssh-keygen"))("signs a tag that Git verifies, and verifies it", () => {
  const repo = sampleRepo();
  const key = newPath("key");
  execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", key]);
  const allowed = fileOf(`user@example.com ${readFileSync(`${key}.pub`)}`);
  const tree = GotTree.of(repo);
  tree.ok(`tag -S ${key} -m signed v1`);
  repo.git("-c", `gpg.ssh.allowedSignersFile=${allowed}`, "verify-tag", "v1");
  tree.fails("tag -V v1");
  expect(tree.write({ ".got/got.conf": `allowed_signers "${allowed}"\n` }).ok("tag -V v1")).toContain(
    "signature: Good",
  );
  put(allowed, "");
  expect(tree.run("tag -V v1").status).toBe(1);
});

it("gives the top-level commands the work tree's base, folder and prefix", () => {
  const repo = sampleRepo();
  const [first, second] = onBranch(repo, "side", {
    one: { "dir/sub/x": "1\n" },
    two: { "dir/sub/x": "2\n" },
  });
  const tree = GotTree.of(repo, "-b", "side", "-c", first, "-p", "dir");
  const top = (line, folder = "") => resident(line.split(" "), { cwd: tree.file(folder) }).out;
  expect([top("cat c"), top("cat -c :base x", "sub"), top("cat /b")]).toEqual(["c\n", "1\n", "b\n"]);
  expect([top("log -l 1"), top("log -l 1 -c :base:+")].map((out) => out.split("\n")[0])).toEqual([
    `commit ${repo.id()}`,
    `commit ${second}`,
  ]);
  expect(resident(["log", "-c", ":base", "-r", repo.path]).status).toBe(1);
});

it("explains itself, and refuses what it does not do", () => {
  const nowhere = new GotTree(newFolder());
  const manual = readFileSync(`${projectRoot}/docs/reference/got-commands.md`, "utf8");
  const overview = nowhere.ok("-h");
  for (const { names } of GOT_COMMANDS)
    expect([overview, manual].map((text) => text.includes(names[0]))).toEqual([true, true]);
  expect(nowhere.ok("ci -h")).toMatch(/^usage: got commit /);
  expect(nowhere.ok("--version")).toMatch(/^got \d/);
  for (const name of ["clone", "fetch", "send"]) expect(nowhere.fails(name)).toContain("dump -r URL");
  for (const line of ["stauts", "status -z", "update -c"]) nowhere.fails(line, 2);
  nowhere.fails("status");
});
