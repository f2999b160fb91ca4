import { cpSync, existsSync } from "node:fs";
import { afterEach, expect, it, vi } from "vitest";
import { forget, restoreAll } from "../../src/index.js";
import { newPath } from "../support/files.js";
import { Repo } from "../support/git.js";
import { gitbale } from "../support/gitbale.js";
import { TestStore } from "../support/stores.js";

afterEach(() => vi.useRealTimers());

const daysAgo = (days) => Date.now() - days * 86_400_000;

async function takenAt(times, repo = Repo.standard(), store = new TestStore()) {
  const ids = [];
  for (const now of times) {
    vi.useFakeTimers({ toFake: ["Date"], now });
    ids.push((await store.backup(repo)).id);
    vi.useRealTimers();
  }
  return { repo, store, ids };
}

const keptBy = async (store, policy) =>
  (await forget({ store: store.path, ...policy })).kept.map(({ id }) => id);
const doubtsOf = async (store, options = {}) => [
  (await store.restore(options)).result.warnings.length,
  (await store.drill()).warnings.length,
];

it("keeps what either order would after a clock was in 1970, and says so until the next backup", async () => {
  const { store, ids, repo } = await takenAt([daysAgo(3), daysAgo(2), daysAgo(1), 1000, 86_401_000]);
  expect(await doubtsOf(store)).toEqual([1, 1]);
  expect(await keptBy(store, { keepDaily: 2 })).toEqual(ids.slice(1));
  await store.backup(repo);
  expect(await doubtsOf(store)).toEqual([0, 0]);
  expect(await doubtsOf(store, { at: "12h" })).toEqual([1, 0]);
});

it("does not take a snapshot from the future for a fresh one", async () => {
  const { store } = await takenAt([daysAgo(40), daysAgo(-5000)]);
  expect(await doubtsOf(store)).toEqual([1, 1]);
  expect((await store.drill({ maxAge: "26h" })).repositories).toMatchObject([
    { verdict: "stale", ageSeconds: null },
  ]);
});

it("keeps today's snapshot when an old store is copied into a new one", async () => {
  const old = await takenAt([90, 80, 70].map(daysAgo));
  const { store, ids } = await takenAt([Date.now()], old.repo);
  cpSync(old.store.path, store.path, { recursive: true });
  expect(await doubtsOf(store)).toEqual([1, 1]);
  expect(await keptBy(store, { keepDaily: 2 })).toEqual([ids[0], ...old.ids.slice(1)]);
});

it("restores all as of a time without those that did not exist yet", async () => {
  const { store } = await takenAt([daysAgo(2)]);
  await store.backup(Repo.standard(), { name: "later" });
  const all = (at) => restoreAll({ store: store.path, destination: newPath(), at, jobs: 1 });
  expect(await all("1d")).toMatchObject({
    repositories: [{ name: "repo" }],
    failures: [],
    warnings: [expect.stringContaining("later")],
  });
  expect((await all("3d")).failures).toHaveLength(2);
});

it("follows the system's local time, or says that it cannot", async () => {
  const { store, ids } = await takenAt(["2024-07-10T21:30Z", "2024-07-10T22:30Z"].map(Date.parse));
  const file = "/usr/share/zoneinfo/Europe/Vienna";
  const restored = (TZ) => {
    const { out, err } = gitbale(["restore", "-n", "--json", store.path, newPath(), "--at", "2024-07-10"], {
      env: { ...process.env, TZ },
    });
    return err.includes("TZ=") ? "warned" : JSON.parse(out).id;
  };
  for (const zone of ["Europe/Vienna", "EET-2", ...(existsSync(file) ? [`:${file}`] : [])])
    expect(restored(zone), zone).toBe(ids[0]);
  for (const zone of ["CET-1CEST,M3.5.0,M10.5.0/3", "Nowhere/Land"])
    expect(restored(zone), zone).toBe("warned");
});
