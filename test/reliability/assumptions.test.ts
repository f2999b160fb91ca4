/** What Git's and Node's documents allow, and an easier reading would get wrong. */
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { generateHybridIdentity, generateIdentity, identityToRecipient } from "age-encryption";
import { expect, it, onTestFinished } from "vitest";
import { backup, check, drill, load, restore } from "../../src/index.js";
import { AttributeRules } from "../../src/repository/checkout/attributes.js";
import { cleanup } from "../../src/upkeep/cleanup.js";
import { optimize } from "../../src/upkeep/optimize.js";
import { newFolder, newPath, put } from "../support/files.js";
import { Repo } from "../support/git.js";
import { failure } from "../support/gitbale.js";
import { backedUpAndRestored, TestStore } from "../support/stores.js";
import { age, DAY, storedIds } from "../support/upkeep.js";

function linkTo(target) {
  const link = newPath("link");
  fs.symlinkSync(target, link);
  return link;
}

const strayCommit = (repo, message) => repo.git("commit-tree", "-m", message, "HEAD^{tree}");

it("steps up from where a link leads", async () => {
  const repo = Repo.standard();
  const link = linkTo(repo.path);
  const saved = await backup({ store: `${link}/../store`, repository: `${link}/../repo` });
  await restore({ store: `${link}/../store`, destination: `${link}/../copy` });
  expect([saved.repository, fs.readdirSync(dirname(repo.path)).sort()]).toEqual([
    repo.gitDir,
    ["copy", "repo", "store"],
  ]);
  const borrower = Repo.clone(repo.path, "--shared");
  put(borrower.file("objects/info/alternates"), `${link}/../repo/.git/objects\n`);
  expect((await check({ repository: borrower.fsck().path })).warnings).toEqual([]);
});

it("finds a work tree by its relative path when the repository is reached through a link", async () => {
  const repo = Repo.standard();
  repo.git("worktree", "add", "-q", "--detach", "../tree");
  put(repo.file("worktrees/tree/gitdir"), "../../../../tree/.git\n");
  age(repo.file("worktrees"), 100 * DAY);
  await optimize({ repository: linkTo(repo.path) });
  expect(fs.existsSync(repo.file("worktrees/tree/HEAD"))).toBe(true);
});

it("saves what only a graft or a ref outside refs/ holds", async () => {
  const repo = Repo.standard();
  put(repo.file("info/grafts"), `${repo.id()} ${strayCommit(repo, "grafted")}\n`);
  repo.git("update-ref", "DEPLOYED", strayCommit(repo, "deployed"));
  const copy = await backedUpAndRestored(repo);
  expect(copy.git("log", "--format=%s", "HEAD", "DEPLOYED").split("\n").sort()).toEqual([
    "deployed",
    "grafted",
    "three",
  ]);
});

it.each([
  ["gc.pruneExpire", "never", true],
  ["gc.pruneExpire", "2.months.ago", true],
  ["gc.pruneExpire", "last tuesday", true],
  ["gc.pruneExpire", "3 weeks ago", false],
  ["gc.recentObjectsHook", "true", true],
])("follows %s=%s for an object of 30 days", async (key, value, isKept) => {
  const repo = Repo.standard();
  const id = strayCommit(repo, "old");
  age(repo.loosePath(id), 30 * DAY);
  repo.git("config", key, value);
  await optimize({ repository: repo.path, eager: true });
  expect(storedIds(repo).includes(id)).toBe(isKept);
});

it("keeps apart submodules whose names lie below each other", async () => {
  const repo = Repo.standard();
  for (const [path, name] of [
    ["a", "lib"],
    ["b", "lib/refs"],
    ["c", "lib/hooks"],
  ]) {
    fs.renameSync(Repo.standard().path, join(repo.path, path));
    repo.git("config", "-f", ".gitmodules", `submodule.${name}.path`, path);
  }
  repo.commit("modules");
  const copy = await backedUpAndRestored(repo);
  for (const path of ["a", "b", "c"])
    expect(new Repo(join(copy.path, path)).fsck().refs()).toBe(new Repo(join(repo.path, path)).refs());
  expect((await drill({ store: copy.store.path })).verdict).toBe("good");
});

it("deletes nothing if the index needs an extension that it does not know", async () => {
  const repo = Repo.standard();
  const body = Buffer.concat([
    fs.readFileSync(repo.file("index")).subarray(0, -20),
    Buffer.from("abcd\0\0\0\0"),
  ]);
  put(repo.file("index"), Buffer.concat([body, createHash("sha1").update(body).digest()]));
  expect(await failure(cleanup({ repository: repo.path, all: true }), "DAMAGED")).toContain("'abcd'");
});

