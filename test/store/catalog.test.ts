import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterEach, describe, expect, it, vi } from "vitest";
import { backup, backupMany, forget, optimize, restoreAll, retire, snapshots } from "../../src/index.js";
import { encodeWithChecksum, parseManifest } from "../../src/store/records/manifest.js";
import { flipByte, newFolder, newPath, put } from "../support/files.js";
import { forgeOf, lfsPointer } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { failure } from "../support/gitbale.js";
import { quickSample } from "../support/quick-sample.js";
import { resident } from "../support/resident.js";
import { keysFor, TestStore } from "../support/stores.js";

afterEach(() => vi.useRealTimers());

const idsIn = async (store) => (await snapshots({ store: store.path })).snapshots.map(({ id }) => id);
const verdictsOf = async (store, options = {}) =>
  Object.fromEntries(
    (await store.drill({ jobs: 1, ...options })).repositories.map(({ name, verdict }) => [name, verdict]),
  );

async function forgeInStore(...paths) {
  const [forge, store] = [forgeOf(...paths), new TestStore()];
  const night = (options = {}) => backupMany({ store: store.path, scan: [forge.root], jobs: 1, ...options });
  await night();
  return { ...forge, store, night };
}

describe("a repository that has gone from the store", () => {
  it("fails the drill and the restore of all, until it is retired or saved again", async () => {
    const { store, night } = await forgeInStore("a", "b");
    const lose = () => rmSync(join(store.path, "repositories/b"), { recursive: true });
    lose();
    expect(resident(["drill", store.path])).toMatchObject({
      status: 4,
      err: expect.stringContaining("gitbale retire"),
    });
    expect((await restoreAll({ store: store.path, destination: newPath(), jobs: 1 })).failures).toMatchObject(
      [{ name: "b" }],
    );
    await retire({ store: store.path, name: "b" });
    expect(await verdictsOf(store)).toEqual({ a: "good" });
    await night();
    lose();
    expect(await verdictsOf(store)).toEqual({ a: "good", b: "damaged" });
  });

  it("is missed though only a release without a catalog saved it, or its entry is damaged", async () => {
    const { store, night } = await forgeInStore("a", "b");
    await store.backup(Repo.standard(), { name: "old" });
    rmSync(join(store.path, "catalog"), { recursive: true });
    await night();
    put(join(store.path, "catalog/repositories/b.json"), "{");
    for (const name of ["b", "old"]) rmSync(join(store.path, "repositories", name), { recursive: true });
    expect(await verdictsOf(store)).toEqual({ a: "good", b: "damaged", old: "damaged" });
  });

  it("is missed though the run that saved it did not get as far as the catalog", async () => {
    const { store, night } = await forgeInStore("a", "b");
    put(join(store.path, "catalog/repositories/b.json"), '{"name":"b","isBegun":true}');
    await night({ exclude: ["b"] });
    rmSync(join(store.path, "repositories/b"), { recursive: true });
    expect(await verdictsOf(store)).toEqual({ a: "good", b: "damaged" });
  });

  it("is missed though it is retired, or has no entry while others have", async () => {
    const { store } = await forgeInStore("a", "b", "c");
    await retire({ store: store.path, name: "b" });
    for (const path of ["repositories/b", "repositories/c/snapshots", "catalog/repositories/c.json"])
      rmSync(join(store.path, path), { recursive: true });
    expect(await verdictsOf(store)).toEqual({ a: "good", b: "damaged", c: "damaged" });
    for (const name of ["b", "c"]) await retire({ store: store.path, name });
    expect(await verdictsOf(store)).toEqual({ a: "good" });
  });
});

