import { expect, it } from "vitest";
import { BULK } from "../support/forge.js";
import { failure } from "../support/gitbale.js";
import { ageLocks, watchRequests } from "../support/interleaving.js";
import { aboutToRace, expectForgetFailsNothing, expectForgetLosesNothing } from "../support/races.js";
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

  const race = { isEncrypted: false, copyOf, step: STEP };

  it.each(COMMANDS)("loses nothing, wherever in a %s of another repository it comes", (command) =>
    expectForgetLosesNothing({ ...race, command }),
  );

  it.each(COMMANDS)("never makes a %s fail, wherever in the forget that begins", (command) =>
    expectForgetFailsNothing({ ...race, command }),
  );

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
