import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { backupMany, forget } from "../../src/index.js";
import { flipByte, newFolder, noise, put } from "../support/files.js";
import { addLfsFile, BULK, bulkyProject, forkOf } from "../support/forge.js";
import { failure } from "../support/gitbale.js";
import { ageLocks, watchRequests } from "../support/interleaving.js";
import { quickSample } from "../support/quick-sample.js";
import { aboutToRace, expectForgetFailsNothing, expectForgetLosesNothing } from "../support/races.js";
import { copyOfStore, TestStore } from "../support/stores.js";

quickSample(describe, [
  ["backup", false],
  ["backup", true],
  ["copy", false],
])("forget beside a %s of another repository (encrypted: %s)", (command, isEncrypted) => {
  const race = { command, isEncrypted, copyOf: copyOfStore, step: 1 };
  it("loses nothing, wherever in that run it comes", () => expectForgetLosesNothing(race));
  it("never makes that run fail, wherever in the forget it begins", { tags: "slow" }, () =>
    expectForgetFailsNothing(race),
  );
});

describe("a run that sleeps until its lock is stale", () => {
  it.each([false, true])("cannot delete what a later backup names (encrypted: %s)", async (isEncrypted) => {
    const { start, runs, expectGood } = await aboutToRace(isEncrypted);
    const isDeleting = ({ method, key }) => method === "remove" && key.includes("shared/data");
    const held = await watchRequests()(isDeleting, () => runs.forget(start));
    ageLocks(start.path, "shared");
    await runs.backup(start);
    await held.finish();
    expect(held.isHeld).toBe(true);
    await expectGood(start);
  });

  it("takes back a manifest whose files may have been deleted meanwhile", async () => {
    const { start, runs } = await aboutToRace();
    const isCommitting = ({ method, key }) => method === "put" && key.includes("/snapshots/");
    const held = await watchRequests()(isCommitting, () => runs.backup(start));
    ageLocks(start.path, "repositories/fork");
    expect((await runs.forget(start)).freedBytes).toBeGreaterThan(BULK);
    await failure(held.finish(), "LOCKED");
    expect(start.files().filter((name) => name.includes("/snapshots/"))).toEqual([]);
  });
});

it("leaves shared files while another machine backs up, and frees them next time", async () => {
  const { start, runs } = await aboutToRace();
  const owner = { host: "elsewhere", space: "", pid: 1, command: "backup", since: "" };
  const lock = put(join(start.path, "repositories/new/locks/owner.json"), JSON.stringify(owner));
  expect(await runs.forget(start)).toMatchObject({ warnings: [expect.stringContaining("elsewhere")] });
  expect(start.size("shared")).toBeGreaterThan(BULK);
  rmSync(lock);
  const size = start.size("shared");
  expect(await forget({ store: start.path, keepLast: 1 })).toMatchObject({ freedBytes: size, warnings: [] });
  expect(start.files()).toEqual([
    expect.stringContaining("catalog/forgotten/"),
    "catalog/repositories/repo.json",
    "gitbale.json",
  ]);
});

describe("with two forks", () => {
  async function withGarbage() {
    const [project, root, store] = [bulkyProject(), newFolder(), new TestStore()];
    const [a, b] = ["a", "b"].map((name) => forkOf(project, root, name));
    const large = addLfsFile(a, noise(BULK, 2));
    addLfsFile(b, "small");
    const [, saved] = (await backupMany({ store: store.path, scan: [root] })).repositories;
    rmSync(large);
    await store.backup(a);
    return {
      store,
      saved,
      forgetA: (options = {}) => forget({ store: store.path, name: "a", keepLast: 1, ...options }),
    };
  }

  it("says beforehand what it will free, and counts nothing that the other needs", async () => {
    const { store, forgetA } = await withGarbage();
    const dataSize = () => store.size("shared") + store.size("repositories/a/data");
    const before = dataSize();
    const { freedBytes } = await forgetA({ dryRun: true });
    expect([dataSize(), Math.floor(freedBytes / BULK)]).toEqual([before, 1]);
    expect([(await forgetA()).freedBytes, before - dataSize()]).toEqual([freedBytes, freedBytes]);
    expect((await store.drill({ allSnapshots: true })).verdict).toBe("good");
  });

  it.each([
    ["a damaged manifest", (store, saved) => flipByte(store.manifestPath(saved), 50)],
    ["a lost list", (store, saved) => rmSync(store.dataPath(store.manifest(saved).parts[0].lfs, "b"))],
    ["no snapshot left", (store, saved) => rmSync(store.manifestPath(saved))],
    ["a manifest of a later format", (store, saved) => store.editManifest(saved, { format: 3 })],
  ])("deletes no shared file if the other has %s", async (_, harm) => {
    const { store, saved, forgetA } = await withGarbage();
    harm(store, saved);
    const before = store.size("shared");
    expect(await forgetA()).toMatchObject({ removed: [{}], warnings: [expect.stringContaining("'b'")] });
    expect(store.size("shared")).toBe(before);
  });
});
