import { EventEmitter, once } from "node:events";
import { readdirSync, rmSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { backupMany, copy, forget, retire } from "../../src/index.js";
import { flipByte, newFolder, noise, put } from "../support/files.js";
import { addLfsFile, BULK, bulkyProject, forkOf } from "../support/forge.js";
import { failure } from "../support/gitbale.js";
import { watchRequests } from "../support/interleaving.js";
import { quickSample } from "../support/quick-sample.js";
import { copyOfStore, keysFor, TestStore } from "../support/stores.js";

/** A retired project whose one snapshot is about to go, and a fork that could use its bundle and its LFS file. */
async function aboutToRace(isEncrypted = false) {
  const [project, start] = [bulkyProject(), new TestStore()];
  const [recipients, identities] = await keysFor(isEncrypted);
  const fork = forkOf(project, newFolder(), "fork");
  for (const repo of [project, fork]) addLfsFile(repo, "large");
  const { id } = await start.backup(project, recipients);
  const other = copyOfStore(start);
  await other.backup(fork, recipients);
  await retire({ store: start.path, name: "repo" });
  const runs = {
    backup: (store, options = {}) => store.backup(fork, { ...recipients, ...options }),
    copy: async (store, options = {}) =>
      expect((await copy({ from: other.path, to: store.path, name: "fork", ...options })).failures).toEqual(
        [],
      ),
    forget: (store) => forget({ store: store.path, name: "repo", snapshot: id }),
  };
  const expectGood = async (store) =>
    expect((await store.drill({ name: "fork", ...identities })).repositories).toMatchObject([
      { verdict: "good", snapshots: [{ lfsObjects: 1 }] },
    ]);
  return { start, runs, expectGood };
}

const ageLocks = (store, folder) => {
  for (const name of readdirSync(join(store.path, folder, "locks")))
    utimesSync(join(store.path, folder, "locks", name), 1e-3 * Date.now() - 3600, 1e-3 * Date.now() - 3600);
};

quickSample(describe, [
  ["backup", false],
  ["backup", true],
  ["copy", false],
])("forget beside a %s of another repository (encrypted: %s)", (command, isEncrypted) => {
  it("loses nothing, wherever in that run it comes", async () => {
    const { start, runs, expectGood } = await aboutToRace(isEncrypted);
    const holdAt = watchRequests();
    const left = new Set();
    for (let at = 0; ; at++) {
      const store = copyOfStore(start);
      const held = await holdAt(
        ({ number }) => number === at,
        () => runs[command](store),
      );
      left.add((await runs.forget(store)).warnings.length > 0);
      await held.finish();
      await expectGood(store);
      if (!held.isHeld) break;
    }
    expect(left).toEqual(new Set([true, false]));
  });

  it("never makes that run fail, wherever in the forget it begins", { tags: "slow" }, async () => {
    const { start, runs, expectGood } = await aboutToRace(isEncrypted);
    const holdAt = watchRequests();
    const waited = new Set();
    for (let at = 0; ; at++) {
      const store = copyOfStore(start);
      const held = await holdAt(
        ({ number }) => number === at,
        () => runs.forget(store),
      );
      const waiting = new EventEmitter();
      const run = runs[command](store, {
        onProgress: ({ phase }) => phase.startsWith("Waiting") && waiting.emit("begun"),
      });
      waited.add(await Promise.race([once(waiting, "begun").then(() => true), run.then(() => false)]));
      await Promise.all([held.finish(), run]);
      await expectGood(store);
      if (!held.isHeld) break;
    }
    expect(waited).toEqual(new Set([true, false]));
  });
});

describe("a run that sleeps until its lock is stale", () => {
  it.each([false, true])("cannot delete what a later backup names (encrypted: %s)", async (isEncrypted) => {
    const { start, runs, expectGood } = await aboutToRace(isEncrypted);
    const isDeleting = ({ method, key }) => method === "remove" && key.includes("shared/data");
    const held = await watchRequests()(isDeleting, () => runs.forget(start));
    ageLocks(start, "shared");
    await runs.backup(start);
    await held.finish();
    expect(held.isHeld).toBe(true);
    await expectGood(start);
  });

  it("takes back a manifest whose files may have been deleted meanwhile", async () => {
    const { start, runs } = await aboutToRace();
    const isCommitting = ({ method, key }) => method === "put" && key.includes("/snapshots/");
    const held = await watchRequests()(isCommitting, () => runs.backup(start));
    ageLocks(start, "repositories/fork");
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
