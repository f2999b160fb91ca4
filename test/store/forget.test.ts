import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, rmSync, utimesSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { afterEach, describe, expect, it, vi } from "vitest";
import { pidSpace } from "../../src/base/durable/process-identity.js";
import { drill, forget, snapshots } from "../../src/index.js";
import { reasonsToKeep } from "../../src/store/forget/retention.js";
import { flipByte, put, stateOf } from "../support/files.js";
import { Repo } from "../support/git.js";
import { failure } from "../support/gitbale.js";
import { resident } from "../support/resident.js";
import { TestStore } from "../support/stores.js";

afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
});

describe("rules", () => {
  // 29 December 2019 was a Sunday.
  const times = [
    "2018-05-01T12:00",
    "2019-11-30T12:00",
    "2019-12-29T12:00",
    "2019-12-30T12:00",
    "2020-01-02T08:00",
    "2020-01-02T09:10",
    "2020-01-02T09:50",
  ];

  it.each([
    [{ keepLast: 2 }, [5, 6]],
    [{ keepHourly: 2 }, [4, 6]],
    [{ keepDaily: 3 }, [2, 3, 6]],
    [{ keepWeekly: 2 }, [2, 6]],
    [{ keepMonthly: 3 }, [1, 3, 6]],
    [{ keepYearly: 9 }, [0, 3, 6]],
    [{ keepWithin: "3d" }, [3, 4, 5, 6]],
    [{ keepWithin: "1m3d" }, [1, 2, 3, 4, 5, 6]],
    [{ keepWithin: "0h" }, [6]],
    [{ keepLast: 2, keepYearly: 2 }, [3, 5, 6]],
  ])("%j keeps %j, by the local calendar", (policy, expected) => {
    vi.stubEnv("TZ", "Pacific/Auckland");
    const reasons = reasonsToKeep(times.map(Date.parse), policy);
    expect([...reasons.keys()].filter((i) => reasons[i].length > 0)).toEqual(expected);
  });

  it("does not count back from a snapshot in the future", () => {
    expect(
      reasonsToKeep([...times.slice(5), "2999-01-01"].map(Date.parse), { keepWithin: "1d" }).flat(),
    ).toHaveLength(3);
  });
});

async function twoChains() {
  const [repo, store] = [Repo.standard(), new TestStore()];
  const taken = [];
  vi.useFakeTimers({ toFake: ["Date"] });
  for (const day of [1, 2, 3, 4]) {
    vi.setSystemTime(`2020-01-0${day}T12:00Z`);
    repo.commit(`day ${day}`);
    taken.push(await store.backup(repo, { full: day === 3 }));
  }
  vi.useRealTimers();
  return { repo, store, taken };
}

