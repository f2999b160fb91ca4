import * as fs from "node:fs";
import { createReadStream, existsSync, readFileSync, rmSync, symlinkSync, utimesSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { backup, backupMany, copy, drill, forget, retire, snapshots, upgrade } from "../../src/index.js";
import { flipByte, newFolder, newPath, put, stateOf } from "../support/files.js";
import { addLfsFile, addPrivateCommit, BULK, bulkyProject, forkOf } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { failure, gitbale } from "../support/gitbale.js";
import { quickSample } from "../support/quick-sample.js";
import { s3ForFile } from "../support/servers.js";
import { keysFor, TestStore } from "../support/stores.js";

s3ForFile();

/** Two forks with an LFS file, and two snapshots of the first. */
async function filled(isEncrypted = false, format?) {
  const [project, root, from, to] = [bulkyProject(), newFolder(), new TestStore(format), new TestStore()];
  const [recipients, identities] = await keysFor(isEncrypted);
  const forks = ["a", "b"].map((name) => forkOf(project, root, name));
  for (const fork of forks) addLfsFile(fork, "large");
  const { repositories } = await backupMany({ store: from.path, scan: [root], jobs: 1, ...recipients });
  addPrivateCommit(forks[0], "more");
  const saved = [...repositories, await from.backup(forks[0], recipients)];
  const run = (options = {}) => copy({ from: from.path, to: to.path, ...options });
  return { project, root, from, to, forks, saved, recipients, identities, run };
}

const contentsOf = (store) =>
  Object.fromEntries(
    Object.entries(stateOf(store.path)).filter(
      ([name, state]) => state !== "folder" && !name.startsWith("catalog/scans"),
    ),
  );

quickSample(describe, [
  [false, 2],
  [false, 1],
  [true, 2],
])("copy (encrypted: %s, format %s)", (isEncrypted, format) => {
  it("makes the same store with no key, and then sends only what is new", async () => {
    const { from, to, forks, saved, recipients, run } = await filled(isEncrypted, format);
    const first = await run();
    expect(first).toMatchObject({
      copied: [0, 2, 1].map((i) => ({ id: saved[i].id })),
      present: 0,
      failures: [],
    });
    expect(contentsOf(to)).toEqual(contentsOf(from));
    expect(await run()).toMatchObject({ copied: [], present: 3, addedBytes: 0 });

    addPrivateCommit(forks[1], "later");
    const { addedBytes } = await from.backup(forks[1], recipients);
    await retire({ store: from.path, name: "a" });
    expect(await run()).toMatchObject({ copied: [{ name: "b" }], addedBytes });
    expect(contentsOf(to)).toEqual(contentsOf(from));
  });

  it("repairs any file, however it was harmed", async () => {
    const { from, to, identities, run } = await filled(isEncrypted, format);
    await run();
    const files = to.files().filter((name) => /^(repositories|shared\/data)/.test(name));
    const harms = [(path) => rmSync(path), (path) => flipByte(path, 3), (path) => put(path, "")];
    for (const [i, name] of files.entries())
      harms[name.includes("/snapshots/") ? 1 : i % 3](join(to.path, name));
    flipByte(join(to.path, "gitbale.json"), 3);
    const { repaired, failures } = await run({ repair: true });
    expect([repaired.toSorted(), failures]).toEqual([files, []]);
    expect(contentsOf(to)).toEqual(contentsOf(from));
    expect((await to.drill({ allSnapshots: true, ...identities })).verdict).toBe("good");
  });
});

it("goes to S3 and back, and mends the disk from there", { tags: "slow" }, async () => {
  const { project, root, from, to, saved, identities, recipients } = await filled(true);
  const remote = "s3://backups/second";
  expect((await copy({ from: from.path, to: remote })).copied).toHaveLength(3);
  expect((await drill({ store: remote, allSnapshots: true, ...identities })).verdict).toBe("good");
  await copy({ from: remote, to: to.path });
  expect(contentsOf(to)).toEqual(contentsOf(from));

  utimesSync(flipByte(from.bundlePaths(saved[0])[0], 500), 1e9, 1e9);
  expect((await from.drill(identities)).verdict).toBe("damaged");
  expect((await copy({ from: remote, to: from.path, repair: true })).repaired).toHaveLength(1);
  expect(contentsOf(from)).toEqual(contentsOf(to));

  const late = await backup({ store: remote, repository: forkOf(project, root, "c").path, ...recipients });
  expect(late.sharedBytes).toBeGreaterThan(BULK);
  await retire({ store: remote, name: "b" });
  await forget({ store: remote, snapshot: saved[1].id });
  expect((await drill({ store: remote, allSnapshots: true, ...identities })).verdict).toBe("good");
});

it("takes one repository or one snapshot, and nothing that only the others need", async () => {
  const { to, forks, saved, run } = await filled();
  expect((await run({ snapshot: saved[2].id })).copied).toMatchObject([{ id: saved[2].id }]);
  expect(
    to.files().filter((name) => name.includes(forks[1].id()) || name.includes("repositories/b")),
  ).toEqual([]);
  expect(await run({ name: "a" })).toMatchObject({ copied: [{ id: saved[0].id }], present: 1 });
  expect((await to.drill({ allSnapshots: true })).verdict).toBe("good");
  await failure(run({ name: "c" }), "NOT_FOUND");
});

it("copies no snapshot that is damaged, and all the others", async () => {
  const { from, to, saved } = await filled();
  flipByte(from.bundlePaths(saved[2]).at(-1), 100);
  const { status, out, err } = gitbale(["copy", from.path, to.path, "--json"]);
  expect([status, JSON.parse(out).copied.length]).toEqual([4, 2]);
  expect(err).toContain(saved[2].id);
  expect((await to.drill({ allSnapshots: true })).verdict).toBe("good");
});

it("syncs the shared files that a fork takes over from one that failed", async () => {
  const { from, to, run } = await filled();
  const own = join(from.path, "repositories/a/data");
  for (const name of fs.readdirSync(own)) flipByte(join(own, name), 3);
  const [paths, unsynced, atManifest] = [new Map(), new Set(), []];
  const watched = {
    ...fs,
    openSync(path, ...rest) {
      const fd = fs.openSync(path, ...rest);
      paths.set(fd, path);
      return fd;
    },
    fsyncSync: (fd) => unsynced.delete(paths.get(fd)),
    renameSync(old, path) {
      fs.renameSync(old, path);
      if (/\/shared\/.*\/[0-9a-f]{64}$/.test(path) && !path.includes("/hints/")) unsynced.add(dirname(path));
      if (/\/b\/snapshots\/.*json$/.test(path)) atManifest.push([...unsynced]);
    },
  };
  expect((await run({ fs: watched })).copied.map(({ name }) => name)).toEqual(["b"]);
  const needed = to
    .bundlePaths((await snapshots({ store: to.path })).snapshots[0])
    .map((path) => dirname(path));
  expect(atManifest.map((folders) => folders.filter((folder) => needed.includes(folder)))).toEqual([[]]);
});

it("names what neither store has, and leaves it as it is", async () => {
  const { from, to, saved, run } = await filled();
  await run();
  const [path] = [to, from].map((store) => flipByte(store.bundlePaths(saved[1]).at(-1), 100));
  const before = readFileSync(path);
  const { failures } = await run({ repair: true });
  expect(failures).toEqual([{ name: "b", code: "DAMAGED", message: expect.stringContaining(path) }]);
  expect(readFileSync(path)).toEqual(before);
});

it("does not let a new snapshot depend on a rotten file that the second store has", async () => {
  const { to, saved, run } = await filled();
  await run({ name: "a" });
  utimesSync(flipByte(to.bundlePaths(saved[0])[0], 500), 1e9, 1e9);
  expect((await run({ name: "b" })).repaired).toHaveLength(1);
  expect((await to.drill()).verdict).toBe("good");
});

it("puts nothing of format 2 into a store of format 1", async () => {
  const { from } = await filled();
  const to = new TestStore(1);
  expect((await copy({ from: from.path, to: to.path })).failures).toMatchObject([
    { code: "REFUSED" },
    { code: "REFUSED" },
  ]);
  expect(to.files()).toEqual(["gitbale.json"]);
  await upgrade({ store: to.path });
  expect((await copy({ from: from.path, to: to.path })).copied).toHaveLength(3);
});

it("refuses another repository of the same name, and warns where both stores have taken backups", async () => {
  const { to, forks, run } = await filled();
  await to.backup(Repo.standard(), { name: "a" });
  await to.backup(forks[1]);
  expect(await run()).toMatchObject({
    copied: [{ name: "b" }],
    failures: [{ name: "a", code: "REFUSED" }],
    warnings: [expect.stringContaining("'b'")],
  });
});

it("warns where a fork comes under another's name, and of a repair of nothing", async () => {
  const { from, to, forks, saved, run } = await filled();
  await to.backup(forks[1], { name: "a" });
  expect((await run({ snapshot: saved[2].id })).warnings).toEqual([expect.stringContaining("another path")]);
  const typo = newPath();
  expect((await copy({ from: from.path, to: typo, repair: true })).warnings).toEqual([
    expect.stringContaining(typo),
  ]);
});

it("reads an archive, and refuses to write one or to copy onto itself", async () => {
  const [archive, store, link] = [newPath("x.tar"), new TestStore(), newPath()];
  await backup({ store: archive, repository: Repo.standard().path });
  expect((await copy({ from: createReadStream(archive), to: store.path })).copied).toHaveLength(1);
  expect((await store.drill()).verdict).toBe("good");
  symlinkSync(store.path, link);
  for (const to of [newPath("y.tar"), "-", link, join(link, "inner")])
    await failure(copy({ from: store.path, to }), "USAGE");
  const to = newPath();
  await failure(copy({ from: newFolder(), to }), "NOT_FOUND");
  expect(existsSync(to)).toBe(false);
});