describe("a repository that has gone from its source", () => {
  it("is named, and is overdue, until it is retired; its snapshots stay", async () => {
    const { store, night, repos } = await forgeInStore("a", "b");
    renameSync(repos[1].path, `${newFolder()}/b`);
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 2 * 86_400_000 });
    expect(await night()).toMatchObject({
      gone: ["b"],
      skipped: [],
      warnings: [expect.stringContaining("gitbale retire")],
    });
    expect(await verdictsOf(store, { maxAge: "26h" })).toEqual({ a: "good", b: "stale" });
    expect(await night({ exclude: ["b"] })).toMatchObject({ gone: [] });
    await failure(retire({ store: store.path, name: "c" }), "NOT_FOUND");
    expect(resident(["retire", store.path, "--name", "b"]).status).toBe(0);
    expect(await night()).toMatchObject({ gone: [], warnings: [] });
    expect(await verdictsOf(store, { maxAge: "26h" })).toEqual({ a: "good", b: "good" });
    const copy = await store.restore({ name: "b" });
    await store.backup(copy, { name: "b" });
    expect(await night()).toMatchObject({ gone: ["b"] });
  });

  it("makes the run incomplete if its folder is left empty, with other folders or alone", async () => {
    const { store, root, repos } = await forgeInStore("a");
    const other = forgeOf("b").root;
    rmSync(repos[0].path, { recursive: true });
    const statuses = () =>
      [[], ["--scan", other]].map((more) => resident(["backup", store.path, "--scan", root, ...more]).status);
    expect(statuses()).toEqual([3, 3]);
    await retire({ store: store.path, name: "a" });
    expect(statuses()).toEqual([0, 0]);
  });
});

quickSample(it, [false, true])(
  "accepts what is missing today, and nothing later (encrypted: %s)",
  async (isEncrypted) => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const [recipients, identities] = await keysFor(isEncrypted);
    const night = async (options = {}) => {
      const { skipped, warnings } = await store.backup(repo, { ...recipients, ...options });
      return [
        skipped.length,
        warnings.length,
        (await store.drill({ ...identities, allSnapshots: true })).verdict,
      ];
    };
    await night();
    repo.commit("old", { "old.bin": lfsPointer("old") });
    expect(await night()).toEqual([1, 0, "incomplete"]);
    expect(await night({ acceptMissing: true })).toEqual([0, 1, "good"]);
    expect(await night()).toEqual([0, 1, "good"]);
    repo.commit("new", { "new.bin": lfsPointer("new") });
    expect(await night()).toEqual([1, 1, "incomplete"]);
    const ids = await idsIn(store);
    await forget({ store: store.path, keepLast: 1 });
    expect(await idsIn(store)).toEqual([ids[0], ids[3], ids[4]]);
  },
);

it("warns of a damaged entry of the catalog until the next backup", async () => {
  const { store, night } = await forgeInStore("a");
  put(join(store.path, "catalog/repositories/a.json"), "{");
  expect(await store.drill()).toMatchObject({
    verdict: "good",
    warnings: [expect.stringContaining("catalog")],
  });
  await night();
  expect((await store.drill()).warnings).toEqual([]);
});

it("does not accept a second time what was mended in between", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  put(repo.file("refs/heads/broken"), "garbage\n");
  await store.backup(repo, { acceptMissing: true });
  put(repo.file("refs/heads/broken"), `${repo.id()}\n`);
  await store.backup(repo);
  expect(await verdictsOf(store, { allSnapshots: true })).toEqual({ repo: "good" });
  put(repo.file("refs/heads/broken"), "garbage\n");
  expect((await store.backup(repo)).skipped).toHaveLength(1);
});

