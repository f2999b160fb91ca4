/** Links and stray files among the refs. */
import fs, {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { check, dump, load } from "../../../src/index.js";
import { cleanup } from "../../../src/upkeep/cleanup.js";
import { optimize } from "../../../src/upkeep/optimize.js";
import { newFolder, newPath, put } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { failure } from "../../support/gitbale.js";
import { backedUpAndRestored } from "../../support/stores.js";
import { age, DAY, storedIds } from "../../support/upkeep.js";

const tidy = (repo) => optimize({ repository: age(repo.path, 30 * DAY), eager: true });

/** A bundle that moves `topic` forward and adds `team/new`. */
function nextBundle(repo) {
  const source = Repo.clone(repo.path, "-b", "topic");
  source.commit("next");
  source.git("branch", "team/new");
  return [source.bundle("topic", "team/new"), source.id()];
}

/** A second Git folder, as `git-new-workdir` makes it. */
function sharing(main, names) {
  const second = new Repo(newPath("second"));
  put(join(second.path, ".git/HEAD"), "ref: refs/heads/main\n");
  for (const name of names) symlinkSync(main.file(name), second.file(name));
  return second;
}

it.each([
  ["with packed-refs", ["packed-refs"], true],
  ["with a packed-refs that is not there yet", ["packed-refs"], false],
  ["without packed-refs", [], false],
])("keeps the refs of a repository that shares them by links, %s", async (_, more, isPacked) => {
  const main = Repo.standard();
  if (isPacked) main.git("pack-refs", "--all");
  main.commit("four");
  main.git("branch", "topic");
  const second = sharing(main, ["config", "refs", "objects", ...more]);
  const before = main.refs();
  await tidy(second);
  expect([main.refs(), existsSync(main.file("refs/heads/topic"))]).toEqual([before, more.length === 0]);
  const [bundle, id] = nextBundle(main);
  await load(bundle, { repository: second.path });
  expect([main.id("topic"), main.id("team/new"), main.fsck().refs()]).toEqual([id, id, second.refs()]);
  for (const name of more) expect(lstatSync(second.file(name)).isSymbolicLink()).toBe(true);
});

it("takes the lock of the packed-refs behind a link", async () => {
  const repo = Repo.standard();
  const shared = join(newFolder(), "packed");
  symlinkSync(shared, repo.file("packed-refs"));
  put(`${shared}.lock`, "");
  await failure(tidy(repo), "LOCKED");
});

it("sees refs in a folder whose path begins as the Git folder's does", async () => {
  const repo = new Repo(newPath("project.git"));
  renameSync(Repo.standard().gitDir, repo.path);
  renameSync(repo.file("refs"), join(dirname(repo.path), "project"));
  symlinkSync("../project", repo.file("refs"));
  const before = repo.reachable("--all");
  rmSync(repo.file("logs"), { recursive: true });
  await tidy(repo);
  expect(repo.reachable("--all")).toEqual(before);
});

it("deletes nothing while refs is a link that leads nowhere", async () => {
  const repo = Repo.standard();
  rmSync(repo.file("refs"), { recursive: true });
  symlinkSync("unmounted", repo.file("refs"));
  await failure(cleanup({ repository: repo.path, all: true }), "DAMAGED");
});

it("leaves loose the refs that a link among them stands for", async () => {
  const repo = Repo.standard();
  repo.git("branch", "topic");
  repo.git("tag", "kept/v1");
  symlinkSync("topic", repo.file("refs/heads/alias"));
  symlinkSync("tags/kept", repo.file("refs/releases"));
  const before = repo.refs();
  await tidy(repo);
  expect([repo.refs(), existsSync(repo.file("refs/heads/main"))]).toEqual([before, false]);
  const [bundle, id] = nextBundle(repo);
  await load(bundle, { repository: repo.path });
  expect(repo.id("alias")).toBe(id);
});

it("passes over dot files in every command, and leaves them where they are", async () => {
  const repo = Repo.standard();
  const strays = [
    "refs/heads/.gitkeep",
    "refs/.svn/entries",
    "refs/tags/empty/.gitkeep",
    "worktrees/.DS_Store",
  ];
  for (const folder of ["refs", "refs/heads", "logs", "logs/refs", "objects", "objects/pack", "objects/ab"])
    strays.push(`${folder}/.DS_Store`);
  strays.push("objects/pack/._pack-1.promisor", "objects/pack/._pack-1.idx", "refs/heads/._main");
  for (const name of strays) put(repo.file(name), name.endsWith("keep") ? "" : "\0\0\0\x01Bud1");
  const options = { repository: age(repo.path, 100 * DAY) };
  const results = [
    await dump(options).resume().result,
    await check(options),
    await optimize({ ...options, eager: true }),
    await cleanup(options),
    await load(repo.bundle(), options),
  ];
  expect(results.flatMap(({ skipped = [], warnings }) => [...skipped, ...warnings])).toEqual([]);
  expect((await backedUpAndRestored(repo)).result.skipped).toEqual([]);
  expect(strays.filter((name) => !existsSync(repo.file(name)))).toEqual([]);
});

it("tidies beside what Git cannot follow and passes over", async () => {
  const repo = Repo.standard();
  symlinkSync("nowhere", repo.file("refs/heads/dangling"));
  put(repo.file("refs/heads/odd"), "ref: refs/heads/not..allowed\n");
  mkdirSync(repo.file("logs/loop"));
  symlinkSync("..", repo.file("logs/loop/up"));
  expect((await tidy(repo)).steps[0].action).toBe("repack-full");
});

it("follows a symbolic ref to a ref outside refs/", async () => {
  const repo = Repo.standard();
  const id = repo.git("commit-tree", "-m", "deployed", "HEAD^{tree}");
  repo.git("update-ref", "deployed", id);
  put(repo.file("refs/heads/live"), "ref: deployed\n");
  await tidy(repo);
  expect([storedIds(repo).includes(id), (await backedUpAndRestored(repo)).id("live")]).toEqual([true, id]);
});

it.each([
  ["x/y", "x", false],
  ["x/y", "x", true],
  ["x", "x/y", false],
  ["x", "x/y", true],
])("renames %s to %s behind a link, with packed refs: %s", async (old, name, isPacked) => {
  const source = Repo.standard();
  source.git("branch", old);
  const repo = Repo.init("--bare");
  repo.git("fetch", "-q", source.path, "refs/*:refs/*");
  if (isPacked) repo.git("pack-refs", "--all");
  const refs = newPath("refs");
  renameSync(repo.file("refs"), refs);
  symlinkSync(refs, repo.file("refs"));
  mkdirSync(repo.file("refs/heads/z/empty/folders"), { recursive: true });
  source.git("branch", "-m", old, name);
  source.git("branch", "z");
  await load(source.bundle(), { repository: repo.path, prune: true });
  expect(repo.refs()).toBe(source.refs());
});

it("does not take a packed-refs on a missing disk for an empty one", async () => {
  const repo = Repo.standard();
  symlinkSync(join(newPath("unmounted"), "packed-refs"), repo.file("packed-refs"));
  await failure(cleanup({ repository: repo.path, all: true }), "DAMAGED");
  expect((await dump({ repository: repo.path }).resume().result).skipped).toMatchObject([
    { name: "packed-refs" },
  ]);
});

it("writes no packed-refs into an empty folder, which may be a mount point", async () => {
  const [repo, source, mountPoint] = [Repo.standard(), Repo.standard(), newFolder()];
  symlinkSync(join(mountPoint, "packed-refs"), repo.file("packed-refs"));
  source.git("branch", "loaded");
  await load(source.bundle(), { repository: repo.path, refs: ["loaded"] });
  for (const _ of [1, 2])
    expect((await optimize({ repository: repo.path, eager: true })).warnings).toHaveLength(1);
  expect([readdirSync(mountPoint), repo.id("loaded")]).toEqual([[], source.id()]);
});

it("reads odd ref files as Git does", async () => {
  const repo = Repo.standard();
  put(repo.file("refs/heads/padded"), `${repo.id()}\0\0`);
  put(repo.file("refs/heads/of-main-tree"), "ref: main-worktree/HEAD\n");
  put(repo.file("refs/heads/fetched"), "ref: FETCH_HEAD\n");
  put(repo.file("FETCH_HEAD"), "");
  const before = repo.refs();
  await tidy(repo);
  expect([repo.refs(), (await backedUpAndRestored(repo)).refs()]).toEqual([before, before]);
});

it.each([
  ["a lock", "refs/heads/x.lock", "LOCKED"],
  ["a stray file", "refs/heads/x/.DS_Store", "REFUSED"],
  ["a lock that comes late", "", "LOCKED"],
])("keeps the old name when %s is in the way of a rename behind a link", async (_, file, code) => {
  const source = Repo.standard();
  source.git("branch", "x/y");
  const repo = Repo.init("--bare");
  repo.git("-c", "core.logAllRefUpdates=true", "fetch", "-q", source.path, "refs/*:refs/*");
  const log = readFileSync(repo.file("logs/refs/heads/x/y"), "utf8");
  const [before, refs] = [repo.refs(), newPath("refs")];
  renameSync(repo.file("refs"), refs);
  symlinkSync(refs, repo.file("refs"));
  source.git("branch", "-m", "x/y", "x");
  if (file) put(repo.file(file), "");
  const unlinkSync = (path) => {
    fs.unlinkSync(path);
    if (!file && path.endsWith("heads/x.lock")) put(path, "");
  };
  await failure(
    load(source.bundle(), { repository: repo.path, prune: true, fs: { ...fs, unlinkSync } }),
    code,
  );
  expect(repo.refs()).toBe(before);
  expect(readFileSync(repo.file("logs/refs/heads/x/y"), "utf8")).toContain(log);
});

it("does not make a ref above one that Git has just made", async () => {
  const [source, repo] = [Repo.standard(), Repo.standard()];
  source.git("branch", "x");
  const linkSync = (from, to) => {
    if (to.endsWith("packed-refs.lock")) repo.git("branch", "-f", "x/y");
    fs.linkSync(from, to);
  };
  await failure(load(source.bundle("x"), { repository: repo.path, fs: { ...fs, linkSync } }), "CHANGED");
});
