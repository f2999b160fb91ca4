import { existsSync } from "node:fs";
import { expect, it } from "vitest";
import { cleanup, info, optimize, repack } from "../../src/index.js";
import { put } from "../support/files.js";
import { Repo } from "../support/git.js";
import { failure } from "../support/gitbale.js";
import { age, DAY, storedIds } from "../support/upkeep.js";

const taking =
  (...actions) =>
  async () =>
    actions.map((action) => ({ action, reason: "asked" }));

function withOldGarbage() {
  const repo = Repo.standard();
  const garbage = repo.write("blob", "garbage");
  age(repo.loosePath(garbage), 30 * DAY);
  return { repo, garbage, repository: repo.path };
}

it("gives a strategy the statistics, and takes its steps alone", async () => {
  const { repo, repository } = withOldGarbage();
  const before = await info({ repository });
  let seen = {};
  const strategy = (statistics) => {
    seen = statistics;
    return [{ action: "pack-refs", reason: "mine" }];
  };
  expect((await optimize({ repository, strategy })).steps).toEqual([{ action: "pack-refs", reason: "mine" }]);
  expect(seen).toMatchObject({ looseObjects: before.looseObjects, expiredLooseObjects: 1 });
  expect(existsSync(repo.file("refs/heads/main"))).toBe(false);
  expect(await info({ repository })).toEqual(before);
});

it.each([
  ["repack-keep-unreachable", true],
  ["repack-geometric", true],
  ["repack-full prune", false],
  ["prune", false],
])("after %s, old garbage is there: %s", async (actions, isThere) => {
  const { repo, garbage, repository } = withOldGarbage();
  await optimize({ repository, strategy: taking(...actions.split(" ")) });
  expect(storedIds(repo.fsck()).includes(garbage)).toBe(isThere);
});

it("leaves out the steps that the repository forbids, and says so", async () => {
  const { repo, garbage, repository } = withOldGarbage();
  repo.git("config", "extensions.preciousObjects", "true");
  repo.git("config", "core.commitGraph", "false");
  const strategy = taking("repack-full", "prune", "compact-reftables", "append-commit-graph");
  const { steps, warnings } = await optimize({ repository, strategy });
  expect([steps, warnings.length]).toEqual([[], 4]);
  expect(storedIds(repo)).toContain(garbage);
});

it("removes no file that a strategy adds to the statistics", async () => {
  const repo = Repo.standard();
  const strategy = ({ staleFiles }) => {
    staleFiles.push({ path: "config", kind: "temporary file" });
    return taking("remove-stale-files")();
  };
  await optimize({ repository: repo.path, strategy });
  expect(existsSync(repo.file("config"))).toBe(true);
});

it("spares a file that has come to life while the strategy ran", async () => {
  const repo = Repo.standard();
  const path = put(repo.file("refs/heads/lost"), "");
  age(path, 40 * DAY);
  const strategy = ({ staleFiles }) => {
    expect(staleFiles).toHaveLength(1);
    put(path, `${repo.id()}\n`);
    return taking("remove-stale-files")();
  };
  await optimize({ repository: repo.path, strategy });
  expect(repo.id("lost")).toBe(repo.id());
});

it("does nothing for a strategy or an option that is wrong", async () => {
  const { repo, repository } = withOldGarbage();
  const before = await info({ repository });
  for (const strategy of [
    taking("prune", "shrink"),
    () => undefined,
    () => ["prune"],
    "eager",
    () => JSON.parse("{"),
  ])
    await failure(optimize({ repository, strategy }), "USAGE");
  await failure(optimize({ repository, eager: true, strategy: taking("prune") }), "USAGE");
  for (const wrong of [
    { dryRun: true },
    { dry: true },
    { dryRn: true },
    { "--dry-run": true },
    { loose: true },
    { cruf: true },
    { window: -1 },
    { depth: "9" },
    { maxPackSize: Number.NaN },
  ])
    await failure(repack({ repository, all: true, delete: true, ...wrong }), "USAGE");
  expect(await info({ repository })).toEqual(before);
  expect(existsSync(repo.file("gc.pid"))).toBe(false);
  expect((await cleanup({ repository })).removedLooseObjects).toBe(before.looseObjects);
});
