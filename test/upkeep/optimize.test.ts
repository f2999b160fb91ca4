import { existsSync, mkdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { SHA1 } from "../../src/base/bytes/hash.js";
import { withChecksum, words } from "../../src/format/lookup/chunk-file.js";
import { decide } from "../../src/upkeep/decision.js";
import { optimize } from "../../src/upkeep/optimize.js";
import { newPath, put, stateOf } from "../support/files.js";
import { mirrorOf, Repo, reftableGit } from "../support/git.js";
import { dumped } from "../support/gitbale.js";
import { blob, pack, tree } from "../support/packs.js";
import { backedUpAndRestored } from "../support/stores.js";
import { age, DAY, expectGitAccepts, looseCount, storedIds, upkeep } from "../support/upkeep.js";

const actionsOn = async (repo, options = {}) =>
  (await optimize({ repository: repo.path, ...options })).steps.map(({ action }) => action);

describe("the decision", () => {
  const tidy = {
    staleFiles: [],
    packs: 1,
    packedBytes: 2 ** 20,
    packsOutsideIndex: 0,
    looseObjects: 1024,
    expiredLooseObjects: 1024,
    daysSinceFullRepack: 9,
    hasAlternates: false,
    alternatesChanged: false,
    lendsObjects: false,
    hasPreciousObjects: false,
    mayPackRefs: true,
    looseRefs: 15,
    packedRefsBytes: 0,
    reftables: 0,
    commitGraph: "current",
  };

  it.each([
    [{}, ""],
    [{ packs: 2 }, "repack-full replace-commit-graph"],
    [{ packs: 2, daysSinceFullRepack: 4.9 }, ""],
    [{ alternatesChanged: true, looseObjects: 5000 }, "repack-full replace-commit-graph"],
    [{ packs: 2, lendsObjects: true, expiredLooseObjects: 5000 }, "repack-keep-unreachable"],
    [{ packsOutsideIndex: null }, "repack-geometric"],
    [{ packsOutsideIndex: 2 }, ""],
    [{ packsOutsideIndex: 3, looseObjects: 5000 }, "repack-geometric"],
    [{ packsOutsideIndex: 11, packedBytes: 2 ** 30 }, ""],
    [{ packsOutsideIndex: 12, packedBytes: 2 ** 30 }, "repack-geometric"],
    [{ looseObjects: 1025 }, "repack-loose"],
    [{ expiredLooseObjects: 1025 }, "prune replace-commit-graph"],
    [{ looseRefs: 16 }, "pack-refs"],
    [{ looseRefs: 65, packedRefsBytes: 1e6 }, ""],
    [{ looseRefs: 66, packedRefsBytes: 1e6 }, "pack-refs"],
    [{ reftables: 5 }, "compact-reftables"],
    [{ commitGraph: "behind" }, "append-commit-graph"],
    [{ commitGraph: "unfit" }, "replace-commit-graph"],
    [{ packs: 2, expiredLooseObjects: 5000, hasPreciousObjects: true }, ""],
  ])("for %j is %j", (changes, expected) => {
    expect(
      decide({ ...tidy, ...changes }, false)
        .map(({ action }) => action)
        .join(" "),
    ).toBe(expected);
  });

  it("is everything when eager", () => {
    expect(decide(tidy, true).map(({ action }) => action)).toEqual([
      "repack-full",
      "prune",
      "pack-refs",
      "replace-commit-graph",
    ]);
  });
});

it("says why, changes nothing with -n, and then finds nothing due", () => {
  for (const repo of [Repo.standard(), Repo.standard("--object-format=sha256")]) {
    const before = stateOf(repo.path);
    const plan = "repack-geometric: there is no multi-pack index\nappend-commit-graph: there is none\n";
    expect([upkeep(repo, "optimize", "-n"), stateOf(repo.path)]).toEqual([plan, before]);
    expect([upkeep(repo, "optimize"), upkeep(repo, "optimize")]).toEqual([plan, "Nothing is due.\n"]);
    expect(expectGitAccepts(repo).packFiles(".bitmap")).toHaveLength(1);
  }
  expect(upkeep(Repo.init(), "optimize", "--eager")).toContain("pack-refs");
});

describe("stale files", () => {
  it.each([
    ["config.lock", "", 900],
    ["HEAD.lock", "", 900],
    ["refs/heads/main.lock", "", 3600],
    ["packed-refs.lock", "", 3600],
    ["objects/pack/tmp_pack_abc", "", DAY],
    ["objects/ab/tmp_obj_abc", "", DAY],
    ["refs/heads/empty", "", DAY],
    ["refs/heads/hollow/", undefined, DAY],
    ["objects/tmp_objdir-incoming-abc/", undefined, 3 * DAY],
    ["objects/pack/pack-1.keep", "receive-pack 12 on host\n", 7 * DAY],
    ["objects/pack/pack-1.keep", "gitbale load 12\n", 7 * DAY],
    ["worktrees/gone/", undefined, 92 * DAY + 3600],
  ])("removes %s only when it is old enough", async (name, content, seconds) => {
    const repo = Repo.standard();
    await optimize({ repository: repo.path });
    const path = repo.file(name);
    if (name.startsWith("worktrees")) {
      const linked = newPath("gone");
      repo.git("worktree", "add", "-q", "--detach", linked);
      rmSync(linked, { recursive: true });
    } else if (content === undefined) mkdirSync(path);
    else put(path, content);
    for (const [offset, survives] of [
      [-60, true],
      [60, false],
    ]) {
      age(path, seconds + offset);
      await optimize({ repository: repo.path }).catch((error) =>
        expect([name, survives, error.code]).toEqual(["refs/heads/empty", true, "DAMAGED"]),
      );
      expect(existsSync(path)).toBe(survives);
    }
  });

  it("leaves lost work trees to Git if the user has set their expiry", async () => {
    const repo = Repo.standard();
    const moved = newPath("moved");
    repo.git("worktree", "add", "-q", "--detach", moved);
    repo.git("config", "gc.worktreePruneExpire", "never");
    rmSync(moved, { recursive: true });
    age(repo.gitDir, 999 * DAY);
    expect(await actionsOn(repo, { dryRun: true })).not.toContain("remove-stale-files");
  });

  it("spares a lock whose Git is known to run", async () => {
    const repo = Repo.standard();
    put(repo.file("refs/heads/main.lock"), "");
    put(repo.file("refs/heads/main~pid.lock"), `pid ${process.pid}\n`);
    age(repo.gitDir, DAY);
    expect(await actionsOn(repo, { dryRun: true })).not.toContain("remove-stale-files");
  });

  it("never takes the user's files, nor a lock that Git may hold for long", async () => {
    const repo = Repo.standard();
    const [present, locked] = [newPath("present"), newPath("locked")];
    repo.git("worktree", "add", "-q", "--detach", present);
    repo.git("worktree", "add", "-q", "--detach", "--lock", locked);
    rmSync(locked, { recursive: true });
    for (const name of [
      "info/attributes",
      "objects/pack/pack-1.keep",
      "index.lock",
      "shallow.lock",
      "objects/maintenance.lock",
      "objects/pack/multi-pack-index.lock",
    ])
      put(repo.file(name), "");
    age(repo.gitDir, 999 * DAY);
    expect(await actionsOn(repo, { dryRun: true })).not.toContain("remove-stale-files");
  });
});

it("packs loose objects once there are many, and prunes by the grace period", async () => {
  const repo = Repo.standard();
  await optimize({ repository: repo.path });
  repo.run(
    ["-c", "core.fsync=none", "unpack-objects"],
    pack(Array.from({ length: 1025 }, (_, i) => blob(`${i}`))),
  );
  expect([await actionsOn(repo), looseCount(repo), storedIds(repo).length]).toEqual([
    ["repack-loose"],
    0,
    1040,
  ]);
  age(repo.file("objects/pack"), 3 * DAY);
  const loose = age(repo.loosePath(repo.write("blob", "loose")), 3 * DAY);
  await optimize({ repository: repo.path, eager: true, grace: "2d" });
  expect([storedIds(expectGitAccepts(repo)).length, existsSync(loose)]).toEqual([15, false]);
});

it("repacks in full when the alternates change, and then writes no bitmap", async () => {
  const repo = Repo.standard();
  await optimize({ repository: repo.path });
  put(repo.file("objects/info/alternates"), `${Repo.standard().file("objects")}\n`);
  expect([(await actionsOn(repo))[0], await actionsOn(repo), repo.packFiles(".bitmap")]).toEqual([
    "repack-full",
    [],
    [],
  ]);
  expectGitAccepts(repo);
});

it("packs refs as Git does", async () => {
  const repo = Repo.standard();
  for (let i = 0; i < 16; i++) repo.git("tag", "-a", "-m", "tag", `team/v${i}`);
  repo.git("symbolic-ref", "refs/heads/alias", "refs/heads/main");
  const refs = repo.git("show-ref", "-d");
  expect(await actionsOn(repo)).toContain("pack-refs");
  const ours = readFileSync(repo.file("packed-refs"), "utf8");
  expect([
    repo.git("show-ref", "-d"),
    existsSync(repo.file("refs/tags/team")),
    existsSync(repo.file("refs/tags")),
  ]).toEqual([refs, false, true]);
  repo.git("pack-refs", "--all");
  expect(ours).toBe(readFileSync(repo.file("packed-refs"), "utf8"));
});

it.each(["sha1", "sha256"])("compacts reftables with %s, logs and all", { tags: "slow" }, async (hash) => {
  const repo = Repo.fixture(`reftable-${hash}`);
  const facts = async () => [
    mirrorOf(await dumped(repo)).refs(),
    new Repo((await backedUpAndRestored(repo, { objectsOnly: true })).path).git("reflog", "--all"),
  ];
  const before = await facts();
  expect(await actionsOn(repo)).toContain("compact-reftables");
  expect([await facts(), readFileSync(repo.file("reftable/tables.list"), "utf8").split("\n").length]).toEqual(
    [before, 2],
  );
  if (reftableGit) expect(expectGitAccepts(repo).git("stash", "list").split("\n")).toHaveLength(2);
});

it("follows what the user has told git gc to leave alone", async () => {
  const repo = Repo.standard();
  const inBigPack = repo.write("blob", "old");
  repo.run(["pack-objects", "-q", repo.file("objects/pack/pack")], `${inBigPack}\n`);
  const [big] = repo.packFiles();
  age(repo.file("objects"), 30 * DAY);
  const settings = {
    packRefs: "false",
    writeCommitGraph: "false",
    cruftPacks: "false",
    bigPackThreshold: "0x10",
  };
  for (const [name, value] of Object.entries(settings)) repo.git("config", `gc.${name}`, value);
  const recent = repo.write("blob", "recent");
  expect(await actionsOn(repo, { eager: true })).toEqual(["repack-full", "prune"]);
  expect([big, repo.loosePath(recent), repo.file("refs/heads/main")].map(existsSync)).toEqual([
    true,
    true,
    true,
  ]);
});

it("leaves a pack that holds an object twice out of the multi-pack index, and takes in one of any name", async () => {
  const repo = Repo.standard();
  const blobs = Array.from({ length: 99 }, (_, i) => blob(`${i}`));
  repo.run(["index-pack", "--stdin"], pack(Array.from({ length: 300 }, (_, i) => blob(`other ${i}`))));
  for (const path of [...repo.packFiles(), ...repo.packFiles(".idx")])
    renameSync(path, Buffer.from(path.replace(/pack-\w+/, "caf\xe9"), "latin1"));
  repo.run(["index-pack", "--stdin"], pack([...blobs, blobs[0]]));
  upkeep(repo, "repack", "--write-midx", "-b");
  expect([repo.git("multi-pack-index", "verify"), repo.packFiles(".bitmap")]).toEqual(["", []]);
});

describe("the commit-graph", () => {
  const layersOf = (repo) =>
    readFileSync(repo.file("objects/info/commit-graphs/commit-graph-chain"), "utf8").trim().split("\n");

  it("is byte for byte Git's own, octopus merges and large commits included", async () => {
    const repo = Repo.standard();
    const sides = ["a", "b", "c"].map((name) =>
      repo.git("commit-tree", "-m", name, "-p", "HEAD", "HEAD~^{tree}"),
    );
    repo.git(
      "reset",
      "-q",
      "--hard",
      repo.git("commit-tree", "-m", "octopus", ...sides.flatMap((id) => ["-p", id]), "HEAD^{tree}"),
    );
    repo.commit("many", Object.fromEntries(Array.from({ length: 600 }, (_, i) => [`many/${i}`, ""])));
    repo.commit("none", {});
    await optimize({ repository: repo.path });
    const ours = layersOf(repo);
    rmSync(repo.file("objects/info/commit-graphs"), { recursive: true });
    repo.git("commit-graph", "write", "--reachable", "--changed-paths", "--split");
    expect(ours).toEqual(layersOf(repo));
  });

  const commitBy = (repo, lines) => {
    const id = repo.write("commit", `tree ${repo.id("HEAD^{tree}")}\nparent ${repo.id()}\n${lines}`);
    put(repo.file("refs/heads/main"), `${id}\n`);
    return id;
  };
  const committer = (rest) => `author A <a@b> 1 +0000\ncommitter ${rest}\n\nodd\n`;

  it.skipIf(!reftableGit)("is byte for byte a new Git's for odd identities and huge dates", async () => {
    const repo = new Repo(Repo.standard().path, reftableGit);
    const odd = [
      ...[
        "A <<a@b>> 1800000000 +0000",
        "A <a@b>  \t1800000001 +0000",
        "A <a@b>1800000002+0100",
        "A <a@b> 007 +0000",
      ],
      ...[
        "A a@b 1800000003 +0000",
        "A <a@b> +1800000004 +0000",
        "A <a@b> ",
        "A <a@b> -0 +0000",
        "A <a@b> 1 > x",
      ],
      ...[2n ** 31n, 2n ** 34n - 1n, 1701000000000n, 5n, 2n ** 53n + 1n, 0n, 2n ** 62n + 3n].map(
        (time) => `A <a@b> ${time} +0000`,
      ),
    ];
    commitBy(repo, "committer A <a@b> 1800000000 +0000\ncommitter A <a@b> 1800000000 +0000\n\n");
    commitBy(repo, "author A <a@b> 1 +0000\ncommitter A <a@b> 1800000000 +0000");
    for (const rest of odd) commitBy(repo, committer(rest));
    await optimize({ repository: repo.path });
    const ours = layersOf(repo);
    rmSync(repo.file("objects/info/commit-graphs"), { recursive: true });
    repo.git("commit-graph", "write", "--reachable", "--changed-paths", "--split");
    expect(ours).toEqual(layersOf(repo));
  });

  it.each(["1701000000000", "9007199254740993", "-5", "99999999999999999999999"])(
    "does not change Git's answers after a date of %s",
    async (time) => {
      const repo = Repo.standard();
      await optimize({ repository: repo.path });
      const ids = [repo.id(), commitBy(repo, committer(`A <a@b> ${time} +0000`)), repo.commit("after")];
      await optimize({ repository: repo.path });
      const last = repo.commit("last");
      for (const id of ids)
        expect([repo.git("merge-base", id, last), repo.git("branch", "--contains", id)]).toEqual([
          id,
          "* main",
        ]);
    },
  );

  it.each([
    ["a folder of an odd mode", (file) => tree(["42755", "d", tree(["100644", "f", file])])],
    ["a slash in a name", (file) => tree(["100644", "d/f", file])],
  ])("does not hide changes behind %s", async (_, rootWith) => {
    const repo = Repo.init();
    for (const text of ["a", "b", "c"]) {
      const file = blob(text);
      for (const [type, { data }] of [
        ["blob", file],
        ["tree", tree(["100644", "f", file])],
      ])
        repo.write(type, data);
      const parent = text === "a" ? [] : ["-p", "main"];
      repo.git(
        "update-ref",
        "refs/heads/main",
        repo.git("commit-tree", "-m", text, ...parent, repo.write("tree", rootWith(file).data)),
      );
    }
    const before = repo.git("log", "--format=%s", "--", "d/f");
    await optimize({ repository: repo.path });
    expect([before, repo.git("log", "--format=%s", "--", "d/f")]).toEqual(["c\nb\na", "c\nb\na"]);
  });

  it("does not build on a layer with a wrong date", async () => {
    const repo = Repo.standard();
    await optimize({ repository: repo.path });
    const path = repo.file(`objects/info/commit-graphs/graph-${layersOf(repo)[0]}.graph`);
    const layer = readFileSync(path).subarray(0, -20);
    const time = Number(repo.git("log", "-1", "--format=%ct"));
    layer.fill(0, ...[0, 4].map((more) => layer.indexOf(words([time])) + more));
    const wrong = withChecksum([layer], SHA1);
    put(path.replace(/-\w+\.graph$/, `-${wrong.toString("hex", layer.length)}.graph`), wrong);
    put(
      repo.file("objects/info/commit-graphs/commit-graph-chain"),
      `${wrong.toString("hex", layer.length)}\n`,
    );
    repo.commit("four");
    expect(await actionsOn(repo)).toContain("append-commit-graph");
    expect([layersOf(repo).length, repo.git("commit-graph", "verify")]).toEqual([1, ""]);
  });

  it("grows by layers that merge, and finds paths of any bytes", async () => {
    const repo = Repo.standard();
    for (let i = 0; i < 6; i++) repo.commit(`more${i}`);
    repo.git("config", "repack.writeBitmaps", "false");
    repo.git("commit-graph", "write", "--reachable");
    const heights = [];
    for (const path of ["a", "日本/語", "b", "c", "dir/é"]) {
      repo.commit("change", { [path]: "text" });
      await optimize({ repository: repo.path });
      heights.push(layersOf(expectGitAccepts(repo)).length);
      expect(repo.git("log", "--format=%H", "--", path)).toBe(repo.id());
    }
    expect([heights, existsSync(repo.file("objects/info/commit-graph"))]).toEqual([[1, 2, 2, 3, 2], false]);
  });
});

it("writes no commit-graph beside replace refs, as git gc writes none", async () => {
  const repo = Repo.standard();
  repo.git("replace", "--graft", "main");
  const actions = async () =>
    (await optimize({ repository: repo.path, eager: true })).steps.map(({ action }) => action);
  expect(await actions()).not.toContain("replace-commit-graph");
  repo.git("config", "core.useReplaceRefs", "false");
  expect(await actions()).toContain("replace-commit-graph");
});
