import { mkdirSync, readFileSync, rmSync, statSync, utimesSync } from "node:fs";
import { basename, join, relative } from "node:path";
import { describe, expect, it } from "vitest";
import { backupMany, copy, forget, retire, snapshots } from "../../../src/index.js";
import { flipByte, newFolder, noise, put, stateOf } from "../../support/files.js";
import {
  addLfsFile,
  addPrivateCommit,
  allObjectsOf,
  BULK,
  bulkyProject,
  forkOf,
  lfsPointer,
} from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { failure, gitbale } from "../../support/gitbale.js";
import { quickSample } from "../../support/quick-sample.js";
import { copyOfStore, keysFor, TestStore } from "../../support/stores.js";

const copiesIn = (store) => Math.floor(store.size() / BULK);
const cloneOf = (project, ...options) => Repo.clone(`file://${project.path}`, "--template=", ...options);

async function expectOwnHistory(store, name, repo, identities = {}) {
  const copy = (await store.restore({ name, ...identities })).fsck();
  expect([copy.refs(), allObjectsOf(copy)]).toEqual([repo.refs(), repo.reachable("--all", "--reflog")]);
}

quickSample(describe, [false, true])("sharing (encrypted: %s)", (isEncrypted) => {
  quickSample(it, ["sha1", "sha256"])("cuts the forks of a scan where they meet, in %s", async (hash) => {
    const [project, root, store] = [bulkyProject(`--object-format=${hash}`), newFolder(), new TestStore()];
    const [recipients, identities] = await keysFor(isEncrypted);
    project.commit("more bulk", { more: noise(BULK, 2) });
    const forks = ["HEAD~2", "HEAD~1", "HEAD", "HEAD"].map((at, i) => forkOf(project, root, `f${i}`, at));
    const scan = (options = {}) => backupMany({ store: store.path, scan: [root], ...recipients, ...options });
    const { repositories, failures } = await scan();
    expect([failures, repositories.map(({ name, kind }) => `${name} ${kind}`)]).toEqual([
      [],
      ["f0 full", "f1 full", "f2 full", "f3 full"],
    ]);
    expect(repositories[0]).not.toHaveProperty("written");
    expect(copiesIn(store)).toBe(2);
    for (const [i, fork] of forks.entries()) await expectOwnHistory(store, `f${i}`, fork, identities);

    // Clear bundles come out the same, and are then read again.
    const full = await scan({ full: true });
    expect(full.repositories.filter(({ objects }) => objects > 10)).toHaveLength(1);
    expect(copiesIn(store)).toBe(isEncrypted ? 4 : 2);
  });

  it("shares between clones that come one by one, each with work of its own", async () => {
    const [project, store] = [bulkyProject(), new TestStore()];
    const [recipients, identities] = await keysFor(isEncrypted);
    for (const name of ["a", "b", "c"]) {
      const clone = cloneOf(project);
      clone.commit(`work of ${name}`);
      const { sharedBytes } = await store.backup(clone, { name, ...recipients });
      expect(sharedBytes > BULK).toBe(name !== "a");
      await expectOwnHistory(store, name, clone, identities);
      project.commit(`after ${name}`);
    }
    expect(copiesIn(store)).toBe(1);
  });

  it("shares after a first run that was cut short, and after a change of keys", {
    tags: "slow",
  }, async () => {
    const [project, root, store] = [bulkyProject(), newFolder(), new TestStore(2)];
    for (const name of ["a", "b", "c"]) {
      forkOf(project, root, name);
      mkdirSync(join(store.path, "repositories", name, "locks"), { recursive: true });
    }
    for (const [copies, [recipients]] of [await keysFor(isEncrypted), await keysFor(true)].entries()) {
      await backupMany({ store: store.path, scan: [root], ...recipients });
      expect(copiesIn(store)).toBe(copies + 1);
    }
  });

  it("stores once what each clone mixes with its own work, night after night", { tags: "slow" }, async () => {
    const [project, root, store] = [bulkyProject(), newFolder(), new TestStore()];
    const [recipients, identities] = await keysFor(isEncrypted);
    const clones = ["a", "b", "c"].map((name) => {
      project.git("clone", "-q", "--template=", ".", join(root, name));
      return new Repo(join(root, name));
    });
    const scan = async () =>
      expect((await backupMany({ store: store.path, scan: [root], ...recipients })).failures).toEqual([]);
    await scan();
    // The last misses a night, and so has more to save than the others on the next.
    for (const [night, some] of [clones, clones.slice(0, 2), clones].entries()) {
      project.commit(`night ${night}`, { [`bulk${night}`]: noise(BULK, night) });
      for (const clone of some) {
        addPrivateCommit(clone, `${basename(clone.path)}${night}`);
        clone.git("reset", "-q", "--hard");
        clone.git("pull", "-q", night === 0 ? "--rebase" : "--no-rebase", "--no-edit");
      }
      await scan();
    }
    expect([copiesIn(store), (await snapshots({ store: store.path })).snapshots.length]).toEqual([4, 12]);
    for (const clone of clones) await expectOwnHistory(store, basename(clone.path), clone, identities);
  });

  it("stores LFS and annexed files once, but gives none to a repository that has only the pointer", async () => {
    const store = new TestStore();
    const [recipients, identities] = await keysFor(isEncrypted);
    const [large, annexed] = [noise(BULK, 1).toString("base64").slice(0, BULK), noise(BULK, 2)];
    const results = [];
    for (const name of ["a", "b", "pointer"]) {
      const repo = Repo.init("--template=");
      repo.commit(name, { "large.bin": lfsPointer(large) });
      if (name !== "pointer") addLfsFile(repo, large);
      if (name !== "pointer") put(repo.file("annex/objects/a/b/KEY/KEY"), annexed);
      results.push(await store.backup(repo, { name, ...recipients }));
    }
    expect([copiesIn(store), results.map(({ skipped }) => skipped.length)]).toEqual([2, [0, 0, 1]]);
    expect((await store.restore({ name: "pointer", ...identities })).result.lfsObjects).toBe(0);

    await retire({ store: store.path, name: "a" });
    await forget({ store: store.path, snapshot: results[0].id });
    const copy = await store.restore({ name: "b", ...identities });
    expect([copy.result.lfsObjects, readFileSync(copy.file("annex/objects/a/b/KEY/KEY"))]).toEqual([
      1,
      annexed,
    ]);
    await retire({ store: store.path, name: "b" });
    await forget({ store: store.path, snapshot: results[1].id });
    expect(store.files().filter((name) => name.startsWith("shared/encrypted"))).toEqual([]);
    expect(copiesIn(store)).toBe(0);
  });
});