describe("forget", () => {
  it("keeps the newest however old it is, with the bundles under it, and says why", async () => {
    const { store, taken } = await twoChains();
    const [oldBundles, orphan] = [
      store.bundlePaths(taken[1]),
      put(store.dataPath({ sha256: "0".repeat(64) }), "left by a crash"),
    ];
    const before = stateOf(store.path);
    const preview = await forget({ store: store.path, keepWithin: "1h", keepDaily: 1, dryRun: true });
    expect(stateOf(store.path)).toEqual(before);
    expect(preview.kept).toMatchObject([{ id: taken[3].id, reasons: ["daily", "within 1h"] }]);
    expect(await forget({ store: store.path, keepWithin: "1h", keepDaily: 1 })).toEqual({
      ...preview,
      dryRun: false,
    });
    expect([...oldBundles, orphan].filter(existsSync)).toEqual([]);
    expect((await drill({ store: store.path, allSnapshots: true })).repositories).toMatchObject([
      { verdict: "good", snapshots: [{ id: taken[3].id }] },
    ]);
  });

  it("keeps the newest complete snapshot too", async () => {
    const { repo, store, taken } = await twoChains();
    put(repo.file("refs/heads/torn"), "");
    await store.backup(repo);
    expect((await forget({ store: store.path, keepLast: 1 })).kept).toMatchObject([
      { id: taken[3].id, reasons: ["newest complete"] },
      { reasons: ["last"] },
    ]);
  });

  it("deletes nothing without a rule", async () => {
    const { store } = await twoChains();
    const before = stateOf(store.path);
    for (const rule of [[], ["--keep-last", "0"], ["--keep-within", "soon"]])
      expect(resident(["forget", store.path, ...rule]).status).toBe(2);
    expect(stateOf(store.path)).toEqual(before);
  });

  it.each([
    ["a manifest cannot be read", (store, taken) => flipByte(store.manifestPath(taken[0]), 20)],
    [
      "the newest snapshot's bundle has decayed",
      (store, taken) => flipByte(store.bundlePaths(taken[3])[0], 200),
    ],
    ["the newest snapshot lacks a file", (store, taken) => rmSync(store.bundlePaths(taken[3])[0])],
  ])("deletes nothing if %s", async (_, harm) => {
    const { store, taken } = await twoChains();
    harm(store, taken);
    const before = stateOf(store.path);
    await failure(forget({ store: store.path, keepLast: 1 }), "DAMAGED");
    // It may add a note of the damage.
    expect(stateOf(store.path)).toMatchObject(before);
  });

  it("applies the rules to each repository by itself", async () => {
    const { repo, store } = await twoChains();
    await store.backup(repo, { name: "other" });
    expect(resident(["forget", store.path, "--keep-last", "2"]).out).toMatch(
      /keep .* other +last\n.*Removed 2 snapshots/s,
    );
    expect((await snapshots({ store: store.path })).snapshots.map(({ name }) => name)).toEqual([
      "repo",
      "repo",
      "other",
    ]);
  });
});

describe("locks", () => {
  const lockFolder = (store) => join(store.path, "repositories/repo/locks");
  const lock = (store, owner) =>
    put(
      join(lockFolder(store), "held.json"),
      JSON.stringify({
        host: hostname(),
        space: pidSpace(),
        pid: process.pid,
        command: "backup",
        since: "noon",
        ...owner,
      }),
    );

  it("keep forget away from a running backup, and name its owner", async () => {
    const { repo, store } = await twoChains();
    let meanwhile: unknown;
    const onProgress = () => {
      meanwhile ??= resident(["forget", store.path, "--keep-last", "1"]);
    };
    await store.backup(repo, { full: true, onProgress });
    expect(meanwhile).toMatchObject({
      status: 6,
      err: expect.stringContaining(`\`gitbale backup\`, process ${process.pid} on ${hostname()}`),
    });
    expect(readdirSync(lockFolder(store))).toEqual([]);
  });

  it("go stale when their process has ended, or with age", async () => {
    const { repo, store } = await twoChains();
    const { pid } = spawnSync("true");
    lock(store, { pid });
    await store.backup(repo);
    const path = lock(store, { pid, host: "elsewhere" });
    await failure(store.backup(repo), "LOCKED");
    utimesSync(path, Date.now() / 1000 - 1900, Date.now() / 1000 - 1900);
    await forget({ store: store.path, keepLast: 1 });
    expect(readdirSync(lockFolder(store))).toEqual([]);
  });

  it("stop a backup that has lost its own from writing a manifest", async () => {
    const { repo, store } = await twoChains();
    await failure(
      store.backup(repo, {
        full: true,
        onProgress: () => rmSync(lockFolder(store), { recursive: true, force: true }),
      }),
      "LOCKED",
    );
    expect((await snapshots({ store: store.path })).snapshots).toHaveLength(4);
  });

  it("let backups that start together take turns", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const outcomes = await Promise.allSettled([1, 2, 3].map(() => store.backup(repo)));
    const ids = outcomes.flatMap(({ value }) => value?.id.slice(0, 6) ?? []);
    expect(outcomes.filter(({ reason }) => reason && reason.code !== "LOCKED")).toEqual([]);
    expect(new Set(ids).size).toBe(ids.length);
    expect((await drill({ store: store.path, allSnapshots: true })).verdict).toBe("good");
  });
});
