import { execFileSync, spawnSync } from "node:child_process";
import { hash } from "node:crypto";
import { createReadStream, existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { backup, backupMany, copy, forget, snapshots, upgrade } from "../../src/index.js";
import {
  flipByte,
  newFolder,
  newPath,
  noise,
  projectRoot,
  put,
  stateOf,
  workFilesOf,
} from "../support/files.js";
import { addLfsFile, addPrivateCommit, BULK, bulkyProject, forkOf, lfsPointer } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { bin, failure } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { quickSample } from "../support/quick-sample.js";
import { copyOfStore, keysFor, TestStore } from "../support/stores.js";
import { isThorough } from "../support/thorough.js";

const SLOW = { tags: "slow" };
const UNCOMMITTED = { uncommitted: true };

/** A checkout with a file of every kind that a snapshot stores by itself. */
function checkout() {
  const repo = Repo.init("--template=");
  addLfsFile(repo, "the film");
  for (const name of ["one", "two", "three", "four"]) repo.commit(name);
  repo.commit("large", { film: lfsPointer("the film") });
  repo.run(
    ["update-ref", "--stdin"],
    Array.from({ length: 40 }, (_, i) => `create refs/tags/v${i} HEAD\n`).join(""),
  );
  put(repo.file("annex/objects/aa/bb/WORM-s7--a/WORM-s7--a"), "annexed");
  put(repo.file("DEPLOY_HEAD"), "the same twice");
  put(join(repo.path, "staged"), "staged PIN 1234");
  repo.git("add", "staged");
  put(join(repo.path, "untracked"), "the same twice");
  put(join(repo.path, "large"), noise(2 ** 20 + 1));
  return repo;
}

/** All that a store shows of a snapshot to someone without a key, except what differs with each encryption. */
function visibleIn(store, snapshot) {
  const json = (file) => (file?.sha256 ? JSON.parse(store.data(file, snapshot.name)) : file);
  const { id, time, checksum, state, parts, ...manifest } = store.manifest(snapshot);
  const described = (bundle) => {
    const path = `${store.dataPath(bundle, snapshot.name)}.json`;
    return existsSync(path) ? JSON.parse(readFileSync(path)) : bundle;
  };
  const shown = {
    ...manifest,
    parts: parts.map(({ bundles, lfs, coverage, ...part }) => ({
      ...part,
      bundles: bundles.map(described),
      coverage: json(coverage),
      // The two lists of separate files name files by their encrypted bytes.
      lfs: json(lfs).filter(({ gzip }) => !gzip),
    })),
  };
  const isRandom = (key) => ["sha256", "checksum", "stat"].includes(key);
  return JSON.parse(JSON.stringify(shown, (key, value) => (isRandom(key) ? undefined : value)));
}

const filesWith = (store, text) =>
  store.files().filter((name) => `${name}\n${readFileSync(join(store.path, name), "latin1")}`.includes(text));
const listed = async (store) =>
  (await snapshots({ store: store.path })).snapshots.map(({ id, name, time }) => [id, name, time]);

quickSample(describe, [
  ["the clear", false],
  ["another key", true],
])("a copy under new keys, from %s", (_, isEncrypted) => {
  it("shows what a backup to those keys would show, restores, and is built on", async () => {
    const [repo, from, to, direct] = [checkout(), new TestStore(), new TestStore(), new TestStore()];
    const [[oldRecipients, oldKey], [recipients, key]] = [await keysFor(isEncrypted), await keysFor(true)];
    const saved = await from.backup(repo, { ...UNCOMMITTED, ...oldRecipients });
    const model = await direct.backup(repo, { ...UNCOMMITTED, ...recipients });

    const result = await copy({ from: from.path, to: to.path, ...oldKey, ...recipients });
    expect(result).toMatchObject({
      copied: [{ id: saved.id, time: saved.time }],
      failures: [],
      findings: [],
    });
    expect(visibleIn(to, saved)).toEqual(visibleIn(direct, model));
    for (const secret of [
      "PIN 1234",
      "the same twice",
      "the film",
      "refs/tags",
      repo.path,
      repo.id(":staged"),
      hash("sha256", "the same twice"),
    ])
      expect(filesWith(to, secret), secret).toEqual([]);

    const restored = await to.restore(key);
    expect(restored.fsck().refs()).toBe(repo.refs());
    expect(workFilesOf(restored.path)).toEqual(workFilesOf(repo.path));
    for (const name of ["DEPLOY_HEAD", "annex/objects/aa/bb/WORM-s7--a/WORM-s7--a"])
      expect(readFileSync(restored.file(name))).toEqual(readFileSync(repo.file(name)));
    await failure(to.restore(oldKey), "REFUSED");

    const next = await to.backup(repo, { ...UNCOMMITTED, ...recipients });
    expect(next).toMatchObject({ kind: "unchanged", findings: [{ kind: "not-compared" }] });
    const reusedBy = (snapshot) => {
      const { files, logs, parts } = to.manifest(snapshot);
      return [files, logs, JSON.parse(to.data(parts[0].lfs)).map(({ sha256 }) => sha256)];
    };
    expect(reusedBy(next)).toEqual(reusedBy(saved));
    repo.commit("five");
    expect(await to.backup(repo, recipients)).toMatchObject({ kind: "incremental", warnings: [] });
    expect(await to.drill({ ...key, allSnapshots: true })).toMatchObject({ verdict: "good" });
  });
});

/** Two forks with an LFS file, and a second snapshot of the first. */
async function forks(isEncrypted) {
  const [project, root, from, to] = [bulkyProject(), newFolder(), new TestStore(), new TestStore()];
  const [[oldRecipients, oldKey], [recipients, key]] = [await keysFor(isEncrypted), await keysFor(true)];
  const repos = ["a", "b"].map((name) => forkOf(project, root, name));
  for (const fork of repos) addLfsFile(fork, noise(BULK, "lfs"));
  await backupMany({ store: from.path, scan: [root], jobs: 1, ...oldRecipients });
  addPrivateCommit(repos[0], "more");
  await from.backup(repos[0], oldRecipients);
  const run = (options = {}) => copy({ from: from.path, to: to.path, ...oldKey, ...recipients, ...options });
  return { project, root, repos, from, to, oldRecipients, oldKey, recipients, key, run };
}

describe("copy --recipient", SLOW, () => {
  it.each([false, true])(
    "keeps sharing over several runs, and for a new fork (encrypted: %s)",
    async (isEncrypted) => {
      const { project, root, repos, from, to, oldRecipients, recipients, key, run } =
        await forks(isEncrypted);
      await run({ name: "b" });
      await run();
      expect(await listed(to)).toEqual(await listed(from));
      expect(to.size()).toBeLessThan(2.2 * BULK);
      expect(await run()).toMatchObject({ copied: [], present: 3, addedBytes: 0 });

      addPrivateCommit(repos[1], "later");
      const later = await from.backup(repos[1], oldRecipients);
      // A later run has no need to read the large bundle again.
      flipByte(from.bundlePaths(later)[0], 1000);
      const again = await run();
      expect(again).toMatchObject({ copied: [{ id: later.id }], failures: [] });
      expect(again.addedBytes).toBeLessThan(BULK / 20);

      expect((await to.backup(forkOf(project, root, "c"), recipients)).sharedBytes).toBeGreaterThan(BULK);
      await forget({ store: to.path, keepLast: 1 });
      expect(await to.drill({ ...key, allSnapshots: true })).toMatchObject({ verdict: "good" });
    },
  );

  it("can be killed and run again, and never puts anything into the target in the clear", async () => {
    const { from, recipients, key } = await forks(false);
    const killedAt = (call, to) =>
      spawnSync(
        process.execPath,
        [
          "-r",
          join(projectRoot, "test/support/kill-at.cjs"),
          bin,
          "copy",
          from.path,
          to.path,
          "--recipient",
          ...recipients.recipients,
        ],
        { env: { ...process.env, KILL_AT: call }, encoding: "utf8" },
      );
    const count = Number(/changes: (\d+)/.exec(killedAt(1e6, new TestStore()).stderr)[1]);
    const calls = isThorough
      ? Array(count).keys()
      : [0.15, 0.3, 0.45, 0.6, 0.75, 0.9].map((part) => Math.floor(count * part));
    for (const call of calls) {
      const to = new TestStore();
      expect(killedAt(call, to).signal).toBe("SIGKILL");
      if (existsSync(to.path))
        for (const clear of ["git bundle", "refs/heads", noise(BULK, "lfs").toString("latin1", 0, 32)])
          expect(filesWith(to, clear), `killed at ${call}`).toEqual([]);
      expect(await copy({ from: from.path, to: to.path, ...recipients })).toMatchObject({ failures: [] });
      expect(await listed(to)).toEqual(await listed(from));
      expect(await to.drill({ ...key, allSnapshots: true, jobs: 1 })).toMatchObject({ verdict: "good" });
      await forget({ store: to.path, keepLast: 9, jobs: 1 });
      expect(to.size(), `killed at ${call}`).toBeLessThan(2.2 * BULK);
    }
  });

  it("refuses, before it writes anything, a target that has a snapshot under other keys", async () => {
    const { project, root, from, to, oldRecipients, run } = await forks(true);
    const mirror = copyOfStore(from);
    await run();
    await from.backup(forkOf(project, root, "new"), oldRecipients);
    const before = [stateOf(to.path), stateOf(mirror.path)];
    const [third] = await keysFor(true);
    for (const options of [{}, { repair: true }, { name: "a", snapshot: "1" }])
      await failure(copy({ from: from.path, to: to.path, ...options }), "REFUSED");
    await failure(copy({ from: to.path, to: mirror.path }), "REFUSED");
    await failure(run(third), "REFUSED");
    await failure(run({ to: mirror.path }), "REFUSED");
    expect([stateOf(to.path), stateOf(mirror.path)]).toEqual(before);
  });

  it.each([false, true])(
    "refuses a plain copy under the replaced keys when no snapshot is common (encrypted: %s)",
    async (isEncrypted) => {
      const { repos, from, to, oldRecipients, run } = await forks(isEncrypted);
      await run({ name: "a" });
      await from.backup(repos[0], oldRecipients);
      await forget({ store: from.path, keepLast: 1 });
      const before = stateOf(to.path);
      for (const options of [{}, { name: "b" }, { repair: true }])
        await failure(copy({ from: from.path, to: to.path, ...options }), "REFUSED");
      expect(stateOf(to.path)).toEqual(before);
      const second = new TestStore();
      await copy({ from: to.path, to: second.path });
      await failure(copy({ from: from.path, to: second.path, name: "b" }), "REFUSED");
      await run({ to: second.path });
      expect(await copy({ from: second.path, to: to.path })).toMatchObject({
        copied: { length: 2 },
        failures: [],
      });
    },
  );

  it("goes on with the plain copy of a repository that was never re-encrypted", async () => {
    const { repos, from, to, recipients, run } = await forks(false);
    const plain = () => copy({ from: from.path, to: to.path, name: "b" });
    await plain();
    await run({ name: "a" });
    await from.backup(repos[1]);
    expect(await plain()).toMatchObject({ copied: { length: 1 }, failures: [] });
    for (const _ of ["the first encrypted snapshot", "the next"]) {
      await from.backup(repos[1], recipients);
      expect(await plain()).toMatchObject({ copied: { length: 1 }, failures: [] });
    }
  });

  it("lets a mirror of a re-encrypted store take whatever that store has taken", async () => {
    const { project, root, to, run } = await forks(false);
    const mirror = new TestStore();
    await run();
    await copy({ from: to.path, to: mirror.path });
    await to.backup(forkOf(project, root, "new"));
    expect(await copy({ from: to.path, to: mirror.path })).toMatchObject({
      copied: [{ name: "new" }],
      failures: [],
    });
  });

  it("still refuses the replaced keys after a copy back into the old store, and after a second change", async () => {
    const { project, root, repos, from, to, oldRecipients, recipients, key, run } = await forks(true);
    const [third, [thirdKeys]] = [new TestStore(), await keysFor(true)];
    await run({ name: "a" });
    await copy({ from: to.path, to: third.path, ...key, ...thirdKeys });
    await to.backup(forkOf(project, root, "new"), recipients);
    expect(await copy({ from: to.path, to: from.path, name: "new" })).toMatchObject({
      copied: { length: 1 },
    });
    await from.backup(repos[0], oldRecipients);
    await forget({ store: from.path, keepLast: 1 });
    for (const { path } of [to, third])
      await failure(copy({ from: from.path, to: path, name: "a" }), "REFUSED");
  });

  it("refuses a plain repair that would put back a manifest under the replaced keys", async () => {
    const { from, to, run } = await forks(true);
    const { copied } = await run({ name: "b" });
    flipByte(to.manifestPath(copied[0]), 30);
    await failure(copy({ from: from.path, to: to.path, name: "b", repair: true }), "REFUSED");
  });

  it("copies what the keys open, and names the snapshots that need another key", async () => {
    const [repo, from, to] = [Repo.standard(), new TestStore(), new TestStore()];
    const [[first, firstKey], [second, secondKey], [third, thirdKey]] = [
      await keysFor(true),
      await keysFor(true),
      await keysFor(true),
    ];
    const ids = [];
    for (const keys of [first, first, second, third]) ids.push((await from.backup(repo, keys)).id);
    const run = (keys) => copy({ from: from.path, to: to.path, ...third, ...keys });
    const { copied, failures } = await run(secondKey);
    expect(copied.map(({ id }) => id)).toEqual(ids.slice(2));
    expect(failures).toMatchObject([
      { code: "REFUSED", message: expect.stringContaining(`${ids[0]} to ${ids[1]}`) },
    ]);
    expect(await run(firstKey)).toMatchObject({ copied: { length: 2 }, failures: [] });
    expect(await to.drill({ ...thirdKey, allSnapshots: true })).toMatchObject({ verdict: "good" });
  });

  it("repairs the target's snapshots, and does not copy a damaged one", async () => {
    const { from, to, key, run } = await forks(true);
    const { copied } = await run();
    const hurt = copied.findLast(({ name }) => name === "a");
    flipByte(to.bundlePaths(hurt)[0], 300);
    rmSync(to.dataPath(to.manifest(hurt).state, "a"));
    flipByte(to.manifestPath(copied[0]), 30);
    expect(await to.drill(key)).toMatchObject({ verdict: "damaged" });
    expect(await run({ repair: true })).toMatchObject({ copied: [], repaired: { length: 3 }, failures: [] });
    expect(await run({ repair: true })).toMatchObject({ repaired: [], addedBytes: 0 });
    await forget({ store: to.path, keepLast: 9 });
    expect(to.size()).toBeLessThan(2.2 * BULK);
    expect(await to.drill({ ...key, allSnapshots: true })).toMatchObject({ verdict: "good" });

    flipByte(from.bundlePaths(hurt).at(-1), 300);
    expect(await run({ to: newPath() })).toMatchObject({
      copied: { length: 2 },
      failures: [{ name: "a", code: "DAMAGED" }],
    });
  });

  it("salts a blob that was staged for a snapshot that is forgotten", async () => {
    const [repo, from, to] = [checkout(), new TestStore(), new TestStore()];
    const [recipients] = await keysFor(true);
    const staged = repo.id(":staged");
    await from.backup(repo, UNCOMMITTED);
    repo.git("rm", "-qf", "staged");
    rmSync(join(repo.path, "large"));
    repo.commit("five");
    await from.backup(repo);
    await forget({ store: from.path, keepLast: 1 });
    expect(filesWith(from, staged)).not.toEqual([]);
    await copy({ from: from.path, to: to.path, ...recipients });
    expect(filesWith(to, staged)).toEqual([]);
    expect(await to.backup(repo, recipients)).toMatchObject({ kind: "unchanged" });
  });

  it("keeps accepted losses accepted", async () => {
    const [repo, from, to] = [Repo.standard(), new TestStore(), new TestStore()];
    const [recipients] = await keysFor(true);
    put(repo.file("refs/heads/broken"), `${"1".repeat(40)}\n`);
    await from.backup(repo, { acceptMissing: true });
    await copy({ from: from.path, to: to.path, ...recipients });
    const acceptedIn = (store) =>
      JSON.parse(readFileSync(join(store.path, "catalog/repositories/repo.json"))).accepted;
    expect(filesWith(to, acceptedIn(from)[0])).toEqual([]);
    expect(await to.backup(repo, recipients)).toMatchObject({ skipped: [] });
  });

  it.runIf(has("age"))(
    "takes both formats, submodules and an archive, and age opens the result",
    async () => {
      const [repo, from, to, tar] = [checkout(), new TestStore(1), new TestStore(), newPath("one.tar")];
      const [[old, oldKey], [recipients, key]] = [await keysFor(true), await keysFor(true)];
      repo.git("-c", "protocol.file.allow=always", "submodule", "-q", "add", Repo.standard().path, "lib");
      await from.backup(repo, { ...UNCOMMITTED, ...old });
      await upgrade({ store: from.path });
      repo.commit("five");
      const newest = await from.backup(repo, { ...UNCOMMITTED, ...old });
      await backup({ store: tar, repository: repo.path, name: "other", ...UNCOMMITTED });
      for (const source of [from.path, createReadStream(tar)])
        expect(await copy({ from: source, to: to.path, ...oldKey, ...recipients })).toMatchObject({
          failures: [],
        });
      rmSync(from.path, { recursive: true });
      expect(await to.backup(repo, { ...UNCOMMITTED, ...recipients })).toMatchObject({ kind: "unchanged" });
      await forget({ store: to.path, keepLast: 9 });
      expect(await to.drill({ ...key, allSnapshots: true })).toMatchObject({ verdict: "good" });
      const bare = Repo.init("--bare");
      for (const path of to.bundlePaths(newest)) {
        const bundle = newPath("x.bundle");
        execFileSync("age", ["-d", "-o", bundle, "-i", key.identities[0], path]);
        bare.git("bundle", "unbundle", bundle);
      }
      expect(bare.reachable(repo.id())).toEqual(repo.reachable("HEAD"));
    },
  );
});