it("cuts a fork that comes alone, so that the third can share what the first two could not", async () => {
  const [project, root, store] = [bulkyProject(), newFolder(), new TestStore()];
  for (const name of ["a", "b", "c", "d"]) {
    const fork = forkOf(project, root, name);
    await store.backup(fork);
    await expectOwnHistory(store, name, fork);
  }
  expect(copiesIn(store)).toBe(2);
});

it("shares an increment that another clone has stored", async () => {
  const [project, store] = [bulkyProject(), new TestStore()];
  const clone = cloneOf(project, "--mirror");
  const both = async () => [await store.backup(project), await store.backup(clone)];
  await both();
  project.commit("more", { more: noise(BULK, 2) });
  project.git("tag", "-am", "tag", "v1");
  clone.git("fetch", "-q");
  expect((await both())[1]).toMatchObject({ kind: "incremental", objects: 0 });
  // One bundle of everything would save this clone next to nothing, and double its restore.
  project.commit("little");
  clone.git("fetch", "-q");
  await store.backup(project, { full: true });
  expect(await store.backup(clone)).toMatchObject({ kind: "incremental", sharedBytes: 0 });
  await expectOwnHistory(store, "clone", clone);
});

it("keeps every chain within 40 bundles where forks part at more places than that", {
  tags: "slow",
}, async () => {
  const [project, root, store] = [bulkyProject(), newFolder(), new TestStore()];
  const forks = Array.from({ length: 45 }, (_, i) => {
    project.git("commit", "-q", "--allow-empty", "-m", `${i}`);
    return forkOf(project, root, `f${i}`);
  });
  await backupMany({ store: store.path, scan: [root], jobs: 1 });
  const lengths = (await snapshots({ store: store.path })).snapshots.map(({ bundles }) => bundles);
  expect([lengths.length, Math.max(...lengths) <= 30, store.size("shared") < 2 * BULK]).toEqual([
    45,
    true,
    true,
  ]);
  for (const i of [0, 26, 27, 28, 44]) await expectOwnHistory(store, `f${i}`, forks[i]);
});

it("does not store a commit's files again for a ref to its tree", async () => {
  const [project, store] = [bulkyProject(), new TestStore()];
  await store.backup(project);
  put(join(project.path, "staged"), "staged");
  project.git("add", "staged");
  for (const tree of ["HEAD^{tree}", project.git("write-tree")]) {
    project.git("update-ref", "refs/annex/last-index", tree);
    await store.backup(project);
    await expectOwnHistory(store, "repo", project);
  }
  expect(copiesIn(store)).toBe(1);
});

