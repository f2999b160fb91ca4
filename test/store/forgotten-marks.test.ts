// @module-tag slow
import * as fs from "node:fs";
import { expect, it } from "vitest";
import { copy, forget, retire, snapshots } from "../../src/index.js";
import { flipByte } from "../support/files.js";
import { Repo } from "../support/git.js";
import { gitbale } from "../support/gitbale.js";
import { TestStore } from "../support/stores.js";

const idsIn = async ({ path }) => (await snapshots({ store: path })).snapshots.map(({ id }) => id);
const marksIn = (store) => store.files().filter((name) => /^catalog.forgotten.*json$/.test(name));
const dataIn = (store) => store.files().filter((name) => !name.startsWith("catalog"));

/** Two stores with the same snapshots. */
async function twoStores(count = 3) {
  const [repo, from, to, saved] = [Repo.standard(), new TestStore(), new TestStore(), []];
  for (let i = 0; i < count; i++) {
    repo.commit(`night ${i}`, { file: `${i}` });
    saved.push(await from.backup(repo));
  }
  const run = (options = {}) => copy({ from: from.path, to: to.path, ...options });
  await run();
  return { repo, from, to, run, saved, ids: saved.map(({ id }) => id) };
}

it.each([1, 2])("copy skips forgotten snapshot %i, unless --snapshot names it", async (position) => {
  const { to, run, ids } = await twoStores();
  const snapshot = ids[position];
  await forget({ store: to.path, snapshot });
  const before = dataIn(to);
  for (const repair of [false, true])
    expect(await run({ repair })).toMatchObject({
      copied: [],
      present: 2,
      addedBytes: 0,
      failures: [],
      findings: [{ kind: "snapshot-skipped", subject: snapshot, repository: "repo", isNew: !repair }],
    });
  expect(dataIn(to)).toEqual(before);
  expect(await run({ snapshot })).toMatchObject({ copied: [{ id: snapshot }], findings: [] });
  expect(await run()).toMatchObject({ present: 3, findings: [] });
  expect((await to.drill({ allSnapshots: true })).verdict).toBe("good");
});

it("copy -q tells of a skipped snapshot once, and exits with 0", async () => {
  const { from, to, ids } = await twoStores(2);
  await forget({ store: to.path, snapshot: ids[0] });
  const run = (...flags) => gitbale(["copy", from.path, to.path, ...flags]);
  expect(run("-q")).toMatchObject({ status: 0, err: expect.stringContaining(ids[0]) });
  expect(run("-q")).toMatchObject({ status: 0, err: "" });
  expect(run().err).toContain(ids[0]);
});

it("a dry run and a retention rule leave no mark", async () => {
  const { to, run, ids } = await twoStores();
  await forget({ store: to.path, snapshot: ids[0], dryRun: true });
  await forget({ store: to.path, keepLast: 1 });
  expect([marksIn(to), (await run()).copied.length]).toEqual([[], 2]);
});

it("a damaged snapshot comes back, even if it had a mark before", async () => {
  const { to, run, saved, ids } = await twoStores();
  await forget({ store: to.path, snapshot: ids[2] });
  await run({ snapshot: ids[2] });
  flipByte(to.bundlePaths(saved[2]).at(-1), 30);
  expect((await forget({ store: to.path, snapshot: ids[2] })).findings).toMatchObject([
    { kind: "not-marked", severity: "warning" },
  ]);
  expect(await run({ repair: true })).toMatchObject({ copied: [{ id: ids[2] }], findings: [] });
  expect((await to.drill()).verdict).toBe("good");
});

it("the snapshot stays if its mark cannot be written", async () => {
  const { to, ids } = await twoStores(2);
  fs.writeFileSync(`${to.path}/catalog/forgotten`, "");
  await expect(forget({ store: to.path, snapshot: ids[0] })).rejects.toThrow();
  expect(await idsIn(to)).toEqual(ids);
});

it("copy carries no mark, and deletes nothing", async () => {
  const { from, to, run, ids } = await twoStores();
  await forget({ store: from.path, snapshot: ids[1] });
  await run({ repair: true });
  expect([marksIn(from).length, marksIn(to), await idsIn(to)]).toEqual([1, [], ids]);
});

it("a retirement is copied although the newest snapshot is skipped", async () => {
  const { from, to, run, ids } = await twoStores(2);
  await forget({ store: to.path, snapshot: ids[1] });
  await retire({ store: from.path, name: "repo" });
  await run();
  // Only a retired repository may lose its last snapshot.
  await forget({ store: to.path, snapshot: ids[0] });
  for (const repair of [false, true])
    expect(await run({ repair })).toMatchObject({ copied: [], present: 0, failures: [] });
  expect(dataIn(to)).toEqual(["gitbale.json"]);
});

it("a later backup does not take the number of a forgotten snapshot", async () => {
  const { repo, from, to, run, ids } = await twoStores();
  for (const snapshot of [ids[2], ids[1]]) await forget({ store: from.path, snapshot });
  const { id } = await from.backup(repo);
  expect(await run()).toMatchObject({ copied: [{ id }], findings: [] });
  expect(await idsIn(to)).toEqual([...ids, id]);
});
