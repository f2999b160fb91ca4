import { appendFileSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { mend } from "../../../src/index.js";
import { fileOf, flipByte, newPath, put } from "../../support/files.js";
import { Repo, reftableGit } from "../../support/git.js";
import { failure } from "../../support/gitbale.js";
import {
  cutShort,
  empty,
  expectMended,
  factsOf,
  mended,
  withNewerPush,
  withNewerWork,
} from "../../support/mending.js";
import { quickSample } from "../../support/quick-sample.js";
import { TestStore } from "../../support/stores.js";

const SPOILERS = {
  empty,
  zeros: (path) => put(path, Buffer.alloc(readFileSync(path).length)),
  missing: (path) => rmSync(path),
};

quickSample(describe, ["sha1", "sha256"])("in %s", (hash) => {
  quickSample(it, ["HEAD", "refs/heads/topic", "packed-refs", "config"])(
    "mends a %s that is empty, zeros or missing",
    async (name) => {
      const { repo, store } = await withNewerWork(`--object-format=${hash}`);
      for (const spoil of Object.values(SPOILERS))
        await expectMended(repo, store, () => spoil(repo.file(name)));
    },
  );
});

it("prefers the reflog's newest sound commit to the snapshot's, and says which it took", async () => {
  const { repo, store, snapshot } = await withNewerWork();
  const [newest, newer, saved] = ["HEAD", "HEAD~", "HEAD~2"].map((each) => repo.id(each));
  const mendMain = async () => empty(repo.file("refs/heads/main")) && (await mended(repo, store)).refs;
  expect(await mendMain()).toMatchObject([{ name: "refs/heads/main", value: newest, source: "its reflog" }]);
  rmSync(repo.loosePath(newest));
  expect(await mendMain()).toMatchObject([{ value: newer, source: "its reflog" }]);
  rmSync(repo.file("logs"), { recursive: true });
  expect(await mendMain()).toMatchObject([{ value: saved, source: `snapshot ${snapshot.id}` }]);
});

it("gives a ref to newer work that only a lost value has reached", async () => {
  const { work, repo, store, newer } = await withNewerPush();
  empty(repo.file("refs/heads/main"));
  await mended(repo, store);
  repo.git("gc", "-q", "--prune=now");
  expect(repo.fsck().refs()).toBe(`${work.id("HEAD~")} refs/heads/main\n${newer} refs/lost-found/${newer}\n`);
});

describe("keeps a newer commit safe from gc", () => {
  const dangling = (repo) => repo.git("commit-tree", "-p", "HEAD", "-m", "aside", "HEAD^{tree}");
  const stash = (repo, text) => put(`${repo.path}/story`, text) && repo.git("stash") && repo.id("stash");
  const linked = (repo) => {
    const other = new Repo(newPath("w"));
    repo.git("worktree", "add", "-q", "--detach", other.path);
    return other;
  };
  quickSample(it, [
    [
      "a detached HEAD and its log",
      (repo) => repo.git("switch", "--detach") + repo.commit("x"),
      ["HEAD", "logs/HEAD"],
    ],
    [
      "those of a linked work tree",
      (repo) => linked(repo).commit("x"),
      ["worktrees/w/HEAD", "worktrees/w/logs/HEAD"],
    ],
    [
      "the stash's log and a branch",
      (repo) => [stash(repo, "1"), stash(repo, "2")][0],
      ["logs/refs/stash", "refs/heads/topic"],
    ],
    ["the stash and its log", (repo) => stash(repo, "1"), ["refs/stash", "logs/refs/stash"]],
    ["a light tag", (repo) => repo.git("tag", "t", dangling(repo)) + repo.id("t"), ["refs/tags/t"]],
    [
      "its packed-refs",
      (repo) => repo.git("tag", "t", dangling(repo)) + repo.git("pack-refs") + repo.id("t"),
      ["packed-refs"],
    ],
    ["the current branch and its log", (repo) => repo.id(), ["refs/heads/main", "logs/refs/heads/main"]],
    [
      "another branch and its log",
      (repo) => repo.git("switch", "-q", "-C", "side") + repo.commit("x") + repo.git("switch", "-q", "main"),
      ["refs/heads/side", "logs/refs/heads/side"],
    ],
  ])("after the loss of %s", async (_, work, names) => {
    const { repo, store } = await withNewerWork();
    repo.git("reset", "-q", "--hard");
    const id = work(repo);
    for (const name of names) empty(repo.file(name));
    await mended(repo, store);
    repo.git("reflog", "expire", "--expire=now", "--all");
    repo.git("gc", "-q", "--prune=now");
    expect(repo.fsck().git("cat-file", "-t", id)).toBe("commit");
  });

  quickSample(it, [
    [
      "below a popped stash",
      (repo) => stash(repo, "1") && repo.git("stash", "pop") && repo.id(),
      "refs/heads/main",
    ],
    ["in a stash", (repo) => stash(repo, "1"), "refs"],
  ])("%s, after the loss of all logs", async (_, work, name) => {
    const { repo, store } = await withNewerWork();
    const id = work(repo);
    rmSync(repo.file("logs"), { recursive: true });
    if (name === "refs") rmSync(repo.file(name), { recursive: true });
    else empty(repo.file(name));
    await mended(repo, store);
    expect(repo.fsck().git("for-each-ref", "--contains", id)).toContain("refs/lost-found/");
  });

  it("if a lock stops the run halfway", async () => {
    const { repo, store, newer } = await withNewerPush();
    for (const name of ["refs/heads/main", "HEAD", "HEAD.lock"]) empty(repo.file(name));
    expect(await failure(mend({ repository: repo.path, from: [store.path] }), "LOCKED")).toContain(
      "refs/heads/main",
    );
    rmSync(repo.file("HEAD.lock"));
    await mended(repo, store);
    expect(repo.fsck().refs()).toContain(newer);
  });

  it("if it turns up after its branch was moved off it", async () => {
    const { work, repo, store, newer } = await withNewerPush();
    empty(repo.loosePath(newer));
    expect((await mended(repo, store)).lost).toMatchObject([{ id: newer }]);
    expect((await mended(repo, fileOf(work.bundle()))).warnings).toEqual([
      expect.stringContaining(`refs/heads/main ${newer}`),
    ]);
    expect(repo.fsck().id(`refs/lost-found/${newer}`)).toBe(newer);
  });
});

const dropLast = (path) => put(path, String(readFileSync(path)).replace(/.*\n$/, ""));

it("gives a branch no commit of another that HEAD's log ends on", async () => {
  const { repo, store } = await withNewerWork();
  for (const branch of ["topic", "main"]) repo.git("switch", "-q", "--discard-changes", branch);
  await expectMended(repo, store, () => [
    dropLast(repo.file("logs/HEAD")),
    empty(repo.file("refs/heads/main")),
  ]);
});

it("takes the later value where a reflog has lost its end", async () => {
  const { repo, store } = await withNewerWork();
  await expectMended(repo, store, () => [
    dropLast(repo.file("logs/refs/heads/main")),
    empty(repo.file("refs/heads/main")),
  ]);
  repo.git("branch", "-f", "topic", "main");
  await store.backup(repo);
  await expectMended(repo, store, () => [
    dropLast(repo.file("logs/refs/heads/topic")),
    empty(repo.file("refs/heads/topic")),
  ]);
});

it("mends a HEAD that names no branch, and a branch that names a tree", async () => {
  const { repo, store } = await withNewerWork();
  await expectMended(repo, store, () => put(repo.file("HEAD"), "ref: refs/heAds/main\n"));
  await expectMended(repo, store, () => put(repo.file("refs/heads/topic"), `${repo.id("HEAD^{tree}")}\n`));
});

it("mends a config that is cut anywhere in a line", { tags: "slow" }, async () => {
  const { repo, store } = await withNewerWork();
  const whole = readFileSync(repo.file("config"));
  for (let length = 3; length < whole.length; length += 7) {
    if (whole[length] === 10 || whole[length - 1] === 10) continue;
    put(repo.file("config"), whole.subarray(0, length));
    await mend({ repository: repo.path, from: [store.path] });
    expect(readFileSync(repo.file("config")), `cut at ${length}`).toEqual(whole);
  }
});

it("says that a merge cannot go on, and that a branch is behind the backup", async () => {
  const { repo, store } = await withNewerWork();
  for (const name of ["MERGE_HEAD", "ORIG_HEAD"]) empty(repo.file(name));
  expect(await mended(repo, store)).toMatchObject({
    skipped: [{ name: "MERGE_HEAD" }],
    files: [{ path: "ORIG_HEAD" }],
  });
  put(repo.file("MERGE_HEAD"), `${repo.id("HEAD:story")}\n`);
  expect((await mended(repo, store)).skipped).toMatchObject([{ name: "MERGE_HEAD" }]);
  repo.git("merge", "--quit");
  const [server, other] = [Repo.clone(repo.path, "--bare"), new TestStore()];
  const newer = repo.commit("pushed");
  repo.git("push", "-q", server.path, "main");
  await other.backup(server);
  rmSync(server.file("refs/heads/main"));
  expect(await mended(server, other)).toMatchObject({ refs: [], warnings: [expect.stringContaining(newer)] });
});

it("leaves alone a current branch that was deleted on purpose", async () => {
  const { repo, store } = await withNewerWork();
  repo.git("branch", "-D", "side");
  repo.git("checkout", "-q", "--orphan", "side");
  expect(await mended(repo, store)).toMatchObject({ refs: [], files: [] });
  const [server, other] = [Repo.clone(Repo.standard().path, "--bare"), new TestStore()];
  await other.backup(server);
  server.git("update-ref", "-d", "refs/heads/main");
  expect(await mended(server, other)).toMatchObject({
    refs: [],
    warnings: [expect.stringContaining("main")],
  });
});

it("moves no sound ref, and brings back none that was deleted", async () => {
  const { repo, store } = await withNewerWork();
  repo.git("branch", "-D", "side");
  repo.git("tag", "-d", "v1");
  repo.git("reset", "-q", "--soft", "HEAD~4");
  await expectMended(repo, store, () => empty(repo.file("refs/heads/topic")));
  await expectMended(repo, store, () => empty(repo.file("HEAD")));
});

it("keeps HEAD on a newer branch, or detached", async () => {
  const { repo, store } = await withNewerWork();
  for (const args of [["topic"], ["-c", "same"], ["--detach"]]) {
    repo.git("switch", "-q", "--discard-changes", ...args);
    await expectMended(repo, store, () => empty(repo.file("HEAD")));
  }
});

it("keeps the sound lines of packed-refs, which may be newer than the backup", async () => {
  const { repo, store } = await withNewerWork();
  repo.git("tag", "a-newer");
  repo.git("pack-refs", "--all");
  await expectMended(repo, store, () => cutShort(repo.file("packed-refs"), 0.85));
  await expectMended(repo, store, () => appendFileSync(repo.file("packed-refs"), "garbage\n"));
});

it("goes back past a snapshot that was taken after the damage", async () => {
  const { repo, store } = await withNewerWork();
  await expectMended(repo, store, async () => {
    for (const name of ["config", "packed-refs"]) empty(repo.file(name));
    await store.backup(repo);
  });
});

it("opens what Git no longer recognises", async () => {
  const { repo, store } = await withNewerWork();
  await expectMended(repo, store, () => {
    for (const name of ["HEAD", "config", "refs", "packed-refs"])
      rmSync(repo.file(name), { recursive: true });
  });
});

it("brings back the refs and the stash when their folders and logs are gone", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  repo.git("branch", "side", "HEAD~");
  await store.backup(repo);
  const refs = repo.refs();
  put(`${repo.path}/story`, "edited");
  repo.git("stash");
  const stash = repo.id("stash");
  for (const name of ["refs", "logs/refs"]) rmSync(repo.file(name), { recursive: true });
  await mended(repo, store);
  expect(repo.fsck().refs()).toBe(`${refs}${stash} refs/lost-found/${stash}\n`);
});