describe("forget", () => {
  it("keeps each last snapshot from before a mirror lost its refs, until it is named", async () => {
    const [mirror, store] = [Repo.clone(Repo.standard().path, "--mirror"), new TestStore()];
    const night = async (...deleted) => {
      for (const name of deleted) mirror.git("update-ref", "-d", `refs/heads/${name}`);
      const { id, warnings } = await store.backup(mirror);
      await forget({ store: store.path, keepLast: 1 });
      return [id, warnings.length];
    };
    for (const name of ["a", "b", "c", "d"]) mirror.git("branch", name);
    const nights = [
      await night(),
      await night("a"),
      await night("b", "c", "d"),
      await night(),
      await night("main"),
      await night(),
    ];
    expect(nights.map(([, warnings]) => warnings)).toEqual([0, 0, 1, 0, 1, 0]);
    expect(await idsIn(store)).toEqual([1, 3, 5].map((i) => nights[i][0]));
    expect(resident(["forget", store.path, "--snapshot", "2"]).status).toBe(0);
    expect([await idsIn(store), await verdictsOf(store, { allSnapshots: true })]).toEqual([
      [nights[3][0], nights[5][0]],
      { clone: "good" },
    ]);
  });

  it("keeps the newest snapshot of each of two sources of one name, and not of a place that was left", async () => {
    const [origin, store] = [Repo.standard(), new TestStore()];
    const forks = ["one", "two"]
      .map((name) => [Repo.clone(origin.path), name])
      .map(([repo, name]) => repo.commit(name) && repo);
    for (const _ of [1, 2]) {
      for (const fork of forks) await store.backup(fork);
      await forget({ store: store.path, keepLast: 1 });
      const copies = await Promise.all((await idsIn(store)).map((snapshot) => store.restore({ snapshot })));
      expect(copies.map((copy) => copy.id())).toEqual(forks.map((fork) => fork.id()));
    }
    const moved = new Repo(newPath("clone"));
    renameSync(forks[1].path, moved.path);
    await store.backup(moved);
    expect((await forget({ store: store.path, keepLast: 1 })).kept).toHaveLength(2);
  });

  it("removes a damaged snapshot by name, and the last one only of a retired repository", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const taken = [await store.backup(repo), await store.backup(repo), await store.backup(repo)];
    flipByte(store.manifestPath(taken[2]), 30);
    await failure(forget({ store: store.path, snapshot: "1", keepLast: 1 }), "USAGE");
    await forget({ store: store.path, snapshot: "3", dryRun: true });
    expect(existsSync(store.manifestPath(taken[2]))).toBe(true);
    for (const snapshot of ["3", taken[0].id]) await forget({ store: store.path, snapshot });
    expect(await verdictsOf(store)).toEqual({ repo: "good" });
    await failure(forget({ store: store.path, snapshot: "latest" }), "REFUSED");
    await retire({ store: store.path, name: "repo" });
    await forget({ store: store.path, snapshot: "latest" });
    expect(store.files().filter((name) => name.startsWith("repositories"))).toEqual([]);
    await store.backup(repo, { name: "other" });
    expect(await verdictsOf(store)).toEqual({ other: "good" });
  });

  it.each([false, true])(
    "keeps the newest snapshot of an origin when its fork is saved under its name (encrypted: %s)",
    async (isEncrypted) => {
      const [source, store, [recipients]] = [Repo.standard(), new TestStore(), await keysFor(isEncrypted)];
      const [origin, fork] = [1, 2].map(() => Repo.clone(source.path, "--mirror"));
      if (isEncrypted) origin.git("branch", "own");
      for (const repo of [origin, fork]) await store.backup(repo, recipients);
      expect((await forget({ store: store.path, keepLast: 1 })).removed).toEqual([]);
    },
  );

  it.each([false, true])(
    "keeps the last snapshot with refs, though an older release saw them go (encrypted: %s)",
    async (isEncrypted) => {
      const [mirror, store] = [Repo.clone(Repo.standard().path, "--mirror"), new TestStore()];
      const [recipients] = await keysFor(isEncrypted);
      const asOlderRelease = async () => {
        const path = store.manifestPath(await store.backup(mirror, recipients));
        const { refs, beforeLoss, ...manifest } = parseManifest(fs.readFileSync(path), path);
        rmSync(path);
        put(path, encodeWithChecksum(manifest));
        return manifest.id;
      };
      const full = await asOlderRelease();
      for (const name of mirror.git("for-each-ref", "--format=%(refname)").trim().split("\n"))
        mirror.git("update-ref", "--no-deref", "-d", name);
      const empty = await asOlderRelease();
      const { id } = await store.backup(mirror, recipients);
      await forget({ store: store.path, keepLast: 1 });
      expect(await idsIn(store)).toEqual(isEncrypted ? [full, empty, id] : [full, id]);
    },
  );

  it("keeps a retired repository whose name goes to another", async () => {
    const { store, night, repos } = await forgeInStore("a");
    const template = Repo.clone(repos[0].path);
    repos[0].commit("precious");
    await night();
    await retire({ store: store.path, name: "a" });
    rmSync(repos[0].path, { recursive: true });
    renameSync(template.path, repos[0].path);
    for (const _ of [1, 2]) await night();
    expect((await forget({ store: store.path, keepLast: 1 })).removed).toMatchObject([
      { id: expect.stringMatching(/^0+1-/) },
      { id: expect.stringMatching(/^0+3-/) },
    ]);
  });

  it("removes two damaged snapshots in turn, and no data until both are gone", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const taken = [];
    for (const name of ["a", "b", "c"]) taken.push(repo.commit(name) && (await store.backup(repo)));
    for (const each of taken.slice(1)) flipByte(store.manifestPath(each), 30);
    await failure(forget({ store: store.path, snapshot: "1" }), "DAMAGED");
    expect((await forget({ store: store.path, snapshot: "2" })).freedBytes).toBe(0);
    expect((await forget({ store: store.path, snapshot: "3" })).freedBytes).toBeGreaterThan(0);
    expect(await verdictsOf(store)).toEqual({ repo: "good" });
  });

  it("does not give up a sound snapshot by name while the newest is damaged", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    await store.backup(repo);
    repo.commit("four");
    flipByte(store.bundlePaths(await store.backup(repo))[1], -30);
    await failure(forget({ store: store.path, snapshot: "1" }), "DAMAGED");
  });

  it("works on a full disk", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    for (const _ of [1, 2]) await store.backup(repo);
    const writeSync = () => {
      throw Object.assign(new Error("no space"), { code: "ENOSPC" });
    };
    expect((await forget({ store: store.path, keepLast: 1, fs: { ...fs, writeSync } })).removed).toHaveLength(
      1,
    );
  });
});

