import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { basename, dirname, relative } from "node:path";
import { buffer } from "node:stream/consumers";
import { describe, expect, it } from "vitest";
import { check, dump, verify } from "../../../src/index.js";
import { fileOf, flipByte, newPath, noise, prose, put, stateOf } from "../../support/files.js";
import { mirrorOf, Repo } from "../../support/git.js";
import { bin, dumped, expectRoundTrip, failure, gitbale, loaded } from "../../support/gitbale.js";
import { blob, commit, pack, refDelta, split, tree } from "../../support/packs.js";

function installPack(repo, entries) {
  repo.run(["index-pack", "--stdin"], pack(entries));
}

function expectEachObjectOnce(repo, bundle) {
  expect(split(bundle).count).toBe(repo.reachable("--all").length);
  expect(mirrorOf(bundle).fsck().refs()).toBe(repo.refs());
}

/** A repository with one pack for each of `count` commits. */
function manyPacks(count) {
  const repo = Repo.init("--bare");
  const script = Array.from({ length: count }, (_, i) => {
    const content = prose(20) + i;
    return `commit refs/heads/main\ncommitter T <t@example.com> ${1700000000 + i} +0000\ndata 0\nM 644 inline f\ndata ${content.length}\n${content}\n\ncheckpoint\n`;
  });
  repo.run(
    ["-c", "fastimport.unpackLimit=0", "-c", "core.fsync=none", "fast-import", "--quiet"],
    script.join(""),
  );
  expect(repo.packFiles()).toHaveLength(count);
  return repo;
}

describe("unusual objects", () => {
  it("keeps tags of every kind, gitlinks, notes and replace refs, and follows true parents", async () => {
    const repo = Repo.standard();
    repo.git("tag", "-a", "-m", "blob", "on-blob", repo.write("blob", "only a tag has this"));
    repo.git("tag", "-a", "-m", "tree", "on-tree", "main~:dir");
    repo.git("tag", "-a", "-m", "tag", "on-tag", "on-blob");
    repo.git("tag", "plain-blob", repo.write("blob", "only a ref has this"));
    repo.git("tag", "early", repo.write("tag", `object ${repo.id()}\ntype commit\ntag early\n\nno tagger\n`));
    repo.git("update-index", "--add", "--cacheinfo", `160000,${"1".repeat(40)},module`);
    repo.git("commit", "-q", "-m", "gitlink");
    repo.git("notes", "add", "-m", "a note");
    repo.git("replace", "--graft", "main~");
    const everything = repo.reachable("--all");
    put(repo.file("info/grafts"), `${repo.id()}\n`);
    expect((await expectRoundTrip(repo)).reachable("--all")).toEqual(everything);
    expect((await verify(await dumped(repo), { strict: true })).warnings).toEqual([]);
  });

  it("includes the empty tree, which Git knows without storing it", async () => {
    const repo = Repo.init();
    repo.git("update-ref", "refs/heads/main", repo.write("commit", commit(tree()).data));
    expect(split(await dumped(repo)).count).toBe(2);
    await expectRoundTrip(repo);
  });

  const file = blob("content");
  const folder = tree(["100644", "f", file]);
  it.each([
    ["zero-padded", tree(["040000", "d", folder])],
    ["unsorted", tree(["100644", "b", file], ["100644", "a", file])],
    ["unsorted", tree(["40000", "a", folder], ["100644", "a.c", file])],
    ["two entries", tree(["100644", "a", file], ["100644", "a.c", file], ["40000", "a", folder])],
    ["'.git'", tree(["40000", ".GIT", folder])],
    ["bad file mode", tree(["100600", "a", file])],
    ["bad date", folder, "Test <test@example.com> yesterday +0000"],
    ["bad date", folder, "Test <test@example.com> 1700000000 +051800"],
    ["e-mail", folder, "Test test@example.com 1700000000 +0000"],
  ])("keeps the bytes of objects that verify warns of: %s", async (warning, root, author) => {
    const repo = Repo.init();
    const tip = commit(root, [], author);
    for (const { type, data } of [file, folder, root, tip]) repo.write(type, data);
    repo.git("update-ref", "refs/heads/main", tip.id);
    const bundle = await dumped(repo);
    const flawed = author ? tip : root;
    expect((await loaded(bundle)).run(["cat-file", flawed.type, flawed.id])).toEqual(flawed.data);
    for (const { warnings } of [await verify(bundle), await check({ repository: repo.path })]) {
      expect(warnings).toEqual([expect.stringMatching(new RegExp(`${warning}.*${flawed.id}`))]);
    }
    expect(await failure(verify(bundle, { strict: true }), "DAMAGED")).toContain(flawed.id);
  });
});