it("says that a packed branch is behind when the folder of refs is gone", async () => {
  const { repo, store } = await withNewerWork();
  const newest = repo.id();
  for (const name of ["refs", "logs/refs"]) rmSync(repo.file(name), { recursive: true });
  expect((await mended(repo, store)).warnings).toContainEqual(
    expect.stringContaining(`refs/heads/main ${newest}`),
  );
  expect(repo.fsck().id(`refs/lost-found/${newest}`)).toBe(newest);
});

it("leaves a sound merge or rebase alone", async () => {
  const { repo, store } = await withNewerWork();
  repo.git("switch", "-q", "--discard-changes", "side");
  repo.commit("clash");
  for (const command of ["merge", "rebase"]) {
    expect(() => repo.git(command, "main")).toThrow();
    expect(await mended(repo, store)).toMatchObject({ skipped: [], files: [], refs: [] });
    repo.git(command, "--abort");
  }
});

it("mends a linked work tree", async () => {
  const { repo, store } = await withNewerWork();
  const linked = new Repo(newPath("linked"));
  repo.git("worktree", "add", "-q", linked.path, "side");
  linked.commit("linked");
  const facts = factsOf(linked);
  for (const name of ["HEAD", "index", "commondir"]) empty(repo.file(`worktrees/linked/${name}`));
  await mend({ repository: linked.path, from: [store.path] });
  expect(factsOf(linked.fsck())).toEqual(facts);
});