it("saves the files of a tree that a ref names in a partial clone, though HEAD names them too", async () => {
  const [project, store] = [bulkyProject(), new TestStore()];
  project.git("config", "uploadpack.allowFilter", "true");
  const clone = cloneOf(project, "--bare", "--filter=blob:none");
  await store.backup(clone);
  const blob = clone.write("blob", project.run(["cat-file", "blob", "HEAD:story"]));
  clone.git("update-ref", "refs/trees/x", String(clone.run(["mktree"], `100644 blob ${blob}\tx\n`)).trim());
  await store.backup(clone);
  expect(allObjectsOf(await store.restore())).toContain(blob);
});

it("compares a repository's new commits with those of a fork that came after it", async () => {
  const [project, root, store] = [bulkyProject(), newFolder(), new TestStore()];
  const forks = [];
  for (const name of ["a", "b"]) {
    forks.push(forkOf(project, root, name));
    await store.backup(forks.at(-1));
  }
  project.commit("more", { more: noise(BULK, 2) });
  for (const fork of forks) {
    project.git("push", "-q", fork.path, "HEAD:refs/heads/upstream");
    addPrivateCommit(fork, `later in ${basename(fork.path)}`);
  }
  const before = copiesIn(store);
  await backupMany({ store: store.path, scan: [root] });
  expect(copiesIn(store)).toBe(before + 1);
});

it("names the real ref whose commit is missing", async () => {
  const repo = Repo.standard();
  put(repo.file("refs/pull/bad"), `${"1".repeat(40)}\n`);
  expect((await new TestStore().backup(repo)).skipped).toMatchObject([{ name: "refs/pull/bad" }]);
});

describe("nothing leaks", () => {
  it("lists no ref's name in a shared file, and forgets what only one fork had", async () => {
    const [project, root, store] = [bulkyProject(), newFolder(), new TestStore()];
    const [a, b] = ["a", "b"].map((name) => forkOf(project, root, name));
    for (const fork of [a, b]) fork.git("branch", "embargoed", "HEAD~");
    const [saved] = (await backupMany({ store: store.path, scan: [root] })).repositories;
    const sharedFiles = () => store.files().filter((name) => name.startsWith("shared/"));
    const mention = (text) =>
      sharedFiles().filter((name) => (name + readFileSync(join(store.path, name))).includes(text));
    expect([mention("embargoed"), mention("refs/heads"), mention(a.id()).length > 0]).toEqual([[], [], true]);
    await retire({ store: store.path, name: "a" });
    await forget({ store: store.path, snapshot: saved.id });
    expect([mention(a.id()), store.files().filter((name) => name.startsWith("repositories/a/"))]).toEqual([
      [],
      [],
    ]);
    await expectOwnHistory(store, "b", b);
  });

  it("does not take a bundle whose commits it only has by way of alternates", async () => {
    const [project, store] = [bulkyProject(), new TestStore()];
    const fork = Repo.clone(project.path, "--bare", "--shared");
    project.commit("private");
    await store.backup(project);
    expect((await store.backup(fork)).sharedBytes).toBe(0);
    await expectOwnHistory(store, "clone", fork);
  });

  it("gives no files to a repository that has only the commits and trees", async () => {
    const [project, store] = [bulkyProject(), new TestStore()];
    await store.backup(project);
    rmSync(project.loosePath(project.id("HEAD:bulk")));
    await failure(store.backup(project, { name: "other" }), "DAMAGED");
  });

  it("shares only under the same recipients", async () => {
    const [project, store] = [bulkyProject(), new TestStore()];
    for (const [i, isEncrypted] of [false, true, true].entries()) {
      const [recipients, identities] = await keysFor(isEncrypted);
      addLfsFile(project, "large");
      expect((await store.backup(project, { name: `${i}`, ...recipients })).sharedBytes).toBe(0);
      expect((await store.drill({ name: `${i}`, ...identities })).verdict).toBe("good");
    }
  });

  it.each([
    ["shallow", (project) => cloneOf(project, "--depth=2")],
    ["partial", (project) => cloneOf(project, "--filter=blob:limit=1m")],
    [
      "grafted",
      (project) => {
        const clone = cloneOf(project, "--bare");
        put(clone.file("info/grafts"), `${clone.id("HEAD~")}\n`);
        return clone;
      },
    ],
  ])("keeps the bundles of a %s repository to itself", async (_, make) => {
    const [project, store] = [bulkyProject(), new TestStore()];
    project.git("config", "uploadpack.allowFilter", "true");
    await store.backup(project);
    const before = stateOf(join(store.path, "shared"));
    const saved = await store.backup(make(project));
    expect([saved.sharedBytes, stateOf(join(store.path, "shared"))]).toEqual([0, before]);
    expect((await store.drill()).verdict).toBe("good");
  });
});

