import * as nodeFs from "node:fs";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { memfs } from "memfs";
import { afterEach, describe, expect, it } from "vitest";
import { backup, drill, forget, load, restore, snapshots } from "../../../src/index.js";
import { collect, putBytes } from "../../../src/store/backends/store.js";
import { partSizeFor } from "../../../src/store/s3/s3-backend.js";
import { fileOf, newPath, noise } from "../../support/files.js";
import { forgeOf } from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { dumped, failure, start } from "../../support/gitbale.js";
import { describeRemoteStores, openedStore } from "../../support/remote-stores.js";
import { ceph, s3ForFile } from "../../support/servers.js";

const MiB = 2 ** 20;

async function opened({ store, ...options }) {
  const files = await openedStore(store, options);
  return {
    files,
    put: (key, bytes) => putBytes(files, key, Buffer.from(bytes), "staging"),
    get: (key) => collect(files.read(key)),
  };
}

/** `newPlace` gives the options that name a new store. `s3` is the server, if the store is on S3. */
function testStore(newPlace, s3 = () => undefined) {
  afterEach(() => s3()?.requests.splice(0));

  it("puts, replaces, lists and removes", async () => {
    const { files, put, get } = await opened(await newPlace());
    expect(await files.list("a")).toEqual({ files: [], folders: [] });
    await failure(get("a/x"), "NOT_FOUND");
    for (const [key, text] of [
      ["a/x", "old"],
      ["a/x", "newer"],
      ["a/b%2Fc/y", "y"],
      ["a/empty", ""],
      ["ab/z", "z"],
    ])
      await put(key, text);
    expect([String(await get("a/x")), String(await get("a/empty")), String(await get("a/b%2Fc/y"))]).toEqual([
      "newer",
      "",
      "y",
    ]);
    expect(await files.list("a")).toMatchObject({
      files: [
        { name: "empty", size: 0 },
        { name: "x", size: 5 },
      ],
      folders: ["b%2Fc"],
    });
    await files.remove(["a/x", "a/absent"]);
    await failure(get("a/x"), "NOT_FOUND");
  });

  it("gives a file's size, and any range of its bytes", async () => {
    const { files, put } = await opened(await newPlace());
    const bytes = noise(3 * MiB);
    await put("a/x", bytes);
    const { size, modified } = await files.stat("a/x");
    expect([size, Math.abs(modified - Date.now()) < 600_000]).toEqual([3 * MiB, true]);
    expect([await files.stat("a"), await files.stat("a/absent")]).toEqual([undefined, undefined]);
    for (const [start, end] of [
      [0, 1],
      [5, 2 * MiB + 7],
      [MiB],
      [7, 7],
      [size - 1, size + 9],
      [size],
      [size + 5, size + 9],
    ]) {
      const read = await collect(files.read("a/x", { start, end }));
      expect(read.equals(bytes.subarray(start, end)), `${start} to ${end}`).toBe(true);
      await failure(collect(files.read("a/absent", { start, end })), "NOT_FOUND");
    }
  });

  it("keeps a file of several parts", async () => {
    const { put, get } = await opened(await newPlace());
    const bytes = noise(17 * MiB);
    await put("large", bytes);
    expect((await get("large")).equals(bytes)).toBe(true);
    if (s3()) expect(s3().requests.filter((line) => line.includes("partNumber"))).toHaveLength(3);
  });

  it("lists and removes over 1,000 keys", { tags: "slow" }, async () => {
    const { files, put } = await opened(await newPlace());
    const keys = Array.from({ length: 1010 }, (_, i) => `many/${1000 + i}`);
    for (let i = 0; i < keys.length; i += 10)
      await Promise.all(keys.slice(i, i + 10).map((key) => put(key, key)));
    expect((await files.list("many")).files.map(({ name }) => `many/${name}`)).toEqual(keys);
    await files.remove(keys.slice(1));
    expect((await files.list("many")).files).toHaveLength(1);
    if (s3()) expect(s3().requests.filter((line) => /^POST .*\?delete/.test(line))).toHaveLength(2);
  });

  it("backs up, drills, forgets and restores", async () => {
    const place = await newPlace();
    const { fs } = place;
    const repo = Repo.standard();
    let count = 0;
    const repository = newPath("repo.git");
    for (const full of [false, false, true]) {
      repo.commit(`change ${++count}`);
      await load(await dumped(repo), { fs, repository });
      await backup({ ...place, repository, full, name: "group/repo" });
    }
    expect((await drill({ ...place, allSnapshots: true })).verdict).toBe("good");
    expect((await forget({ ...place, keepLast: 1 })).removed).toHaveLength(2);
    expect((await snapshots(place)).snapshots).toMatchObject([{ name: "group/repo", bundles: 1 }]);
    const destination = newPath();
    await restore({ ...place, destination });
    expect((fs ?? nodeFs).readFileSync(`${destination}/packed-refs`, "utf8")).toContain(repo.id());
  });
}