it("makes an index from HEAD, and says that what was staged is not", async () => {
  const { repo, store } = await withNewerWork();
  empty(repo.file("index"));
  expect((await mended(repo, store)).warnings).toEqual([expect.stringContaining("git add")]);
  expect(repo.fsck().git("status", "--short")).toBe("M old\n?? staged");
});

it("takes no ref or setting from another project's backup", async () => {
  const [repo, other] = [Repo.standard(), new TestStore()];
  await other.backup(Repo.clone(Repo.standard().path));
  repo.git("pack-refs", "--all");
  const refs = repo.refs();
  for (const name of ["config", "packed-refs"]) empty(repo.file(name));
  await mended(repo, other);
  expect([repo.fsck().refs(), repo.git("remote")]).toEqual([refs, ""]);
  const [own, foreign] = [fileOf(repo.bundle()), fileOf(Repo.clone(Repo.standard().path).bundle())];
  await expectMended(repo, [foreign, own, foreign], () => empty(repo.file("packed-refs")));
});

it("finds its own repository in a store of several, and refuses to guess", async () => {
  const { repo, store } = await withNewerWork();
  await store.backup(Repo.standard(), { name: "other" });
  await expectMended(repo, store, () => empty(repo.file("config")));
  await failure(mend({ repository: Repo.standard().path, from: [store.path] }), "USAGE");
  await failure(mend({ repository: repo.path, from: [repo.path] }), "USAGE");
  await failure(mend({ repository: repo.path, from: [] }), "USAGE");
  await failure(mend({ repository: newPath(), from: [store.path] }), "NOT_FOUND");
  await failure(mend({ repository: repo.path, from: [fileOf("no bundle")] }), "DAMAGED");
});