it("does not warn of the files that optimize keeps for itself", async () => {
  const repo = Repo.standard();
  await optimize({ repository: repo.path, eager: true });
  expect((await new TestStore().backup(repo)).warnings).toEqual([]);
});

describe("a store's folder", () => {
  it("may have a disk's own folders, and gets a warning if it had no parent", async () => {
    const [repository, store] = [Repo.standard().path, join(newFolder(), "git/store")];
    expect((await backup({ store, repository })).warnings).toEqual([expect.stringContaining(dirname(store))]);
    rmSync(store, { recursive: true });
    for (const name of ["@eaDir", "#recycle", "System Volume Information", "$RECYCLE.BIN"])
      mkdirSync(join(store, name), { recursive: true });
    expect((await backup({ store, repository })).findings).toMatchObject([{ kind: "store-vanished" }]);
    expect((await backup({ store, repository })).warnings).toEqual([]);
  });

  it.runIf(process.geteuid?.() === 0)("stays its owner's after a run by root", async () => {
    const [store, { root }] = [new TestStore(), forgeOf("a")];
    await store.backup(Repo.standard());
    execFileSync("chown", ["-R", "4242:4242", store.path]);
    await backupMany({ store: store.path, scan: [root], jobs: 1 });
    await retire({ store: store.path, name: "repo" });
    expect(String(execFileSync("find", [store.path, "!", "-uid", "4242", "-o", "-perm", "/077"]))).toBe("");
  });
});

it("takes long names in any script", async () => {
  const names = [
    "開発プロジェクト/顧客管理システム/フロントエンド設計資料",
    "開発プロジェクト/顧客管理システム/フロントエンド設計資料2",
    `${"x".repeat(200)}/${"y".repeat(200)}`,
  ];
  const { store, repos } = await forgeInStore(...names);
  const destination = newPath();
  await restoreAll({ store: store.path, destination, jobs: 1 });
  expect(names.map((name) => new Repo(join(destination, name)).id())).toEqual(repos.map((repo) => repo.id()));
  const [folder] = readdirSync(join(store.path, "repositories")).filter((name) => name.startsWith("x"));
  rmSync(join(store.path, "repositories", folder), { recursive: true });
  expect(await verdictsOf(store)).toEqual({ [names[0]]: "good", [names[1]]: "good", [names[2]]: "damaged" });
});
