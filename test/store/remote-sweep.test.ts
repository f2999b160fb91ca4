// @module-tag slow
import { EventEmitter, once } from "node:events";
import { expect, it } from "vitest";
import { BULK } from "../support/forge.js";
import { failure } from "../support/gitbale.js";
import { ageLocks, watchRequests } from "../support/interleaving.js";
import { aboutToRace } from "../support/races.js";
import { describeRemoteStores, keysIn, openedStore } from "../support/remote-stores.js";
import { isThorough } from "../support/thorough.js";

/** A run is held at every request only in the long form. Otherwise it is held at every so many. */
const STEP = isThorough ? 1 : 9;
const COMMANDS = isThorough ? ["backup", "copy"] : ["backup"];

describeRemoteStores("forget on %s", {}, (remote) => {
  async function copyOf(start) {
    const { store, folder } = await remote.newStore(start.path);
    return { path: store, folder, runConnections: remote.runConnections };
  }

  it.each(COMMANDS)("loses nothing, wherever in a %s of another repository it comes", async (command) => {
    const { start, runs, expectGood } = await aboutToRace();
    const holdAt = watchRequests();
    const left = new Set();
    for (let at = 0; ; at += STEP) {
      const store = await copyOf(start);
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

  it.each(COMMANDS)("never makes a %s fail, wherever in the forget that begins", async (command) => {
    const { start, runs, expectGood } = await aboutToRace();
    const holdAt = watchRequests();
    const waited = new Set();
    for (let at = 0; ; at += STEP) {
      const store = await copyOf(start);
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

  it("cannot delete what a later backup names, once its lock is stale", async ({ skip }) => {
    skip(!remote.server.addressOf, "the times of this server's files cannot be set");
    const { start, runs, expectGood } = await aboutToRace();
    const store = await copyOf(start);
    const isDeleting = ({ method, key }) => method === "remove" && key.includes("shared/data");
    const held = await watchRequests()(isDeleting, () => runs.forget(store));
    ageLocks(store.folder, "shared");
    await runs.backup(store);
    await held.finish();
    expect(held.isHeld).toBe(true);
    await expectGood(store);
  });

  it("makes a backup whose lock went stale take back its manifest", async ({ skip }) => {
    skip(!remote.server.addressOf, "the times of this server's files cannot be set");
    const { start, runs } = await aboutToRace();
    const store = await copyOf(start);
    const isCommitting = ({ method, key }) => method === "put" && key.includes("/snapshots/");
    const held = await watchRequests()(isCommitting, () => runs.backup(store));
    ageLocks(store.folder, "repositories/fork");
    expect((await runs.forget(store)).freedBytes).toBeGreaterThan(BULK);
    await failure(held.finish(), "LOCKED");
    expect(
      (await keysIn(await openedStore(store.path))).filter((key) => key.includes("/snapshots/")),
    ).toEqual([]);
  });
});