describe.runIf(reftableGit)("in a reftable", { tags: "slow" }, () => {
  const tables = (repo) =>
    readdirSync(repo.file("reftable"))
      .filter((name) => name.endsWith(".ref"))
      .sort();
  it.each(["HEAD", "config", "reftable/tables.list"])("mends an empty %s", async (name) => {
    const { repo, store } = await withNewerWork("--ref-format=reftable");
    await expectMended(repo, store, () => empty(repo.file(name)));
  });

  it("takes a damaged table's refs from the backup, and keeps newer commits", async () => {
    const { repo, store, saved } = await withNewerWork("--ref-format=reftable");
    const newest = repo.id();
    repo.git("pack-refs", "--all");
    flipByte(repo.file(`reftable/${tables(repo)[0]}`), -3);
    await mended(repo, store);
    expect([repo.fsck().reachable("main", "side", "v1"), repo.id(`refs/lost-found/${newest}`)]).toEqual([
      saved,
      newest,
    ]);
  });
});

quickSample(it, [
  ["detached", ["--detach"], []],
  ["on the branch of its name", [], []],
  ["on a new branch", ["-b", "feature"], []],
  ["detached at another's branch", ["-b", "feature"], ["checkout", "-q", "--detach", "main"]],
])("leaves a linked work tree %s when its HEAD is lost", async (_, flags, then) => {
  const [repo, linked] = [Repo.standard(), newPath("lw")];
  const bundle = fileOf(repo.bundle());
  repo.git("worktree", "add", "-q", ...flags, linked);
  if (then.length > 0) repo.git("-C", linked, ...then);
  const before = repo.git("worktree", "list", "--porcelain");
  empty(repo.file("worktrees/lw/HEAD"));
  await mended(repo, bundle);
  expect(repo.git("worktree", "list", "--porcelain")).toBe(before);
});
