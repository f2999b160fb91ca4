import { EventEmitter, once } from "node:events";
import { expect } from "vitest";
import { backup, copy, drill, forget, retire } from "../../src/index.js";
import { newFolder } from "./files.js";
import { addLfsFile, bulkyProject, forkOf } from "./forge.js";
import { watchRequests } from "./interleaving.js";
import { copyOfStore, keysFor, TestStore } from "./stores.js";

/**
 * A retired project whose one snapshot is about to go, and a fork that could use its bundle and its LFS file. The
 * functions take the address of `start` or of a copy of it, as `{ path }`, with any `runConnections` to reach it through.
 */
export async function aboutToRace(isEncrypted = false) {
  const [project, start] = [bulkyProject(), new TestStore()];
  const [recipients, identities] = await keysFor(isEncrypted);
  const fork = forkOf(project, newFolder(), "fork");
  for (const repo of [project, fork]) addLfsFile(repo, "large");
  const { id } = await start.backup(project, recipients);
  const other = copyOfStore(start);
  await other.backup(fork, recipients);
  await retire({ store: start.path, name: "repo" });
  const runs = {
    backup: ({ path, runConnections }, options = {}) =>
      backup({ store: path, runConnections, repository: fork.path, ...recipients, ...options }),
    copy: async ({ path, runConnections }, options = {}) =>
      expect(
        (await copy({ from: other.path, to: path, runConnections, name: "fork", ...options })).failures,
      ).toEqual([]),
    forget: ({ path, runConnections }) => forget({ store: path, runConnections, name: "repo", snapshot: id }),
  };
  const expectGood = async ({ path, runConnections }) =>
    expect(
      (await drill({ store: path, runConnections, name: "fork", ...identities })).repositories,
    ).toMatchObject([{ verdict: "good", snapshots: [{ lfsObjects: 1 }] }]);
  return { start, runs, expectGood };
}

/**
 * Holds `command` at every `step`th request, and runs a whole `forget` meanwhile. `copyOf` makes a fresh store from the
 * one that `aboutToRace` gives.
 */
export async function expectForgetLosesNothing({ command, isEncrypted, copyOf, step }) {
  const { start, runs, expectGood } = await aboutToRace(isEncrypted);
  const holdAt = watchRequests();
  const left = new Set();
  for (let at = 0; ; at += step) {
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
}

/** Holds `forget` at every `step`th request, and begins `command` meanwhile. */
export async function expectForgetFailsNothing({ command, isEncrypted, copyOf, step }) {
  const { start, runs, expectGood } = await aboutToRace(isEncrypted);
  const holdAt = watchRequests();
  const waited = new Set();
  for (let at = 0; ; at += step) {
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
}
