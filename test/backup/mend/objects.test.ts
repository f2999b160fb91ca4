import { appendFileSync, existsSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { backup } from "../../../src/index.js";
import { fileOf, flipByte, newPath, noise, prose, put } from "../../support/files.js";
import { allObjectsOf, lfsPointer, withLfsFiles } from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { dumped } from "../../support/gitbale.js";
import { cutShort, empty, expectMended, fsckOf, mended, withNewerWork } from "../../support/mending.js";
import { quickSample } from "../../support/quick-sample.js";
import { keysFor, TestStore } from "../../support/stores.js";

const pack = (repo) => repo.packFiles()[0];
const index = (repo) => repo.packFiles(".idx")[0];
const loose = (repo, revision) => repo.loosePath(repo.id(revision));

/** Where an object's entry lies in the only pack, and the id of its base. */
function entryOf(repo, id) {
  const line = repo
    .git("verify-pack", "-v", index(repo))
    .split("\n")
    .find((each) => each.startsWith(id));
  const [, , , length, offset, , base] = line.split(/ +/);
  return { middle: Number(offset) + (length >> 1), base };
}

const DAMAGE = {
  "an empty commit": (repo) => empty(loose(repo, "HEAD~2")),
  "a corrupt tree": (repo) => flipByte(loose(repo, "HEAD~2^{tree}"), 20),
  "a missing blob": (repo) => rmSync(loose(repo, "HEAD~2:story")),
  "a file with another object": (repo) =>
    put(loose(repo, "HEAD~2:story"), readFileSync(loose(repo, "HEAD:story"))),
  "garbage after a newer object": (repo) => appendFileSync(loose(repo, "HEAD~:story"), "garbage"),
  "a changed byte in a pack": (repo) => flipByte(pack(repo), 700),
  "a pack without its header": (repo) => flipByte(pack(repo), 1),
  "a pack that is cut short": (repo) => cutShort(pack(repo)),
  "an empty pack": (repo) => empty(pack(repo)),
  "a lost pack": (repo) => rmSync(pack(repo)),
  "a lost index": (repo) => rmSync(index(repo)),
  "a corrupt index": (repo) => flipByte(index(repo), 1100),
  "a corrupt pack with no index": (repo) => [flipByte(pack(repo), 700), rmSync(index(repo))],
  "a lost folder of packs": (repo) => rmSync(repo.file("objects/pack"), { recursive: true }),
  "a corrupt commit-graph": (repo) => flipByte(repo.file("objects/info/commit-graph"), 1200),
  "the empty objects of the last commit": (repo) =>
    ["HEAD", "HEAD:story", "HEAD:dir", ":staged"].map((each) => loose(repo, each)).forEach(empty),
};

quickSample(describe, ["sha1", "sha256"])("in %s", (hash) => {
  quickSample(
    it,
    Object.keys(DAMAGE),
    (_, i) => i % 4 === 0,
  )("mends %s", async (name) => {
    const { repo, store } = await withNewerWork(`--object-format=${hash}`);
    if (name.includes("last commit")) repo.git("commit", "-q", "-m", "last");
    await expectMended(repo, store, () => DAMAGE[name](repo));
  });
});

it("changes nothing in a sound repository", async () => {
  const { repo, store } = await withNewerWork();
  expect(await expectMended(repo, store, () => {})).toMatchObject({
    files: [],
    damagedFolder: null,
    warnings: [],
  });
});

it.each([true, false])(
  "saves newer work from a damaged pack, and deltas on a lost base (with its index: %s)",
  async (hasIndex) => {
    const [repo, store] = [Repo.init(), new TestStore()];
    repo.commit("long", { text: prose(300) });
    await store.backup(repo);
    for (const lines of [280, 260]) repo.commit("shorter", { text: prose(lines) });
    repo.commit("other", { text: "other" });
    repo.git("gc", "-q");
    const base = repo.id("HEAD~3:text");
    expect(entryOf(repo, repo.id("HEAD~2:text")).base).toBe(base);
    const result = await expectMended(repo, store, () => {
      flipByte(pack(repo), entryOf(repo, base).middle);
      if (!hasIndex) rmSync(index(repo));
    });
    expect([result.objects, result.salvaged]).toEqual([1, 11]);
  },
);

it("keeps the unreachable objects of a damaged pack, and its .keep file", async () => {
  const { repo, store } = await withNewerWork();
  repo.write("blob", "unreachable");
  repo.git("repack", "-q", "-a", "-d");
  repo.run(["pack-objects", "-q", repo.file("objects/pack/pack")], allObjectsOf(repo).join("\n"));
  const all = allObjectsOf(repo);
  repo.git("prune-packed");
  for (const path of repo.packFiles()) put(path.replace(/pack$/, "keep"), "mine");
  await expectMended(repo, store, () => repo.packFiles().map((path) => flipByte(path, -1)));
  expect([allObjectsOf(repo), repo.packFiles(".keep").length > 0]).toEqual([all, true]);
});

it("names what no backup has, mends the rest, and finishes from another source", async () => {
  const { repo, store } = await withNewerWork();
  const [id, whole] = [repo.id("HEAD~:story"), await dumped(repo)];
  for (const revision of ["HEAD~:story", "HEAD~2:story"]) empty(loose(repo, revision));
  expect(await mended(repo, store)).toMatchObject({
    objects: 1,
    lost: [{ type: "blob", id, path: "story", commits: [repo.id("HEAD~")] }],
  });
  expect(fsckOf(repo).text.match(/missing.*/g)).toEqual([`missing blob ${id}`]);
  expect((await mended(repo, fileOf(whole))).lost).toEqual([]);
  repo.fsck();
});

it("takes an object from an old snapshot, an increment alone, a damaged bundle, or an encrypted tar file", async () => {
  const [repo, store, [recipients, identities]] = [Repo.standard(), new TestStore(), await keysFor(true)];
  const [path, archive, increment] = [
    loose(repo, "HEAD~:story"),
    newPath("x.tar"),
    fileOf(repo.bundle("HEAD~2..main")),
  ];
  const damaged = fileOf(repo.bundle());
  flipByte(damaged, -1);
  await store.backup(repo);
  await backup({ store: archive, repository: repo.path, ...recipients });
  repo.git("reset", "-q", "--hard", "HEAD~2");
  await store.backup(repo, { full: true });
  repo.git("reset", "-q", "--hard", "ORIG_HEAD");
  for (const from of [store, increment, damaged, archive]) {
    const damage = () => [empty(path), rmSync(repo.file("objects/pack"), { recursive: true })];
    expect((await expectMended(repo, from, damage, from === archive ? identities : {})).objects).toBe(1);
  }
});

it("copies in what a lost alternate had, but moves nothing while that may come back", async () => {
  const [lender, store] = [Repo.standard(), new TestStore()];
  const repo = Repo.clone(lender.path, "--shared");
  await store.backup(repo);
  repo.commit("newer");
  const refs = repo.refs();
  renameSync(lender.path, `${lender.path}.away`);
  expect(await mended(repo, fileOf(Repo.standard().bundle()))).toMatchObject({ refs: [] });
  expect(existsSync(repo.file("objects/info/alternates"))).toBe(true);
  expect((await mended(repo, store)).lost).toEqual([]);
  expect([fsckOf(repo), repo.refs()]).toEqual([{ status: 0, text: "" }, refs]);
});

it("takes no gap of a shallow or partial clone for damage", async () => {
  const origin = Repo.standard();
  origin.git("config", "uploadpack.allowFilter", "true");
  for (const option of ["--depth=2", "--filter=blob:none"]) {
    const [repo, store] = [Repo.clone(`file://${origin.path}`, option), new TestStore()];
    await store.backup(repo);
    const all = allObjectsOf(repo);
    await expectMended(repo, store, () => repo.packFiles().map((path) => cutShort(path)));
    if (option === "--depth=2") await expectMended(repo, store, () => rmSync(repo.file("shallow")));
    expect(allObjectsOf(repo)).toEqual(all);
  }
});

it.each([empty, rmSync])("does not hide a loss by making a deepened clone shallow again", async (spoil) => {
  const [repo, store] = [Repo.clone(`file://${Repo.standard().path}`, "--depth=1"), new TestStore()];
  await store.backup(repo);
  repo.git("fetch", "-q", "--unshallow");
  const id = repo.id("HEAD~");
  spoil(repo.loosePath(id));
  expect([(await mended(repo, store)).lost, existsSync(repo.file("shallow"))]).toMatchObject([
    [{ id }],
    false,
  ]);
});

it("restores the shallow file of a clone that was fetched at a depth again", async () => {
  const [origin, store] = [Repo.standard(), new TestStore()];
  const repo = Repo.clone(`file://${origin.path}`, "--bare", "--depth=1");
  for (const name of ["four", "five"]) origin.commit(name);
  repo.git("fetch", "-q", "--depth=1", "origin", "+main:main");
  await store.backup(repo);
  rmSync(repo.file("shallow"));
  expect([(await mended(repo, store)).lost, repo.fsck().git("rev-list", "--count", "main")]).toEqual([
    [],
    "1",
  ]);
  repo.git("fetch", "-q", "--unshallow", "origin", "+main:main");
  const id = repo.id("main~");
  repo.git("branch", "old", "main~4");
  rmSync(repo.loosePath(id));
  expect((await mended(repo, store)).lost).toMatchObject([{ id }]);
});

it("is not done while the repository that lends it objects is damaged", async () => {
  const [lender, store] = [Repo.standard(), new TestStore()];
  const repo = Repo.clone(lender.path, "--shared");
  await store.backup(repo);
  empty(loose(lender, "HEAD~:story"));
  expect((await mended(repo, store)).skipped).toMatchObject([{ name: lender.gitDir }]);
});

it("takes an LFS file that a clone has never fetched for no loss", async () => {
  const [repo, store] = [Repo.clone(Repo.standard().path), new TestStore()];
  await store.backup(repo);
  repo.commit("pulled", { "a.bin": lfsPointer("elsewhere") });
  expect(await mended(repo, store)).toMatchObject({ lost: [], warnings: [expect.stringContaining("a.bin")] });
});

it("mends an object that is too large to be read at once", { tags: "slow" }, async () => {
  const [repo, store] = [Repo.init(), new TestStore()];
  repo.git("config", "core.compression", "0");
  repo.commit("large", { large: noise(40 << 20) });
  await store.backup(repo);
  const path = loose(repo, "HEAD:large");
  repo.commit("small", { large: "small" });
  await expectMended(repo, store, () => flipByte(path, 30 << 20));
});

it("brings back missing and spoilt LFS files, and names one that no backup has", async () => {
  const [repo, store] = [withLfsFiles(3), new TestStore()];
  await store.backup(repo);
  const ids = [0, 1, 2].map((i) => /sha256:(\w+)/.exec(repo.git("show", `HEAD:${i}.bin`))[1]);
  const paths = ids.map((id) => repo.file(join("lfs/objects", id.slice(0, 2), id.slice(2, 4), id)));
  const { lfsObjects } = await expectMended(repo, store, () => [rmSync(paths[0]), put(paths[1], "file 9")]);
  expect([lfsObjects, paths.map((path) => readFileSync(path, "utf8"))]).toEqual([
    2,
    ["file 0", "file 1", "file 2"],
  ]);
  empty(paths[2]);
  expect((await mended(repo, fileOf(repo.bundle()))).lost).toMatchObject([
    { type: "LFS file", id: ids[2], path: "2.bin" },
  ]);
});

it("mends a submodule from the snapshot of the repository above it", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  repo.git(
    "-c",
    "protocol.file.allow=always",
    "submodule",
    "-q",
    "add",
    `file://${Repo.standard().path}`,
    "sub",
  );
  repo.commit("with a submodule");
  await store.backup(repo);
  const sub = new Repo(repo.file("modules/sub"));
  await expectMended(sub, store, () => [
    empty(sub.file("config")),
    rmSync(sub.file("objects"), { recursive: true }),
  ]);
});
