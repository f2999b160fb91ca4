import { createHash } from "node:crypto";
import { cpSync, rmSync } from "node:fs";
import { describe, expect, it, vi } from "vitest";
import { TreeScanner } from "../../../src/format/object/tree.js";
import { backup, check, dump, load, verify } from "../../../src/index.js";
import { ObjectStore } from "../../../src/repository/objects/object-store.js";
import { fileOf, flipByte, newPath, noise, prose } from "../../support/files.js";
import { mirrorOf, Repo } from "../../support/git.js";
import { dumped, expectRoundTrip, failure, loaded } from "../../support/gitbale.js";
import { blob, bundleOfFiles, split } from "../../support/packs.js";

const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** Enough loose data for the delta search to use threads: versions of 12 files that move between folders. */
function busyRepository() {
  const repo = Repo.init("--bare");
  const texts = Array.from({ length: 12 }, (_, file) => prose(4000, file));
  const script = Array.from({ length: 360 }, (_, i) => {
    const text = `${texts[i % 12].slice(i * 10)}version ${i}\n`;
    const changes = [`d${i % 5}/f${i % 12}`, `twin/${i % 3}/f`].map(
      (path) => `M 644 inline ${path}\ndata ${text.length}\n${text}\n`,
    );
    return `commit refs/heads/main\ncommitter T <t@example.com> ${1700000000 + i} +0000\ndata 0\n${changes.join("")}`;
  });
  repo.run(
    [
      "-c",
      "fastimport.unpackLimit=9999",
      "-c",
      "core.fsync=none",
      "-c",
      "core.compression=1",
      "fast-import",
      "--quiet",
    ],
    script.join(""),
  );
  return repo;
}

function copyOf(repo, ...command) {
  const copy = new Repo(newPath());
  cpSync(repo.path, copy.path, { recursive: true });
  copy.git(...command);
  return copy;
}

describe("delta search", () => {
  const loose = busyRepository();

  it("gives the same pack on any number of threads, about as small as Git's", async () => {
    const bundle = await dumped(loose, { threads: 1 });
    expect(sha256(await dumped(loose, { threads: 3 }))).toBe(sha256(bundle));
    expect(mirrorOf(bundle).fsck().refs()).toBe(loose.refs());
    expect(bundle.length).toBeLessThan(loose.bundle().length * 1.1);
  });

  it("is reproducible from loose, packed and repacked objects, at any thread count", {
    tags: "slow",
  }, async () => {
    const copies = [
      loose,
      copyOf(loose, "repack", "-adbq"),
      copyOf(loose, "-c", "core.compression=0", "repack", "-adFq", "--window=2", "--depth=3"),
    ];
    const digests = new Set();
    for (const [i, copy] of copies.entries()) {
      const options = { reproducible: true, threads: i + 1 };
      const [full, increment] = [
        await dumped(copy, options),
        await dumped(copy, { ...options, exclude: [copy.id("main~30")] }),
      ];
      await verify([full, increment]);
      digests.add(`${sha256(full)} ${sha256(increment)}`);
    }
    // Pinned, as every machine must give these bytes.
    expect([...digests]).toMatchInlineSnapshot(`
      [
        "0e1fda5a1685ec5c08a04f50d25285930a09fb24271f48a4318eb7e621f9a6da 4c999ac21eae0248001751bc432ad61b7e8ba0a4dd608cbd7ace7ba1a020a22c",
      ]
    `);
  });

  it("reports damage that a thread finds", async () => {
    const copy = copyOf(loose, "count-objects");
    const id = copy.id("main:twin/0/f");
    flipByte(copy.loosePath(id), 5000);
    await expect(dumped(copy, { threads: 2 })).rejects.toMatchObject({
      code: "DAMAGED",
      message: expect.stringContaining(id),
    });
  });
});

describe("filters", () => {
  it.each(["blob:none", "blob:limit=0", "blob:limit=4", "blob:limit=5", "blob:limit=1k", "blob:limit=1m"])(
    "leaves out what Git does for %s",
    async (filter) => {
      const repo = Repo.standard();
      repo.git("tag", "named", repo.write("blob", prose(100)));
      for (const step of ["count-objects", "gc"]) {
        repo.git(step);
        const bundle = await dumped(repo, { filter });
        expect(split(bundle).lines.slice(0, 2)).toEqual(
          split(repo.bundle("--all", `--filter=${filter}`)).lines.slice(0, 2),
        );
        const target = Repo.init("--bare");
        target.git("bundle", "unbundle", fileOf(bundle));
        expect(
          target.git("cat-file", "--batch-all-objects", "--batch-check=%(objectname)").split("\n"),
        ).toEqual(repo.reachable("--all", `--filter=${filter}`));
        (await loaded(bundle)).fsck();
      }
    },
  );

  it("loads a filtered increment on a filtered bundle", async () => {
    const repo = Repo.standard();
    const full = await dumped(repo, { filter: "blob:none" });
    repo.commit("four");
    const increment = await dumped(repo, { filter: "blob:none", since: [full] });
    await verify([full, increment]);
    const target = await loaded(full);
    await load(increment, { repository: target.path });
    expect(target.fsck().refs()).toBe(repo.refs());
  });
});