it("matches attribute patterns as Git does", () => {
  const patterns = [
    "[[:punct:]]",
    "[[:print:]]",
    "??.txt",
    "?.txt",
    "***/a",
    "a/***/b",
    "a/***",
    "[z-ab]",
    '"a\\tb"',
    "[",
    "a[",
    "a\\",
    "[![:foo:]]",
    "[]-]",
    "*a*a*",
    "**/x/**/b",
    "[a-c]*",
    "*".repeat(3000),
  ];
  const paths = ["_", "é.txt", "a", "b", "-", "a/b", "a/x/y/b", "a\tb", "[", "a[", "a\\", "banana"];
  const repo = Repo.init();
  const text = patterns.map((pattern, i) => `${pattern} p${i}\n`).join("");
  put(join(repo.path, ".gitattributes"), text);
  const gits = String(repo.run(["check-attr", "-a", "-z", "--stdin"], paths.join("\0"))).match(
    /[^\0]+\0p\d+/g,
  );
  const rules = new AttributeRules().with(text, "");
  expect(
    paths.flatMap((path) => [...rules.apply(path).keys()].map((name) => `${path}\0${name}`)).sort(),
  ).toEqual(gits.sort());
});

it("warns of a post-quantum key beside a plain one", async () => {
  const recipients = await Promise.all(
    [await generateIdentity(), await generateHybridIdentity()].map(identityToRecipient),
  );
  expect((await new TestStore().backup(Repo.standard(), { recipients })).warnings).toEqual([
    expect.stringContaining("post-quantum"),
  ]);
});

/** Calls fail as Windows' documents say that they do. Paths are still this system's. */
function asOnWindows(isOpenElsewhere = (_path) => false) {
  const platform = Object.getOwnPropertyDescriptor(process, "platform");
  Object.defineProperty(process, "platform", { value: "win32" });
  onTestFinished(() => Object.defineProperty(process, "platform", platform));
  const refuse = () => {
    throw Object.assign(new Error("refused"), { code: "EPERM" });
  };
  const open = new Map();
  let renames = 0;
  return {
    ...fs,
    symlinkSync: refuse,
    openSync(path, flags, mode) {
      const fd = fs.openSync(path, flags, mode);
      open.set(fd, { path: String(path), flags });
      return fd;
    },
    closeSync: (fd) => open.delete(fd) && fs.closeSync(fd),
    fsyncSync: (fd) => (open.get(fd).flags === "r" ? refuse() : fs.fsyncSync(fd)),
    unlinkSync: (path) => (isOpenElsewhere(path) ? refuse() : fs.unlinkSync(path)),
    renameSync(from, to) {
      const isReadOnly = !((fs.statSync(to, { throwIfNoEntry: false })?.mode ?? 0o200) & 0o200);
      const hasOpenFile =
        [...open.values()].some(({ path }) => path === to || path.startsWith(`${from}/`)) ||
        isOpenElsewhere(to);
      // Every third time, a virus scanner has the file.
      return isReadOnly || hasOpenFile || renames++ % 3 === 0 ? refuse() : fs.renameSync(from, to);
    },
  };
}

it("restores, loads and tidies where links, folder syncs and some renames are refused", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  fs.symlinkSync("story", join(repo.path, "link"));
  repo.commit("odd", { "what?": "", "aux.c": "" });
  const bundle = repo.bundle();
  const windows = { fs: asOnWindows() };
  await store.backup(repo, windows);
  const copy = await store.restore(windows);
  expect(copy.result.skipped.map(({ name }) => name)).toEqual(["aux.c", "link", "what?"]);
  expect(fs.readFileSync(join(copy.path, "link"), "utf8")).toBe("story");
  const target = new Repo(join(newFolder(), "new.git"));
  await load(bundle, { ...windows, repository: target.path });
  target.git("update-ref", "-d", "refs/heads/main");
  await load(bundle, { ...windows, repository: target.path });
  for (const _ of [1, 2, 3]) await optimize({ ...windows, repository: target.path, eager: true });
  expect(target.fsck().refs()).toBe(repo.refs());
});

it("neither replaces nor removes a pack that another program has open on Windows", async () => {
  const repo = Repo.standard();
  await cleanup({ repository: repo.path });
  const [pack] = repo.packFiles();
  const options = { repository: repo.path, fs: asOnWindows((path) => path === pack) };
  expect((await cleanup(options)).warnings).toEqual([]);
  repo.commit("four");
  expect((await cleanup(options)).warnings).toEqual([expect.stringContaining(pack)]);
  expect(repo.fsck().packFiles(".idx")).toHaveLength(2);
});
