import { createHash } from "node:crypto";
import { readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, it, vi } from "vitest";
import { drill, snapshots } from "../../../src/index.js";
import { flipByte, flipped, noise, put } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { resident } from "../../support/resident.js";
import { TestStore } from "../../support/stores.js";
import { isThorough } from "../../support/thorough.js";

afterEach(() => vi.useRealTimers());

async function threeSnapshots(repo = Repo.standard()) {
  const store = new TestStore();
  const taken = [];
  for (const name of ["a", "b", "c"]) {
    repo.commit(name);
    taken.push(await store.backup(repo));
  }
  return { repo, store, taken, ids: taken.map(({ id }) => id) };
}

it("gives objects checked, time to restore and age", async () => {
  const { repo, store, ids } = await threeSnapshots();
  const { verdict, repositories } = await drill({ store: store.path });
  expect(verdict).toBe("good");
  expect(repositories).toMatchObject([
    {
      name: "repo",
      newestGood: ids[2],
      snapshots: [{ id: ids[2], restores: true, objects: repo.reachable("--all").length }],
    },
  ]);
  expect(Math.min(repositories[0].ageSeconds, repositories[0].snapshots[0].restoreSeconds)).toBeGreaterThan(
    0,
  );
  expect(resident(["drill", store.path]).out).toMatch(
    /^repo: good, .* old\n.*restored in .*, 30 objects checked\n$/,
  );
});

it("fails and names any one file that is changed or removed", { tags: "slow" }, async () => {
  const repo = Repo.standard();
  const asset = noise(100);
  const id = createHash("sha256").update(asset).digest("hex");
  put(repo.file(`lfs/objects/${id.slice(0, 2)}/${id.slice(2, 4)}/${id}`), asset);
  repo.git("submodule", "add", "-q", Repo.standard().path, "module");
  const { store } = await threeSnapshots(repo);
  const expectNamed = async (name) => {
    const { verdict, damage, repositories } = await drill({ store: store.path, allSnapshots: true });
    expect([verdict, [...damage, ...repositories[0].damage].map(({ file }) => file)]).toEqual([
      "damaged",
      [name],
    ]);
  };
  // No snapshot depends on the catalog or on a hint.
  const names = store.files().filter((name) => !/^(catalog|shared\/bundles)\//.test(name));
  expect(names.length).toBeGreaterThan(18);
  for (const [i, name] of names.entries()) {
    const path = join(store.path, name);
    const bytes = readFileSync(path);
    const harms = [
      () => put(path, flipped(bytes, bytes.length >> 1)),
      () => put(path, Buffer.concat([bytes, Buffer.from("\n")])),
    ];
    if (!name.includes("/snapshots/")) harms.push(() => renameSync(path, `${store.path}.aside`));
    for (const harm of isThorough ? harms : [harms[i % harms.length]]) {
      harm();
      await expectNamed(name);
      put(path, bytes);
    }
  }
});

it("says which snapshots a file spoils, and the newest that still restores", async () => {
  const { store, taken, ids } = await threeSnapshots();
  const [, second] = store.bundlePaths(taken[2]);
  flipByte(second, 100);
  expect((await drill({ store: store.path })).repositories).toMatchObject([
    { damage: [{ spoils: ids.slice(1) }], newestGood: ids[0] },
  ]);
  const { status, err } = resident(["drill", store.path]);
  expect([status, err]).toEqual([
    4,
    expect.stringMatching(new RegExp(`${second}.*spoils ${ids[1]}, ${ids[2]}\n.*restores is ${ids[0]}`)),
  ]);
  expect((await drill({ store: store.path, snapshot: ids[0] })).verdict).toBe("good");
});

it("works round a damaged manifest or marker", async () => {
  const { repo, store, taken, ids } = await threeSnapshots();
  flipByte(store.manifestPath(taken[2]), 30);
  flipByte(join(store.path, "gitbale.json"), 3);
  expect(await snapshots({ store: store.path })).toMatchObject({
    snapshots: [{ id: ids[0] }, { id: ids[1] }],
    skipped: [{ name: ids[2] }],
  });
  await expect(store.restore()).rejects.toMatchObject({
    code: "DAMAGED",
    message: expect.stringContaining(ids[2]),
  });
  expect((await store.restore({ snapshot: ids[1] })).id()).toBe(repo.id("main~"));
  await store.backup(repo);
  expect((await drill({ store: store.path })).verdict).toBe("good");
});

it("notices a repository that has lost all its manifests", async () => {
  const { repo, store, taken } = await threeSnapshots();
  await store.backup(repo, { name: "other" });
  for (const snapshot of taken) rmSync(store.manifestPath(snapshot));
  expect((await drill({ store: store.path })).repositories).toMatchObject([
    { verdict: "good" },
    { name: "repo", verdict: "damaged" },
  ]);
});

it("compares with the live repository", async () => {
  const { repo, store } = await threeSnapshots();
  expect(resident(["drill", store.path, "--against", repo.path]).status).toBe(0);
  repo.git("branch", "later");
  const { status, out } = resident(["drill", store.path, "--against", repo.path, "--json"]);
  expect([status, JSON.parse(out).repositories[0].differences]).toEqual([
    3,
    [{ name: "refs/heads/later", snapshot: null, live: repo.id() }],
  ]);
});

it("fails a backup that is too old", async () => {
  const store = new TestStore();
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() - 27 * 3600_000 });
  await store.backup(Repo.standard());
  vi.useRealTimers();
  expect(resident(["drill", store.path, "--max-age", "26h"])).toMatchObject({
    status: 1,
    err: expect.stringContaining("27 h old"),
  });
  expect(resident(["drill", store.path, "--max-age", "2d"]).status).toBe(0);
});

it("drills a repository that is shared with a group", async () => {
  const [repo, store] = [Repo.standard("--shared=group"), new TestStore()];
  put(join(repo.path, "story"), "edited");
  await store.backup(repo, { uncommitted: true });
  expect((await store.drill()).verdict).toBe("good");
});
