import { existsSync, readFileSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it, vi } from "vitest";
import { verify } from "../../../src/index.js";
import { fileOf, flipByte, newFolder, newPath, noise } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { has } from "../../support/programs.js";
import { resident } from "../../support/resident.js";
import { backedUpAndRestored, TestStore } from "../../support/stores.js";

const status = (repo) => repo.git("status", "--porcelain");

afterEach(() => vi.unstubAllEnvs());

describe.runIf(has("git-lfs"))("Git LFS", () => {
  const versions = [1, 2].map((seed) => noise(300_000, seed));

  function withLfs() {
    const repo = Repo.init();
    repo.git("lfs", "install", "--local");
    repo.git("lfs", "track", "*.bin");
    for (const version of versions) repo.commit("assets", { "art/a.bin": version, "twin.bin": version });
    const [older] = /[0-9a-f]{64}/.exec(repo.git("show", "main~:twin.bin"));
    return {
      repo,
      older,
      olderPath: repo.file(`lfs/objects/${older.slice(0, 2)}/${older.slice(2, 4)}/${older}`),
    };
  }

  it("stores each file once, and restores every version", async () => {
    const { repo, olderPath } = withLfs();
    const store = new TestStore();
    expect((await store.backup(repo)).warnings).toEqual([]);
    rmSync(olderPath);
    repo.commit("more", { note: "text" });
    expect(await store.backup(repo, { full: true })).toMatchObject({
      skipped: [],
      addedBytes: expect.toSatisfy((bytes) => bytes < 100_000),
    });
    const copy = await store.restore();
    expect([
      copy.result.lfsObjects,
      status(copy),
      readFileSync(join(copy.path, "art/a.bin")).equals(versions[1]),
    ]).toEqual([2, "", true]);
    copy.git("lfs", "fsck");
    copy.git("checkout", "-q", "main~2");
    expect(readFileSync(join(copy.path, "twin.bin")).equals(versions[0])).toBe(true);
    expect(status(await store.restore({ objectsOnly: true }))).toBe("");
  });

  it.each([
    ["missing", (path) => rmSync(path)],
    ["damaged", (path) => flipByte(path, 9)],
  ])("lists one that is %s, in later snapshots too", (_, harm) => {
    const { repo, older, olderPath } = withLfs();
    const store = newPath("store");
    harm(olderPath);
    for (const name of ["first", "second"]) {
      repo.commit(name);
      expect(resident(["backup", store, repo.path])).toMatchObject({
        status: 3,
        err: expect.stringContaining(older),
      });
    }
  });

  it("lists those of a mirror that never had them", async () => {
    expect((await new TestStore().backup(Repo.clone(withLfs().repo.path, "--mirror"))).skipped).toHaveLength(
      2,
    );
  });

  it.each([
    ["its config", (repo, pool) => repo.git("config", "lfs.storage", pool)],
    ["the user's config", (_, pool) => vi.stubEnv("GIT_CONFIG_GLOBAL", fileOf(`[lfs]\nstorage = ${pool}\n`))],
    [
      "a link",
      (repo, pool) => [
        rmSync(repo.file("lfs"), { recursive: true, force: true }),
        symlinkSync(pool, repo.file("lfs")),
      ],
    ],
  ])("takes only its own files from a folder shared through %s", async (_, share) => {
    const pool = newFolder();
    const [repo] = ["logo", "SALARIES"].map((text) => {
      const each = Repo.init();
      each.git("lfs", "install", "--local");
      share(each, pool);
      each.git("lfs", "track", "*.bin");
      each.commit("asset", { "a.bin": text });
      return each;
    });
    const copy = await backedUpAndRestored(repo);
    rmSync(pool, { recursive: true });
    expect([copy.saved.skipped, copy.result.lfsObjects]).toEqual([[], 1]);
    for (const name of copy.store.files())
      expect(readFileSync(join(copy.store.path, name), "latin1")).not.toContain("SALARIES");
    rmSync(join(copy.path, "a.bin"));
    copy.git("checkout", "--", "a.bin");
    expect([readFileSync(join(copy.path, "a.bin"), "utf8"), existsSync(pool)]).toEqual(["logo", false]);
  });

  it("reads a forge's folder, in both of its layouts", async () => {
    const { repo, older, olderPath } = withLfs();
    const [forge, folder] = [newFolder(), repo.file("lfs/objects")];
    const mirror = Repo.clone(repo.path, "--mirror");
    renameSync(olderPath, olderPath.replace(older, older.slice(4)));
    renameSync(mirror.path, join(forge, "game.git"));
    const store = new TestStore();
    expect(resident(["backup", store.path, "--scan", forge, "--lfs-store", newPath()]).status).toBe(1);
    expect(resident(["backup", store.path, "--scan", forge, "--lfs-store", folder])).toMatchObject({
      status: 0,
      err: "",
    });
    const copy = await store.restore();
    expect(copy.result.lfsObjects).toBe(2);
    copy.git("lfs", "fsck", "main~");
  });

  it("is said to be missing from a bundle that has pointers, and from no other", async () => {
    const { repo } = withLfs();
    repo.commit("note", { note: "text" });
    const nested = Repo.init();
    const pointer = repo.git("show", "main:twin.bin");
    nested.commit("assets", {
      "deep/er/.gitattributes": "*.bin filter=lfs\n",
      "deep/er/a.bin": `${pointer}\n`,
    });
    const mirror = Repo.clone(repo.path, "--mirror");
    for (const [source, args, hasPointers] of [
      [repo, [], true],
      [mirror, ["-x", "main~2"], true],
      [mirror, ["-x", "main~"], false],
      [nested, [], true],
    ]) {
      const { status, bytes, err } = resident(["dump", "-r", source.path, ...args]);
      const { warnings } = await verify(bytes, { repository: source.path });
      expect([status, err.includes("LFS"), warnings.join().includes("LFS")]).toEqual([
        0,
        hasPointers,
        hasPointers,
      ]);
    }
  });
});