describe("unusual storage", () => {
  it("reads a repository whose empty folders were dropped", async () => {
    for (const repo of [Repo.standard(), Repo.init()]) {
      repo.git("gc", "-q");
      const refs = repo.refs();
      spawnSync("find", [repo.gitDir, "-type", "d", "-empty", "-delete"]);
      expect(fs.existsSync(repo.file("refs"))).toBe(false);
      expect(mirrorOf(await dumped(repo)).refs()).toBe(refs);
    }
  });

  it("reads packs named loose-*", async () => {
    const repo = Repo.standard();
    repo.git("maintenance", "run", "--task=loose-objects");
    repo.git("prune-packed");
    expect(basename(repo.packFiles()[0])).toMatch(/^loose-/);
    await expectRoundTrip(repo);
  });

  it.each(["1", "2,64"])("reads an index of version %s", async (version) => {
    const repo = Repo.standard();
    repo.git("gc", "-q");
    fs.rmSync(repo.packFiles(".idx")[0]);
    repo.git("index-pack", `--index-version=${version}`, repo.packFiles()[0]);
    await expectRoundTrip(repo);
    await check({ repository: repo.path });
    flipByte(repo.packFiles()[0], -30);
    await failure(dumped(repo), "DAMAGED");
  });

  it("reads 300 packs with 100 file descriptors", { tags: "slow" }, () => {
    const repo = manyPacks(300);
    const limited = (...args) =>
      spawnSync("sh", [
        "-c",
        'ulimit -n 100 && exec "$@"',
        "sh",
        process.execPath,
        bin,
        ...args,
        "-r",
        repo.path,
      ]);
    const { stdout, stderr } = limited("dump");
    expect(String(stderr)).toBe("");
    expectEachObjectOnce(repo, stdout);
    expect(limited("check").status).toBe(0);
    expect(limited("load", "-i", fileOf(stdout)).status).toBe(0);
  });

  it("writes once what several packs hold, even as deltas on each other", async () => {
    const [a, b] = [blob(prose(30)), blob(prose(31))];
    const root = tree(["100644", "a", a], ["100644", "b", b]);
    const tip = commit(root);
    const repo = Repo.init();
    installPack(repo, [tip, root, refDelta(b, a), b]);
    installPack(repo, [root, a, refDelta(a, b)]);
    repo.write("blob", a.data);
    repo.git("update-ref", "refs/heads/main", tip.id);
    expectEachObjectOnce(repo, await dumped(repo));
  });

  it("finds a new base for a delta whose own is not in the bundle", async () => {
    const repo = Repo.standard();
    repo.git("branch", "old", "main~");
    repo.commit("largest", { story: prose(70) });
    repo.git("gc", "-q");
    const bundle = await dumped(repo, { refs: ["old"] });
    expect(mirrorOf(bundle).fsck().reachable("--all")).toEqual(repo.reachable("old"));
    expect(bundle.length).toBeLessThanOrEqual(repo.bundle("old").length * 1.02);
  });

  it("includes objects borrowed through nested and relative alternates", async () => {
    const first = Repo.standard();
    const second = Repo.clone(first.path, "--shared");
    second.commit("four");
    second.git("gc", "-q");
    const third = Repo.clone(second.path, "--shared");
    third.commit("five");
    put(
      third.file("objects/info/alternates"),
      `# borrowed\n${relative(third.file("objects"), second.file("objects"))}\n`,
    );
    put(first.file("objects/info/alternates"), `"${second.file("object\\163")}"\n`);
    await expectRoundTrip(third);
    expect((await check({ repository: third.path })).reachable).toBe(third.reachable("--all").length);
    fs.rmSync(first.path, { recursive: true });
    expect(await failure(dumped(third), "DAMAGED")).toContain("borrows objects from");
  });

  it("needs no scratch disk for packed objects", async () => {
    const repo = Repo.standard();
    repo.git("gc", "-q");
    const before = stateOf(repo.path);
    const readOnly = {
      ...fs,
      openSync: (path, flags) => fs.openSync(flags === "r" ? path : "/no/writing", flags),
    };
    expectEachObjectOnce(repo, await dumped(repo, { fs: readOnly }));
    expect(stateOf(repo.path)).toEqual(before);
  });
});