describe.each([
  ["a pack's", (repo) => repo.git("repack", "-adbq")],
  ["a multi-pack index's", (repo) => repo.git("repack", "-dbq", "--write-midx")],
])("%s bitmap", (_, writeBitmap) => {
  function withBitmap() {
    const repo = Repo.standard();
    repo.git("repack", "-dq");
    repo.git("branch", "old", "main~");
    repo.commit("four");
    writeBitmap(repo);
    return repo;
  }

  it("spares reading commits and trees, and is joined by a walk of what is newer", async () => {
    const repo = withBitmap();
    const load = vi.spyOn(ObjectStore.prototype, "load");
    const scan = vi.spyOn(TreeScanner.prototype, "scan");
    expect(split(await dumped(repo)).count).toBe(repo.reachable("--all").length);
    // Only its three refs and their top trees are read, for a sign of Git LFS.
    expect([load.mock.calls.length, scan.mock.calls.length]).toEqual([6, 0]);
    vi.restoreAllMocks();
    repo.commit("five");
    repo.git("tag", "-a", "-m", "tag", "v1", "old");
    await expectRoundTrip(repo);
    expect(split(await dumped(repo, { refs: ["old"] })).count).toBe(repo.reachable("old").length);
  });

  it("is passed over with a warning when it is damaged", async () => {
    const repo = withBitmap();
    flipByte(repo.packFiles(".bitmap")[0], 60);
    const { objects, warnings } = await dump({ repository: repo.path }).resume().result;
    expect({ objects, warnings }).toEqual({
      objects: repo.reachable("--all").length,
      warnings: [expect.stringContaining("bitmap")],
    });
  });
});

describe("a large index", { tags: "slow" }, () => {
  const files = Array.from({ length: 12_000 }, (_, i) => blob(noise(20, i)));

  it("serves a small increment, and is named when it is damaged", async () => {
    const repo = Repo.clone(fileOf(bundleOfFiles(files, files)), "--no-checkout", "-b", "main");
    const before = repo.id();

    const tree = repo.run(
      ["mktree"],
      `040000 tree ${repo.id("HEAD^{tree}")}\told\n100644 blob ${repo.write("blob", "new")}\tnew\n`,
    );
    repo.git("update-ref", "HEAD", repo.git("commit-tree", "-m", "more", "-p", before, String(tree).trim()));
    repo.git("repack", "-adq");
    const increment = await dumped(repo, { refs: ["main"], exclude: [before] });
    expect((await verify(increment, { repository: repo.path })).objects).toBe(3);
    flipByte(repo.packFiles(".idx")[0], 100_000);
    await expect(dumped(repo)).rejects.toMatchObject({
      code: "DAMAGED",
      message: expect.stringMatching(/\.idx is damaged.*index-?pack/),
    });
  });
});

describe("gaps", () => {
  it("never makes a delta on a blob that a filter kept from the reader", async () => {
    const repo = Repo.init();
    repo.commit("large", { file: prose(90) });
    const full = await dumped(repo, { filter: "blob:limit=2k" });
    repo.commit("small", { file: prose(70) });
    await verify([full, await dumped(repo, { filter: "blob:limit=2k", since: [full] })]);
    expect(await failure(dumped(repo, { since: [full] }), "REFUSED")).toContain("--filter");
  });

  it.each(["main:own", "main^{tree}"])(
    "does not take a partial clone's own lost %s for promised",
    async (name) => {
      const origin = Repo.standard();
      origin.git("config", "uploadpack.allowFilter", "true");
      const repo = Repo.clone(`file://${origin.path}`, "--filter=blob:limit=1k");
      repo.commit("own work", { own: "only here" });
      await check({ repository: repo.path });
      const id = repo.id(name);
      rmSync(repo.loosePath(id));
      const store = newPath("store");
      for (const call of [
        () => check({ repository: repo.path }),
        () => dumped(repo, { filter: "blob:limit=1k" }),
        () => backup({ store, repository: repo.path }),
      ]) {
        expect(await failure(call(), "DAMAGED")).toContain(id);
      }
    },
  );
});
