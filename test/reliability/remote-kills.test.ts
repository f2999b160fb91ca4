// @module-tag slow
import { hash } from "node:crypto";
import { join } from "node:path";
import { expect, it } from "vitest";
import { drill, forget, snapshots } from "../../src/index.js";
import { collect } from "../../src/store/backends/store.js";
import { noise, projectRoot } from "../support/files.js";
import { addLfsFile, bulkyProject } from "../support/forge.js";
import { start } from "../support/gitbale.js";
import { describeRemoteStores, keysIn, openedStore } from "../support/remote-stores.js";
import { seeded } from "../support/seeded.js";
import { copyOfStore, TestStore } from "../support/stores.js";
import { isThorough } from "../support/thorough.js";
import { LEFTOVER } from "./scenarios.js";

const KILLS = 2;

function killedAt(write, args) {
  const NODE_OPTIONS = `-r ${JSON.stringify(join(projectRoot, "test/support/kill-at-request.cjs"))}`;
  return start([...args, "-q"], { env: { ...process.env, KILL_AT: write, NODE_OPTIONS } }).ended;
}

/** A repository, a store with its first snapshot, and a store that also has a second, which begins a new chain. */
async function history() {
  const [repo, one] = [bulkyProject(), new TestStore()];
  await one.backup(repo);
  repo.commit("more", { more: noise(600_000, 1) });
  addLfsFile(repo, "large");
  const two = copyOfStore(one);
  await two.backup(repo, { full: true });
  return { repo, one, two };
}

/** For each command: the store that it begins with, its arguments, and the numbers of snapshots before and after. */
const COMMANDS = {
  backup: ({ repo, one }) => [one, (store) => ["backup", store, repo.path], 1, 2],
  copy: ({ one, two }) => [one, (store) => ["copy", two.path, store], 1, 2],
  forget: ({ two }) => [two, (store) => ["forget", store, "--keep-last", "1"], 2, 1],
};

describeRemoteStores("a store on %s", {}, (remote) => {
  it.each(Object.keys(COMMANDS))("survives SIGKILL of %s", async (command) => {
    const [original, argsFor, before, after] = COMMANDS[command](await history());
    const whole = await killedAt(1e6, argsFor((await remote.newStore(original.path)).store));
    expect(whole.status, whole.err).toBe(0);
    const count = Number(/writes: (\d+)/.exec(whole.err)[1]);
    const { below } = seeded(`${process.env.SEED ?? 0} ${command}`);
    // The first third of a run only reads. The count of writes varies a little, so the very last may never come.
    const some = Array.from({ length: KILLS }, () => Math.floor(count / 3) + below(Math.floor(count / 2)));
    let kills = 0;

    for (const write of isThorough ? Array(count).keys() : some) {
      const { store } = await remote.newStore(original.path);
      if ((await killedAt(write, argsFor(store))).status === null) kills++;
      const place = { store, runConnections: remote.runConnections };
      const files = await openedStore(store, place);
      for (const key of (await keysIn(files)).filter((each) => /\/[0-9a-f]{64}$/.test(each)))
        if (key.includes("/data/"))
          expect(hash("sha256", await collect(files.read(key)))).toBe(key.slice(-64));
      expect([before, after], `killed at ${write}`).toContain((await snapshots(place)).snapshots.length);
      expect((await drill({ ...place, allSnapshots: true })).verdict, `killed at ${write}`).toBe("good");

      expect(await start([...argsFor(store), "-q"]).ended).toEqual({ status: 0, err: "" });
      await forget({ ...place, keepLast: 1 });
      expect((await drill(place)).verdict, `the run after a kill at ${write}`).toBe("good");
      const left = (await keysIn(files)).filter((key) => LEFTOVER.test(key));
      expect(left, `left after a kill at ${write}`).toEqual([]);
    }
    expect(kills).toBeGreaterThan(0);
  });
});
