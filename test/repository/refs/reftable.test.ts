import fs, { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { dump, load } from "../../../src/index.js";
import { optimize } from "../../../src/upkeep/optimize.js";
import { flipByte, newPath, put, stateOf } from "../../support/files.js";
import { mirrorOf, Repo, reftableGit } from "../../support/git.js";
import { dumped, expectRoundTrip, failure } from "../../support/gitbale.js";
import { launch } from "../../support/launcher.js";
import { backedUpAndRestored } from "../../support/stores.js";

const tablesOf = (repo) => readFileSync(repo.file("reftable/tables.list"), "utf8").trim().split("\n");

describe.each(["sha1", "sha256"])("reftable with %s", (hash) => {
  it("reads what Git 2.55 wrote", async () => {
    const repo = Repo.fixture(`reftable-${hash}`);
    const copy = mirrorOf(await dumped(repo));
    expect(copy.fsck().refs()).toBe(readFileSync(join(repo.path, "../expected-refs.txt"), "latin1"));
    expect(copy.git("symbolic-ref", "HEAD")).toBe("refs/heads/trunk");
  });

  it("adds one table for a whole load", async () => {
    const repo = Repo.fixture(`reftable-${hash}`);
    const source = mirrorOf(await dumped(repo));
    source.git("update-ref", "-d", "refs/heads/moved");
    source.git("update-ref", "refs/heads/moved/below", "trunk");
    const tables = tablesOf(repo);
    await load(source.bundle(), { repository: repo.path, prune: true });
    expect(tablesOf(repo).slice(0, -1)).toEqual(tables);
    expect(mirrorOf(await dumped(repo)).refs()).toBe(source.refs());
  });

  it.skipIf(!reftableGit)("writes tables, indexes and logs that Git reads and builds on", async () => {
    const source = Repo.standard(`--object-format=${hash}`);
    source.git("tag", "-a", "-m", "tag", "v1");
    const names = Array.from(
      { length: 30_000 },
      (_, i) => `refs/${i % 50 ? "pull" : "heads"}/${i}-${"x".repeat(i % 90)}`,
    );
    names.push(`refs/heads/${"long/".repeat(370)}name`);
    const tip = source.id();
    put(source.file("packed-refs"), names.map((name) => `${tip} ${name}\n`).join(""));
    const target = Repo.init("--ref-format=reftable", `--object-format=${hash}`, "-b", "other");
    await load(await dumped(source), { repository: target.path });
    const asked = names.filter((_, i) => i % 97 === 0);
    for (const step of ["as written", "compacted"]) {
      expect(target.refs().split("\n").length, step).toBe(names.length + 3);
      expect(target.git("rev-parse", "HEAD", "v1^{}", ...asked).split("\n")).toEqual(
        Array(asked.length + 2).fill(source.id()),
      );
      for (const name of ["main", names[0], names[25_050]])
        expect(target.git("reflog", "show", name)).toMatch(/@\{0\}: gitbale load$/);
      target.git("refs", "verify");
      target.git("pack-refs");
    }
    target.git("branch", "later");
    expect((await dumped(target)).includes("refs/heads/later")).toBe(true);
  });
});

it.skipIf(!reftableGit)("gives a linked work tree its own stack", async () => {
  const main = Repo.standard("--ref-format=reftable");
  const linked = new Repo(newPath("linked"), reftableGit);
  main.git("worktree", "add", "-q", "-b", "side", linked.path, "main~");
  linked.git("update-ref", "refs/bisect/bad", "HEAD");
  expect((await expectRoundTrip(linked)).git("symbolic-ref", "HEAD")).toBe("refs/heads/side");
  await expectRoundTrip(main);
});

it("respects Git's lock on the stack", async () => {
  const repo = Repo.fixture("reftable-sha1");
  put(repo.file("reftable/tables.list.lock"), "");
  const before = stateOf(repo.path);
  expect(await failure(load(Repo.standard().bundle(), { repository: repo.path }), "LOCKED")).toContain(
    "tables.list.lock",
  );
  expect(stateOf(repo.path)).toEqual(before);
});

it.each([
  ["missing", (path) => rmSync(path)],
  ["damaged", (path) => flipByte(path, -10)],
])("names a table that is %s", async (_, harm) => {
  const repo = Repo.fixture("reftable-sha256");
  harm(repo.file(`reftable/${tablesOf(repo)[3]}`));
  expect(await failure(dumped(repo), "DAMAGED")).toContain(tablesOf(repo)[3]);
});

describe.skipIf(!reftableGit)("beside Git", () => {
  const init = () => Repo.standard("--ref-format=reftable");
  const tidy = (repo, options = {}) => optimize({ repository: repo.path, eager: true, ...options });

  it("passes over a name outside refs/, and keeps it and its log", async () => {
    const repo = init();
    repo.git(
      "update-ref",
      "--create-reflog",
      "heads/stray",
      repo.git("commit-tree", "-m", "a", "HEAD^{tree}"),
    );
    repo.git("update-ref", "heads/stray", "HEAD");
    const log = repo.git("reflog", "show", "heads/stray");
    expect((await dump({ repository: repo.path }).resume().result).skipped).toEqual([]);
    await tidy(repo, { grace: "0s" });
    expect(repo.fsck().git("reflog", "show", "heads/stray")).toBe(log);
  });

  it("takes a work tree with no tables for one with no refs", async () => {
    const repo = init();
    repo.git("worktree", "add", "-q", "--detach", newPath("new"));
    rmSync(repo.file("worktrees/new/reftable"), { recursive: true });
    expect((await tidy(repo)).steps.map(({ action }) => action)).toContain("compact-reftables");
  });

  it("keeps the exact time of a log entry, however large", async () => {
    const repo = init();
    const date = "GIT_COMMITTER_DATE=@9007199254740993 -0830";
    launch("env", [date, reftableGit, "-C", repo.path, "branch", "late"]);
    repo.git("branch", "later");
    await tidy(repo);
    for (const each of [repo, new Repo((await backedUpAndRestored(repo)).path, reftableGit)])
      expect(each.git("reflog", "show", "--date=raw", "late")).toContain("@{9007199254740993 -0830}");
  });

  it("lets Git write while it merges tables", async () => {
    const repo = init();
    for (const name of ["a", "b", "c"])
      launch("env", ["GIT_TEST_REFTABLE_AUTOCOMPACTION=0", reftableGit, "-C", repo.path, "tag", name]);
    const openSync = (path, ...rest) => {
      if (/\.ref\.tmp-/.test(path)) repo.git("-c", "reftable.lockTimeout=0", "branch", "during");
      return fs.openSync(path, ...rest);
    };
    await tidy(repo, { fs: { ...fs, openSync } });
    expect([repo.fsck().id("during"), repo.id("c"), tablesOf(repo).length]).toEqual([
      repo.id(),
      repo.id(),
      2,
    ]);
  });

  it.each([
    ["another ref", "refs/heads/other", undefined],
    ["the same ref", "refs/heads/loaded", "CHANGED"],
  ])("notices that Git has written %s since the tables were read", async (_, name, code) => {
    const [repo, source] = [init(), Repo.standard()];
    source.git("branch", "loaded");
    const linkSync = (from, to) => {
      if (to.endsWith("tables.list.lock")) repo.git("update-ref", name, "HEAD");
      fs.linkSync(from, to);
    };
    const loading = load(source.bundle("loaded"), { repository: repo.path, fs: { ...fs, linkSync } });
    await (code ? failure(loading, code) : loading);
    expect([repo.id(name), repo.id("loaded")]).toEqual([repo.id(), code ? repo.id() : source.id()]);
  });
});