describe("damage", () => {
  function expectNamed(repo, id) {
    const old = fileOf("the old backup");
    const { status, err } = gitbale(["dump", "-r", repo.path, "-o", old]);
    expect({ status, err }).toEqual({ status: 4, err: expect.stringContaining(id) });
    expect(fs.readFileSync(old, "utf8")).toBe("the old backup");
    expect(fs.readdirSync(dirname(old))).toEqual([basename(old)]);
    return expect(failure(check({ repository: repo.path }), "DAMAGED")).resolves.toContain(id);
  }

  const kinds = [
    ["main:dir/one.txt", "main:dir/two.txt"],
    ["main:dir", "main~:dir"],
    ["main~", "main~2"],
  ];

  it.each(kinds)("names the loose %s that holds the bytes of %s", async (victim, other) => {
    const repo = Repo.standard();
    const id = repo.id(victim);
    put(repo.loosePath(id), fs.readFileSync(repo.loosePath(repo.id(other))));
    await expectNamed(repo, id);
  });

  it.each(kinds)("names the packed %s with a flipped byte", async (victim) => {
    const repo = Repo.standard();
    repo.git("gc", "-q");
    const id = repo.id(victim);
    const row = repo
      .git("verify-pack", "-v", repo.packFiles()[0])
      .split("\n")
      .find((line) => line.startsWith(id));
    const [, , , length, offset] = row.split(/ +/);
    flipByte(repo.packFiles()[0], Number(offset) + Number(length) - 6);
    await expectNamed(repo, id);
  });

  it.each([
    ["missing", (path) => fs.rmSync(path)],
    ["empty", (path) => put(path, "")],
    ["cut short", (path) => put(path, fs.readFileSync(path).subarray(0, -1))],
  ])("names a loose object that is %s", async (_, harm) => {
    const repo = Repo.standard();
    const id = repo.id("main:story");
    harm(repo.loosePath(id));
    await expectNamed(repo, id);
  });

  it("names a ref whose object is gone", async () => {
    const repo = Repo.standard();
    put(repo.file("refs/heads/lost"), `${"1".repeat(40)}\n`);
    await expectNamed(repo, "refs/heads/lost");
  });

  it.each([
    ["no index", (path) => fs.rmSync(path)],
    ["a damaged index", (path) => flipByte(path, 1100)],
  ])("names a pack with %s, and the command that mends it", async (_, harm) => {
    const repo = Repo.standard();
    repo.git("repack", "-aq");
    harm(repo.packFiles(".idx")[0]);
    const mend = new RegExp(`index-?pack ${repo.packFiles()[0]}`);
    expect((await dump({ repository: repo.path }).resume().result).warnings).toEqual([
      expect.stringMatching(mend),
    ]);
    fs.rmSync(repo.loosePath(repo.id()));
    expect(await failure(dumped(repo), "DAMAGED")).toMatch(mend);
  });

  it("lets check pass unreachable objects with dangling links, but not unreachable damage", async () => {
    const repo = Repo.standard();
    const orphan = repo.write("commit", commit(tree(["100644", "gone", blob("gone")])).data);
    expect(await check({ repository: repo.path })).toMatchObject({ objects: 16, reachable: 15 });
    flipByte(repo.loosePath(orphan), 20);
    expect(await failure(check({ repository: repo.path }), "DAMAGED")).toContain(orphan);
  });
});

describe("incomplete clones", () => {
  it("refuses a shallow clone, but not an increment that lies above its cut", async () => {
    const origin = Repo.standard();
    const shallow = Repo.clone(`file://${origin.path}`, "--depth=1");
    expect(await failure(dumped(shallow), "REFUSED")).toMatch(/shallow clone.*--unshallow/);
    shallow.commit("four");
    await verify(await dumped(shallow, { exclude: [origin.id()] }), { repository: origin.path });
    expect((await check({ repository: shallow.path })).warnings).toEqual([
      expect.stringContaining("shallow"),
    ]);
  });

  it("refuses a partial clone unless the filter covers its gaps", async () => {
    const origin = Repo.standard();
    origin.git("config", "uploadpack.allowFilter", "true");
    const partial = Repo.clone(`file://${origin.path}`, "--bare", "--filter=blob:limit=1k");
    for (const filter of [undefined, "blob:limit=4k"]) {
      expect(await failure(dumped(partial, { filter }), "REFUSED")).toMatch(/partial clone.*--filter/s);
    }
    for (const filter of ["blob:none", "blob:limit=1k", "blob:limit=100"]) {
      expect(split(await dumped(partial, { filter })).count).toBe(
        origin.reachable("--all", `--filter=${filter}`).length,
      );
    }
    expect((await check({ repository: partial.path })).warnings).toEqual([
      expect.stringContaining("partial"),
    ]);
  });
});