describe("damage to a shared file", () => {
  async function withRot() {
    const [project, root, store] = [bulkyProject(), newFolder(), new TestStore()];
    for (const name of ["a", "b"]) forkOf(project, root, name);
    const [saved] = (await backupMany({ store: store.path, scan: [root] })).repositories;
    const [path] = store.bundlePaths(saved);
    const { mtime } = statSync(path);
    utimesSync(flipByte(path, 500), mtime, new Date(mtime.getTime() - 1000));
    return { project, root, store, path };
  }

  it("is traced to every repository by the drill of one, and no backup then builds on it", {
    tags: "slow",
  }, async () => {
    const { store, root, path } = await withRot();
    const { repositories } = await store.drill({ name: "a" });
    expect(repositories[0].damage).toMatchObject([
      { file: relative(store.path, path), repositories: ["a", "b"] },
    ]);
    expect(gitbale(["drill", store.path, "--name", "a"])).toMatchObject({
      status: 4,
      err: expect.stringContaining("a, b"),
    });
    const { repositories: saved } = await backupMany({ store: store.path, scan: [root] });
    expect([saved.map(({ objects }) => objects > 0), (await store.drill()).verdict]).toEqual([
      [true, false],
      "good",
    ]);
    await forget({ store: store.path, keepLast: 1 });
    expect(store.files().filter((name) => name.startsWith("catalog/damaged"))).toEqual([]);
  });

  it.each([
    [
      "a repair that fails",
      ({ store }) => copy({ from: copyOfStore(store).path, to: store.path, repair: true }),
    ],
    [
      "a forget",
      async ({ store, root }) => {
        await store.backup({ path: join(root, "b.git") });
        await failure(forget({ store: store.path, name: "b", keepLast: 1 }), "DAMAGED");
      },
    ],
  ])("is not built on once %s has seen it", async (_, find) => {
    const rotten = await withRot();
    await find(rotten);
    await rotten.store.backup({ path: join(rotten.root, "a.git") });
    expect((await rotten.store.drill({ name: "a" })).verdict).toBe("good");
  });

  it("is seen by a new fork with no drill", async () => {
    const { project, root, store, path } = await withRot();
    const saved = await store.backup(forkOf(project, root, "c"));
    expect(saved.warnings).toEqual([expect.stringContaining(path)]);
    expect((await store.drill({ name: "c" })).verdict).toBe("good");
  });

  it("in a description costs only a bundle", async () => {
    const [project, store] = [bulkyProject(), new TestStore()];
    await store.backup(project);
    addPrivateCommit(project, "second");
    flipByte(`${store.bundlePaths(await store.backup(project))[1]}.json`, 100);
    expect((await store.drill()).repositories[0]).toMatchObject({
      damage: [{ spoils: [] }],
      snapshots: [{ restores: true }],
    });
    expect(await store.backup(project)).toMatchObject({ kind: "incremental", objects: 3 });
    expect((await store.drill()).verdict).toBe("good");
  });
});

it.each([1, 2])(
  "does not build on an LFS file or a bundle that a drill found rotten, in format %s",
  async (format) => {
    const [project, store] = [bulkyProject(), new TestStore(format)];
    addLfsFile(project, "large");
    const saved = await store.backup(project);
    const [lfs] = JSON.parse(store.data(store.manifest(saved).parts[0].lfs));
    for (const path of [store.dataPath(lfs), ...store.bundlePaths(saved)])
      utimesSync(flipByte(path, 2), 1e9, 1e9);
    expect((await store.drill()).repositories[0].damage).toHaveLength(2);
    await store.backup(project);
    expect((await store.drill()).verdict).toBe("good");
  },
);

it("counts a shared file once in the sizes of snapshots", async () => {
  const [project, root, store] = [bulkyProject(), newFolder(), new TestStore()];
  for (const name of ["a", "b"]) addLfsFile(forkOf(project, root, name), noise(BULK, 2));
  await backupMany({ store: store.path, scan: [root] });
  const listed = await snapshots({ store: store.path });
  const inBulks = (key) => listed.snapshots.map((each) => Math.floor(each[key] / BULK));
  expect([inBulks("bytes"), inBulks("addedBytes")]).toEqual([
    [1, 1],
    [2, 0],
  ]);
  const data = store.files().filter((name) => /\/data\/.*[0-9a-f]{64}$/.test(name));
  expect(listed.totalBytes).toBe(
    data.reduce((total, name) => total + statSync(join(store.path, name)).size, 0),
  );
});
