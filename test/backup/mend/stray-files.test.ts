// @module-tag slow
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import { deflateSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { fileOf, put } from "../../support/files.js";
import { withLfsFiles } from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { cutShort, empty, factsOf, fsckOf, mended, withNewerWork } from "../../support/mending.js";
import { TestStore } from "../../support/stores.js";

function move(from, to) {
  mkdirSync(dirname(to), { recursive: true });
  renameSync(from, to);
  return to;
}

/** Git may still speak of the stray file, so only its verdict counts. */
async function expectRecovered(repo, store, damage) {
  const facts = factsOf(repo);
  damage();
  expect(fsckOf(repo).status).not.toBe(0);
  const result = await mended(repo, store);
  expect([result.lost, result.refs, factsOf(repo.fsck())]).toEqual([[], [], facts]);
  return result;
}

describe.each(["sha1", "sha256"])("in %s", (hash) => {
  it.each([
    ["a sync suffix", (path) => `${path}.sync-conflict-20200101-101010-ABCDEFG`],
    ["a renamed folder", (path) => path.replace(/\/(\w+)$/, " (conflicted copy)/$1")],
    ["a renamed objects folder", (path) => path.replace("/objects/", "/objects 2/")],
    ["a temporary name", (path) => `${dirname(path)}/tmp_obj_a1B2c3`],
    ["a push's quarantine", (path) => path.replace("/objects/", "/objects/tmp_objdir-incoming-x/")],
    ["a file system check's name", (path) => path.replace(/objects\/.*/, "lost+found/#1234")],
    ["another object's name", (path) => path.replace(/\w{8}$/, "00000000")],
  ])("finds a newer commit under %s", async (_, rename) => {
    const { repo, store } = await withNewerWork(`--object-format=${hash}`);
    const path = repo.loosePath(repo.id("topic"));
    expect(await expectRecovered(repo, store, () => move(path, rename(path)))).toMatchObject({
      objects: 0,
      salvaged: 1,
    });
  });
});

it.each([
  ["a sync suffix", (path) => `${path}.sync-conflict-20200101`],
  ["a temporary name", (path) => `${dirname(path)}/tmp_pack_a1B2c3`],
  ["a renamed folder", (path) => path.replace("/pack/", "/pack 2/")],
])("finds a pack of newer work under %s, and leaves it there", async (_, rename) => {
  const { repo, store } = await withNewerWork();
  repo.git("repack", "-q", "-a", "-d");
  const [path] = repo.packFiles();
  await expectRecovered(repo, store, () => move(path, rename(path)));
  expect(existsSync(rename(path))).toBe(true);
});

it("uses a pack whose index alone was renamed", async () => {
  const { repo, store } = await withNewerWork();
  const [path] = repo.packFiles(".idx");
  expect((await expectRecovered(repo, store, () => move(path, `${path} (1)`))).objects).toBe(0);
});

it("keeps a partial clone's promises when its pack was renamed", async () => {
  const [origin, store] = [Repo.standard(), new TestStore()];
  origin.git("config", "uploadpack.allowFilter", "true");
  const unrelated = Repo.init();
  unrelated.commit("other");
  await store.backup(unrelated);
  const repo = Repo.clone(`file://${origin.path}`, "--bare", "--filter=blob:none");
  const [path] = repo.packFiles();
  move(path, `${path}.conflict`);
  expect([(await mended(repo, store)).lost, repo.packFiles(".promisor").length]).toEqual([[], 1]);
  expect(repo.fsck().id()).toBe(origin.id());
});

it("takes a blob from lost-found, and from a conflicted copy in the work tree", async () => {
  const { repo, store } = await withNewerWork();
  const [id, content] = [repo.id("topic:story"), repo.run(["show", "topic:story"])];
  put(repo.file(`lost-found/other/${id}`), content);
  move(`${repo.path}/dir/newer.txt`, `${repo.path}/dir/newer (conflicted copy).txt`);
  await expectRecovered(repo, store, () => {
    for (const each of [id, repo.id(":dir/newer.txt")]) empty(repo.loosePath(each));
  });
});

it("takes nothing that is cut short, malformed or not needed", async () => {
  const { repo, store } = await withNewerWork();
  const [commit, blob, unneeded] = [repo.id("topic"), repo.id("topic:story"), repo.write("blob", "spare")];
  for (const id of [commit, blob, unneeded]) move(repo.loosePath(id), `${repo.loosePath(id)}.copy`);
  cutShort(`${repo.loosePath(blob)}.copy`);
  put(repo.file("objects/tmp_obj_1"), deflateSync("commit 4\0junk"));
  put(repo.file("objects/pack/tmp_pack_1"), "PACK");
  expect(await mended(repo, store)).toMatchObject({ salvaged: 1, lost: [{ id: blob }], refs: [] });
  expect(() => repo.git("cat-file", "-e", unneeded)).toThrow();
});

it("finds a renamed LFS file", async () => {
  const repo = withLfsFiles(2);
  const [, id] = /sha256:(\w+)/.exec(repo.git("show", "HEAD:0.bin"));
  const path = repo.file(`lfs/objects/${id.slice(0, 2)}/${id.slice(2, 4)}/${id}`);
  rmSync(`${repo.path}/0.bin`);
  move(path, `${path}.sync-conflict-20200101`);
  expect(await mended(repo, fileOf(repo.bundle()))).toMatchObject({ lfsObjects: 1, lost: [] });
  expect(readFileSync(path, "utf8")).toBe("file 0");
});