describe("while Git works", { tags: "slow" }, () => {
  /** Dumps, running `interfere` just before the file system's call number `when`. Returns nothing if there are fewer. */
  async function dumpInterfered(repo, when, interfere) {
    let calls = 0;
    const watched = { ...fs };
    for (const name of ["openSync", "readdirSync"]) {
      watched[name] = (...args) => {
        if (++calls === when) interfere();
        return fs[name](...args);
      };
    }
    const outcome = await buffer(dump({ repository: repo.path, fs: watched })).catch((error) => error);
    return calls >= when ? outcome : undefined;
  }

  function copyOf(repo) {
    const copy = new Repo(newPath());
    fs.cpSync(repo.path, copy.path, { recursive: true });
    return copy;
  }

  it.each([
    ["loose objects", () => Repo.standard(), 3],
    ["more packs than stay open", () => manyPacks(30), 23],
  ])("survives git gc at any moment, with %s", async (_, make, stride) => {
    const original = make();
    let when = 1;
    for (; ; when += stride) {
      const repo = copyOf(original);
      const bundle = await dumpInterfered(repo, when, () => repo.git("gc", "-q", "--prune=now"));
      if (!bundle) break;
      expect(bundle, `call ${when}`).toBeInstanceOf(Buffer);
      expect((await verify(bundle)).bundles[0].refs).toContainEqual({
        name: "refs/heads/main",
        id: original.id("main"),
      });
    }
    expect(when).toBeGreaterThan(60);
  });

  it("gives a sound bundle, or says to try again, if a branch is deleted and pruned", async () => {
    const original = Repo.standard();
    original.git("checkout", "-q", "-b", "side");
    original.commit("side");
    original.git("checkout", "-q", "main");
    const outcomes = new Set();
    for (let when = 1; ; when += 4) {
      const repo = copyOf(original);
      const outcome = await dumpInterfered(repo, when, () => {
        repo.git("branch", "-q", "-D", "side");
        fs.rmSync(repo.file("logs"), { recursive: true });
        repo.git("gc", "-q", "--prune=now");
      });
      if (!outcome) break;
      outcomes.add(outcome.code ?? (await verify(outcome)).bundles[0].refs.length);
    }
    expect([...outcomes].filter((outcome) => ![2, 3, "CHANGED"].includes(outcome))).toEqual([]);
    expect(outcomes).toContain(2);
  });
});

it("streams with back-pressure", async () => {
  const repo = Repo.init();
  repo.git("config", "core.compression", "0");
  repo.commit(
    "large",
    Object.fromEntries(Array.from({ length: 40 }, (_, i) => [`f${i}`, noise(2 ** 20, i)])),
  );
  repo.git("repack", "-adq", "--window=0");
  let read = 0;
  const readSync = (...args) => {
    const length = fs.readSync(...args);
    read += length;
    return length;
  };
  const stream = dump({ repository: repo.path, fs: { ...fs, readSync } });
  for (let last = -1; read !== last; await new Promise((resolve) => setTimeout(resolve, 200))) last = read;
  expect(read).toBeLessThan(15 * 2 ** 20);
  expect((await buffer(stream)).length).toBeGreaterThan(40 * 2 ** 20);
});

it("never depends on an excluded commit that is not a prerequisite", async () => {
  const root = tree(["100644", "f", blob("f")]);
  const first = commit(root);
  const [kept, excluded] = ["A", "B"].map((name) =>
    commit(root, [first], `${name} <t@example.com> 1700000000 +0000`),
  );
  const repo = Repo.init();
  installPack(repo, [excluded, refDelta(excluded, kept), first, root, blob("f")]);
  repo.git("update-ref", "refs/heads/main", first.id);
  const full = await dumped(repo);
  repo.git("update-ref", "refs/heads/main", kept.id);
  expect((await verify([full, await dumped(repo, { exclude: [excluded.id] })])).objects).toBe(4);
});
