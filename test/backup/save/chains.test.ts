import { cpSync, readFileSync, renameSync, rmSync, statSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { backup, drill, snapshots } from "../../../src/index.js";
import { flipByte, newFolder, newPath, noise, put, stateOf } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { failure } from "../../support/gitbale.js";
import { TestStore } from "../../support/stores.js";

describe("increments", () => {
  it("adds only a manifest when nothing has changed", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    await store.backup(repo);
    const before = store.files();
    const second = await store.backup(repo);
    expect(second).toMatchObject({
      kind: "unchanged",
      objects: 0,
      addedBytes: statSync(store.manifestPath(second)).size,
    });
    expect(store.files()).toHaveLength(before.length + 1);
  });

  it("records deletions, renames and rewinds without a bundle", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    repo.git("branch", "doomed");
    await store.backup(repo);
    repo.git("branch", "-D", "doomed");
    repo.git("branch", "-m", "main/renamed");
    repo.git("reset", "-q", "--hard", "HEAD~");
    expect((await store.backup(repo)).kind).toBe("unchanged");
    expect((await store.restore()).fsck().refs()).toBe(repo.refs());
  });

  it("goes on after history is amended and pruned, and keeps the lost commit", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const lost = repo.id();
    const first = await store.backup(repo);
    repo.git("commit", "-q", "--amend", "-m", "reworded");
    repo.git("reflog", "expire", "--expire=now", "--all");
    repo.git("gc", "-q", "--prune=now");
    expect(await store.backup(repo)).toMatchObject({
      kind: "incremental",
      objects: 5,
      findings: [{ kind: "ref-rewritten", subject: "refs/heads/main", id: lost }],
    });
    expect((await store.restore()).fsck().id()).toBe(repo.id());
    expect((await store.restore({ snapshot: first.id })).fsck().id()).toBe(lost);
  });

  it("grows from an empty repository", async () => {
    const [repo, store] = [Repo.init(), new TestStore()];
    await store.backup(repo);
    for (const [name, kind] of [
      ["one", "full"],
      ["two", "incremental"],
    ]) {
      repo.commit(name);
      expect((await store.backup(repo)).kind).toBe(kind);
    }
    expect((await store.restore()).fsck().reachable("--all")).toEqual(repo.reachable("--all"));
  });

  it("starts again after 30 bundles in format 1, with a manifest that stays under 4 KB", {
    tags: "slow",
  }, async () => {
    const [repo, store] = [Repo.init(), new TestStore(1)];
    const kinds = [];
    for (let i = 0; i < 31; i++) {
      repo.git("commit", "-q", "--allow-empty", "-m", `${i}`);
      const snapshot = await store.backup(repo);
      kinds.push(snapshot.kind);
      expect(statSync(store.manifestPath(snapshot)).size).toBeLessThan(4000);
    }
    expect(kinds).toEqual(["full", ...Array(29).fill("incremental"), "full"]);
  });

  it("starts again when the increments outweigh the full bundle in format 1, or on request", async () => {
    const [repo, store] = [Repo.standard(), new TestStore(1)];
    const kinds = [];
    for (const size of [1, 2 ** 21, 2, 3]) {
      repo.commit("more", { file: noise(size) });
      kinds.push((await store.backup(repo)).kind);
    }
    expect([...kinds, (await store.backup(repo, { full: true })).kind]).toEqual([
      "full",
      "incremental",
      "full",
      "incremental",
      "full",
    ]);
  });

  const later = (path) => utimesSync(path, Date.now() / 1000 + 5, Date.now() / 1000 + 5);
  it.each([
    ["gone", (path) => rmSync(path)],
    ["cut short", (path) => put(path, readFileSync(path).subarray(0, -1))],
    ["written over", (path) => later(flipByte(path, 200))],
  ])("starts again when an earlier bundle is %s", async (_, harm) => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    await store.backup(repo);
    repo.commit("four");
    const [path] = store.bundlePaths(await store.backup(repo));
    harm(path);
    expect(await store.backup(repo)).toMatchObject({
      kind: "full",
      warnings: [expect.stringContaining(path)],
    });
    expect((await store.restore()).fsck().refs()).toBe(repo.refs());
  });

  it("mends every damaged file that a full backup makes again", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    await store.backup(repo);
    for (const name of store.files().filter((file) => !file.includes("snapshots")))
      flipByte(join(store.path, name), 3);
    await store.backup(repo, { full: true });
    expect((await drill({ store: store.path, allSnapshots: true })).verdict).toBe("good");
  });
});

describe("names", () => {
  it("refuses another repository under a name that is taken", async () => {
    const store = new TestStore();
    await store.backup(Repo.standard());
    const before = store.files();
    for (const other of [Repo.standard(), Repo.init(), Repo.standard("--object-format=sha256")]) {
      expect(await failure(store.backup(other, { full: true }), "REFUSED")).toContain("--name");
    }
    expect(store.files()).toEqual(before);
  });

  it("warns of a repository that has moved, or whose history was replaced", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    await store.backup(repo);
    const moved = new Repo(newPath("repo"));
    cpSync(repo.path, moved.path, { recursive: true });
    expect((await store.backup(moved)).warnings).toContainEqual(expect.stringContaining("another path"));
    rmSync(moved.path, { recursive: true });
    renameSync(Repo.standard().path, moved.path);
    expect((await store.backup(moved)).warnings).toContainEqual(expect.stringContaining("shares no commit"));
    expect((await store.restore()).fsck().refs()).toBe(moved.refs());
  });

  it("takes any name, and asks which one to restore", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const names = ["team/app", "..", "日本 語", "100%41"];
    for (const name of names) await store.backup(repo, { name });
    expect((await snapshots({ store: store.path })).snapshots.map(({ name }) => name)).toEqual(names);
    expect(await failure(store.restore(), "USAGE")).toContain("team/app");
    expect((await store.restore({ name: ".." })).id()).toBe(repo.id());
    await failure(store.restore({ name: "team" }), "NOT_FOUND");
  });

  it("goes by the folder, without .git", async () => {
    const repo = Repo.standard();
    const bare = newPath("project.git");
    repo.git("clone", "-q", "--bare", ".", bare);
    for (const [path, name] of [
      [repo.gitDir, "repo"],
      [bare, "project"],
    ])
      expect((await new TestStore().backup({ path })).name).toBe(name);
  });
});

it("keeps out of a folder with other files, and out of the repository", async () => {
  const repo = Repo.standard();
  const folder = newFolder();
  const archive = put(join(folder, "photos.tar"), "mine");
  const before = [stateOf(folder), stateOf(repo.path)];
  for (const store of [folder, archive, repo.file("backups")])
    await failure(backup({ store, repository: repo.path }), "REFUSED");
  expect([stateOf(folder), stateOf(repo.path)]).toEqual(before);
});

it("refuses a store of a newer format by name", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  await store.backup(repo);
  put(join(store.path, "gitbale.json"), '{"store":"gitbale","format":3}\n');
  for (const call of [() => store.backup(repo), () => store.restore(), () => drill({ store: store.path })]) {
    expect(await failure(call(), "UNSUPPORTED")).toContain("format 3");
  }
});