describe("a store on a folder", () => testStore(() => ({ store: newPath("store") })));
describe("a store on memfs", () => testStore(() => ({ store: "/store", fs: memfs().fs })));

describeRemoteStores("a store on %s", {}, (remote) => {
  testStore(
    async () => ({ store: (await remote.newStore()).store, runConnections: remote.runConnections }),
    () => (remote.kind === "S3" ? remote.server : undefined),
  );

  it("keeps an encrypted forge, from several threads", { tags: "slow" }, async () => {
    const { store } = await remote.newStore();
    const { root, repos } = forgeOf("a/x.git", "b");
    const secret = await generateIdentity();
    const destination = newPath();
    for (const args of [
      ["backup", store, "--scan", root, "--recipient", await identityToRecipient(secret)],
      ["restore", "--all", store, destination, "--identity", fileOf(secret)],
    ])
      expect(await start([...args, "-q", "-j", "2"]).ended).toEqual({ status: 0, err: "" });
    expect(new Repo(`${destination}/a/x.git`).fsck().refs()).toBe(repos[0].refs());
  });
});

describe("S3 in trouble", { tags: "slow" }, () => {
  const s3 = s3ForFile();
  let count = 0;
  const places = { S3: () => ({ store: `s3://backups/case ${count++}` }) };
  afterEach(() => {
    s3.fault = undefined;
    s3.requests.length = 0;
  });

  it.each([503, "drop", "cut"])("gets through when every third request meets: %s", async (fault) => {
    const { store } = places.S3();
    const repo = Repo.standard();
    let seen = 0;
    s3.fault = (line) =>
      (fault !== "cut" || /GetObject/.test(line)) && seen++ % 3 === 0 ? fault : undefined;
    const destination = newPath();
    for (const args of [
      ["backup", store, repo.path],
      ["restore", store, destination],
    ])
      expect(await start([...args, "-q"]).ended).toEqual({ status: 0, err: "" });
    expect(seen).toBeGreaterThan(3);
    expect(new Repo(destination).fsck().refs()).toBe(repo.refs());
  });

  // Ceph would notice that the proxy has taken a signed header away.
  it.skipIf(ceph)("does not take a server that cannot resume for a damaged file", async () => {
    const { files, put } = await opened(places.S3());
    await put("file", noise(100_000));
    const faults = ["cut", "whole"];
    s3.fault = () => faults.shift();
    expect(await failure(collect(files.read("file")), "IO")).toContain("cannot resume");
  });

  it("aborts an upload that fails, and leaves no file", async () => {
    const { files, put } = await opened(places.S3());
    s3.fault = (line) => (line.includes("partNumber=2") ? 403 : undefined);
    expect(await failure(put("large", noise(17 * MiB)), "IO")).toContain("AccessDenied");
    expect(s3.requests.filter((line) => /^DELETE .*uploadId/.test(line))).toHaveLength(1);
    expect((await files.list("")).files).toEqual([]);
  });

  it("writes no snapshot when a data file is refused", async () => {
    const place = places.S3();
    const repository = Repo.standard().path;
    await backup({ ...place, repository });
    new Repo(repository).commit("four");
    s3.fault = (line) => (/^PUT .*\/data\//.test(line) ? 403 : undefined);
    await failure(backup({ ...place, repository }), "IO");
    expect((await snapshots(place)).snapshots).toHaveLength(1);
  });

  it("does not call a backup damaged when it cannot be read", async () => {
    const place = places.S3();
    await backup({ ...place, repository: Repo.standard().path });
    s3.fault = (line) => (/^GET .*\/data\/./.test(line) ? 403 : undefined);
    await failure(drill(place), "IO");
  });

  it("names a bucket that does not exist", async () => {
    expect(await failure(snapshots({ store: "s3://absent" }), "IO")).toMatch(/s3:\/\/absent.*NoSuchBucket/);
  });

  it("sizes parts within S3's limits", () => {
    expect([0, 80_000 * MiB, 80_000 * MiB + 1, 5 * 2 ** 40].map((size) => partSizeFor(size) / MiB)).toEqual([
      8, 8, 9, 525,
    ]);
    expect(() => partSizeFor(2 ** 46)).toThrow(/10000 parts/);
  });
});
