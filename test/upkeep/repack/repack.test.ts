import { existsSync, readFileSync, rmSync, statSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { optimize } from "../../../src/upkeep/optimize.js";
import { repack } from "../../../src/upkeep/repack.js";
import { noise, prose } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { expectRoundTrip, gitbale } from "../../support/gitbale.js";
import { build, history, seeded } from "../../support/history.js";
import { quickSample } from "../../support/quick-sample.js";
import { age, DAY, expectGitAccepts, idsIn, looseCount, storedIds, upkeep } from "../../support/upkeep.js";

/** Has one packed object that nothing reaches, ten days old. */
function withPackedOrphan() {
  const repo = Repo.standard();
  const orphan = repo.write("blob", "orphan");
  repo.run(["pack-objects", "-q", repo.file("objects/pack/pack")], `${orphan}\n`);
  repo.git("prune-packed");
  age(repo.packFiles()[0], 10 * DAY);
  return { repo, orphan };
}

const deepest = (repo) =>
  Math.max(
    0,
    ...[...repo.git("verify-pack", "-s", repo.packFiles()[0]).matchAll(/chain length = (\d+)/g)].map(
      ([, depth]) => Number(depth),
    ),
  );

describe("flags", () => {
  it("packs what is new, removes with -d, and writes info/refs unless -n", () => {
    const repo = Repo.standard();
    repo.git("tag", "-a", "-m", "tag", "v1");
    upkeep(repo, "repack", "-n");
    expect([looseCount(repo), existsSync(repo.file("info/refs"))]).toEqual([16, false]);
    repo.commit("four");
    upkeep(repo, "repack", "-d");
    expect([looseCount(repo), repo.packFiles().length, upkeep(repo, "repack")]).toEqual([
      0,
      2,
      "Nothing new to pack.\n",
    ]);
    const lists = () =>
      ["info/refs", "objects/info/packs"].map((name) =>
        readFileSync(repo.file(name), "utf8").split("\n").sort(),
      );
    const ours = lists();
    repo.git("update-server-info", "-f");
    expect(ours).toEqual(lists());
    expectGitAccepts(repo).expectGitsOwnIndexes();
  });

  it("drops what is unreachable with -ad, and loosens it at its old age with -Ad", () => {
    const [dropping, loosening] = [withPackedOrphan(), withPackedOrphan()];
    upkeep(dropping.repo, "repack", "-ad");
    expect(storedIds(dropping.repo)).toEqual(dropping.repo.reachable("--all"));
    upkeep(loosening.repo, "repack", "-Ad");
    expect(
      Math.round((Date.now() - statSync(loosening.repo.loosePath(loosening.orphan)).mtimeMs) / 1000 / DAY),
    ).toBe(10);
    expect([expectGitAccepts(loosening.repo).packFiles().length, looseCount(loosening.repo)]).toEqual([1, 1]);
  });

  it("writes cruft packs whose times Git expires by", () => {
    const { repo, orphan } = withPackedOrphan();
    const young = repo.write("blob", "young");
    for (const _ of ["first", "again"]) upkeep(repo, "repack", "-d", "--cruft");
    expect([idsIn(repo, repo.packFiles(".mtimes")[0].replace(/mtimes$/, "pack")), looseCount(repo)]).toEqual([
      [orphan, young].sort(),
      0,
    ]);
    expectGitAccepts(repo).git("repack", "-dq", "--cruft", "--cruft-expiration=5.days.ago");
    expect([young, orphan].map((id) => storedIds(repo).includes(id))).toEqual([true, false]);
  });

  it("joins the packs that Git's --geometric joins", () => {
    const sizesAfter = (run) => {
      const repo = Repo.init();
      for (const [i, count] of [100, 30, 8, 5, 2].entries()) {
        repo.commit(
          "files",
          Object.fromEntries(Array.from({ length: count }, (_, n) => [`${i}-${n}`, `${i} ${n}`])),
        );
        repo.git("repack", "-dq");
      }
      repo.write("blob", "loose and unreachable");
      run(repo, "repack", "-d", "--geometric=2", "--write-midx", "-b");
      return expectGitAccepts(repo)
        .packFiles()
        .map((pack) => idsIn(repo, pack).length)
        .sort((a, b) => a - b);
    };
    expect(sizesAfter(upkeep)).toEqual(sizesAfter((repo, ...args) => repo.git(...args)));
  });

  it("keeps to --window and --depth, for new deltas and old", () => {
    const repo = Repo.init();
    for (let i = 0; i < 25; i++)
      repo.commit("edit", { file: prose(200, "a").slice(i * 200) + prose(i * 7, "b") });
    upkeep(repo, "repack", "-adf");
    expect(deepest(repo)).toBeGreaterThan(3);
    for (const flags of ["-ad", "-adF"]) {
      upkeep(repo, "repack", flags, "--depth=3", "--window-memory=1m");
      expect(deepest(repo)).toBe(3);
    }
    upkeep(repo, "repack", "-adf", "--window=0");
    expect(deepest(expectGitAccepts(repo))).toBe(0);
  });

  it.each([[["--max-pack-size=1m"]], [[]]])("splits packs at a limit: %j", { tags: "slow" }, (flags) => {
    const repo = Repo.init();
    if (flags.length === 0) repo.git("config", "pack.packSizeLimit", "1m");
    for (const version of [1, 2])
      repo.commit(
        "large",
        Object.fromEntries(
          [0, 1, 2, 3, 4, 5, 6].map((i) => [`f${i}`, noise((i ? 400_000 : 1_500_000) + version, i)]),
        ),
      );
    upkeep(repo, "repack", "-ad", ...flags);
    const over = repo.packFiles().filter((pack) => statSync(pack).size > 2 ** 20);
    expect([
      repo.packFiles().length > 4,
      over.map((pack) => idsIn(repo, pack).length),
      looseCount(repo),
    ]).toEqual([true, [1, 1], 0]);
    expect(storedIds(expectGitAccepts(repo))).toEqual(repo.reachable("--all"));
  });

  it("follows repack.useDeltaBaseOffset", () => {
    const repo = Repo.standard();
    for (const [setting, type] of [
      ["true", "offset-delta"],
      ["false", "ref-delta"],
      ["true", "offset-delta"],
    ]) {
      repo.git("config", "repack.useDeltaBaseOffset", setting);
      upkeep(repo, "repack", "-ad");
      expect(new Set(gitbale(["listpack", repo.packFiles()[0]]).out.match(/\w+-delta/g))).toEqual(
        new Set([type]),
      );
    }
  });

  it("copies borrowed objects unless -l, and never touches the lender", () => {
    const lender = Repo.standard();
    const repo = Repo.clone(lender.path, "--shared");
    repo.commit("four");
    upkeep(repo, "repack", "-adl");
    expect(idsIn(repo, repo.packFiles()[0])).toEqual(repo.reachable("main~..main"));
    upkeep(repo, "repack", "-ad");
    expect(looseCount(lender)).toBe(15);
    rmSync(lender.path, { recursive: true });
    rmSync(repo.file("objects/info/alternates"));
    expectGitAccepts(repo);
  });

  it("writes a bitmap for a bare repository, and a reverse index as Git's", async () => {
    const repo = Repo.clone(Repo.standard().path, "--bare");
    upkeep(repo, "repack", "-ad");
    expect(expectGitAccepts(repo).packFiles(".bitmap")).toHaveLength(1);
    await expectRoundTrip(repo);
    const [reverse] = repo.packFiles(".rev");
    const ours = readFileSync(reverse);
    rmSync(reverse);
    repo.git("index-pack", "--rev-index", repo.packFiles()[0]);
    expect(ours).toEqual(readFileSync(reverse));
  });

  it.each([["-b"], ["-A", "--cruft"], ["-a", "--geometric=2"], ["--geometric=1"], ["--max-pack-size=big"]])(
    "refuses %s %s",
    (...flags) => {
      expect(gitbale(["repack", ...flags, "-r", Repo.init().path]).status).toBe(2);
    },
  );
});

const patience = { timeout: 3_600_000 };

quickSample(it, [2, 10])("writes what Git accepts, for %i random histories", patience, async (runs) => {
  const ways = fc.constantFrom(
    (repository) => repack({ repository, all: true, delete: true, noReuse: true }),
    (repository) => repack({ repository, cruft: true, delete: true, writeMidx: true, writeBitmap: true }),
    (repository) => repack({ repository, geometric: 2, delete: true, writeMidx: true, writeBitmap: true }),
    (repository) => optimize({ repository, eager: true }),
  );
  const property = fc.asyncProperty(history, ways, async (plan, run) => {
    const { repo } = build(plan);
    const paths = ["a", "src", "src/lib/c", "src.c", "docs/x/y", "absent"];
    const facts = (...config) => [
      repo.refs(),
      repo.reachable("--all"),
      ...paths.map((path) =>
        repo
          .git(...config, "log", "--all", "--topo-order", "--full-history", "--format=%H", "--", path)
          .split("\n")
          .sort(),
      ),
    ];
    const before = facts("-c", "core.commitGraph=false");
    await run(repo.path);
    expect(expectGitAccepts(repo).packFiles(".bitmap").length).toBeGreaterThan(0);
    expect(facts()).toEqual(before);
  });
  await fc.assert(property, seeded(runs));
});
