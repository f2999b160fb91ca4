import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { dump, verify } from "../../../src/index.js";
import { fileOf, prose, put } from "../../support/files.js";
import { mirrorOf, Repo } from "../../support/git.js";
import { dumped, expectRoundTrip, failure, loaded } from "../../support/gitbale.js";
import { split } from "../../support/packs.js";
import { resident } from "../../support/resident.js";

describe("HEAD", () => {
  it.each(["main", "aaa", "zzz"])("comes back as %s among branches at one commit", async (branch) => {
    const repo = Repo.standard();
    repo.git("branch", "aaa");
    repo.git("branch", "zzz");
    repo.git("checkout", "-q", branch);
    const bundle = await dumped(repo);
    expect(split(bundle).names.at(-1)).toBe(`refs/heads/${branch}`);
    for (const copy of [await loaded(bundle), mirrorOf(bundle)])
      expect(copy.git("symbolic-ref", "HEAD")).toBe(`refs/heads/${branch}`);
  });

  it("comes back as main from Git's bundle too", async () => {
    const repo = Repo.standard();
    repo.git("branch", "aaa");
    repo.git("branch", "zzz");
    expect((await loaded(repo.bundle())).git("symbolic-ref", "HEAD")).toBe("refs/heads/main");
  });

  it("may be detached at a commit that no branch has", async () => {
    const repo = Repo.standard();
    repo.git("checkout", "-q", "--detach");
    const tip = repo.commit("adrift");
    const copy = await expectRoundTrip(repo);
    expect(readFileSync(copy.file("HEAD"), "utf8")).toBe(`${tip}\n`);
  });

  it("may be unborn beside other branches", async () => {
    const repo = Repo.standard();
    repo.git("checkout", "-q", "--orphan", "fresh");
    expect(split(await dumped(repo)).names).toEqual(["refs/heads/main"]);
    expect((await expectRoundTrip(repo)).id()).toBe(repo.id("main"));
  });

  it("may be a symbolic link", async () => {
    const repo = Repo.standard();
    repo.git("-c", "core.preferSymlinkRefs=true", "checkout", "-q", "-b", "linked");
    expect((await expectRoundTrip(repo)).git("symbolic-ref", "HEAD")).toBe("refs/heads/linked");
  });

  it.each(["sha1", "sha256"])("is all that a %s repository with no commits has", async (hash) => {
    const { status, bytes } = resident(["dump", "-r", Repo.init(`--object-format=${hash}`).path]);
    expect(status).toBe(0);
    expect((await verify(bytes)).bundles).toMatchObject([{ hash, refs: [], objects: 0 }]);
    expect(mirrorOf(bytes).refs()).toBe("");
    expect((await loaded(bytes)).fsck().git("rev-parse", "--show-object-format")).toBe(hash);
  });
});

describe("selection", () => {
  const repo = Repo.standard();
  for (const name of ["v1", "team/a", "team/b", "teammate", "1.10", "help", "true"])
    repo.git("branch", name, "main~");
  repo.git("tag", "-a", "-m", "first", "v1", "main~2");
  const namesOf = async (options) =>
    split(await dumped(repo, options)).names.map((name) => name.replace("refs/", ""));

  it.each([
    [["main", "refs/heads/main", "heads/main"], ["heads/main"]],
    [["v1"], ["tags/v1"]],
    [
      ["heads/v1", "tags/v1", "v1"],
      ["heads/v1", "tags/v1"],
    ],
    [["refs/heads/team"], ["heads/team/a", "heads/team/b"]],
    [["refs/heads/team/"], ["heads/team/a", "heads/team/b"]],
    [["refs/heads/team*"], ["heads/team/a", "heads/team/b", "heads/teammate"]],
    [
      ["*/b", "refs/tags"],
      ["heads/team/b", "tags/v1"],
    ],
    [["HEAD"], ["HEAD"]],
  ])("%j gives %j", async (refs, expected) => {
    expect(await namesOf({ refs })).toEqual(expected);
  });

  it.each(["1.10", "help", "true"])("takes the argument %s for a name", (name) => {
    expect(split(resident(["dump", "-r", repo.path, "-q", name]).bytes).names).toEqual([
      `refs/heads/${name}`,
    ]);
  });

  it.each(["refs", "exclude", "omit"])("names what matches nothing in %s", async (option) => {
    expect(await failure(dumped(repo, { [option]: ["refs/heads/tea"] }), "NOT_FOUND")).toContain(
      "'refs/heads/tea'",
    );
  });

  it("excludes a ref that is both named and excluded", async () => {
    const { names, prerequisites, count } = split(
      await dumped(repo, { refs: ["main", "team/a"], exclude: ["team/a"] }),
    );
    expect({ names, prerequisites }).toEqual({
      names: ["refs/heads/main"],
      prerequisites: [repo.id("main~")],
    });
    expect(count).toBe(repo.reachable("main", "^main~").length);
  });

  it("excludes by a whole or short commit id, and takes one value for each -x", () => {
    for (const id of [repo.id("main~2"), repo.id("main~2").slice(0, 7).toUpperCase()]) {
      const { lines } = split(resident(["dump", "-r", repo.path, "-x", id, "main"]).bytes);
      expect(lines).toEqual([`-${repo.id("main~2")} one`, `${repo.id()} refs/heads/main`]);
    }
  });

  it("omits refs without prerequisites, and HEAD with its branch", async () => {
    const bundle = await dumped(repo, { omit: ["main", "refs/tags"] });
    expect(split(bundle).prerequisites).toEqual([]);
    expect(mirrorOf(bundle).reachable("--all")).toEqual(repo.reachable("main~"));
  });
});

describe("increments", () => {
  it("keep every ref when nothing has changed", async () => {
    const repo = Repo.standard();
    const full = await dumped(repo);
    const increment = await dumped(repo, { since: [fileOf(full)] });
    expect(split(increment)).toMatchObject({
      names: split(full).names,
      prerequisites: [repo.id()],
      count: 0,
    });
    await verify([full, increment]);
  });

  it("keep a new branch or tag at an old commit", async () => {
    const repo = Repo.standard();
    const full = await dumped(repo);
    repo.git("branch", "old", "main~2");
    repo.git("tag", "-a", "-m", "late", "late", "main~");
    const increment = await dumped(repo, { since: [full] });
    expect(split(increment).prerequisites.sort()).toEqual(repo.git("rev-list", "main").split("\n").sort());
    const copy = mirrorOf(full);
    copy.git("fetch", fileOf(increment), "refs/*:refs/*");
    expect(copy.fsck().refs()).toBe(repo.refs());
  });

  it("skip ids that the repository has lost", async () => {
    const repo = Repo.standard();
    const full = await dumped(repo);
    repo.git("commit", "-q", "--amend", "-m", "reworded");
    repo.git("reflog", "expire", "--expire=now", "--all");
    repo.git("gc", "-q", "--prune=now");
    expect(split(await dumped(repo, { since: [full] })).prerequisites).toEqual([]);
  });

  it.each(["loose", "packed"])("are thin from %s objects", async (storage) => {
    const repo = Repo.standard();
    const before = repo.id();
    repo.commit("four");
    if (storage === "packed") repo.git("gc", "-q");
    const increment = await dumped(repo, { exclude: [before] });
    expect(increment.length).toBeLessThanOrEqual(repo.bundle("HEAD", "main", `^${before}`).length * 1.02);
    expect(() => Repo.init().run(["index-pack", "--stdin"], split(increment).pack)).toThrow(
      /unresolved delta/,
    );
  });
});

describe("awkward refs", () => {
  it.each(["loose", "packed"])("keeps the bytes of %s names", async (storage) => {
    const repo = Repo.standard();
    const names = [
      Buffer.from("caf\xe9", "latin1"),
      Buffer.from("日本語"),
      Buffer.from("end\u00a0"),
      Buffer.from("😀"),
      Buffer.from("\uff21"),
      Buffer.from("\xff/\xfe", "latin1"),
    ];
    const lines = names.map((name) =>
      Buffer.concat([Buffer.from("create refs/heads/"), name, Buffer.from(` ${repo.id()}\n`)]),
    );
    repo.run(["update-ref", "--stdin"], Buffer.concat(lines));
    repo.git("checkout", "-q", "end\u00a0");
    if (storage === "packed") repo.git("pack-refs", "--all");
    const copy = await expectRoundTrip(repo);
    expect(readFileSync(copy.file("HEAD"), "utf8")).toBe("ref: refs/heads/end\u00a0\n");
    // Git looks a packed ref up by bisection, so this needs the order of bytes.
    const asked = Buffer.concat(names.flatMap((name) => [name, Buffer.from("\n")]));
    expect(String(copy.run(["cat-file", "--batch-check=%(objectname)"], asked))).toBe(
      `${repo.id()}\n`.repeat(names.length),
    );
    expect(resident(["load", "-l", fileOf(await dumped(repo))]).bytes.includes(names[0])).toBe(true);
  });

  it.each(["", "# pack-refs with: peeled fully-peeled sorted \n"])(
    "reads all of a disordered packed-refs after %j",
    async (header) => {
      const repo = Repo.standard();
      put(
        repo.file("packed-refs"),
        `${header}${["tags/z", "heads/m", "heads/a"].map((name) => `${repo.id()} refs/${name}\n`).join("")}`,
      );
      expect(split(await dumped(repo)).names).toEqual([
        "HEAD",
        "refs/heads/a",
        "refs/heads/m",
        "refs/heads/main",
        "refs/tags/z",
      ]);
    },
  );

  it.each([
    ["refs/desktop.ini", () => "[.ShellClassInfo]\r\n"],
    ["refs/heads/main 2", (repo) => `${repo.id()}\n`],
    ["refs/heads/empty", () => ""],
    ["refs/heads/zeroed", () => "\0".repeat(41)],
    ["refs/heads/on-a-tree", (repo) => `${repo.id("HEAD^{tree}")}\n`, 4],
    ["packed-refs", (repo) => `${repo.id()} refs/heads/cut-sho`],
  ])("names %s, saves the rest and exits 3", (name, content, checkStatus = 3) => {
    const repo = Repo.standard();
    const refs = repo.refs();
    put(repo.file(name), content(repo));
    const { status, err, bytes } = resident(["dump", "-r", repo.path]);
    expect({ status, err }).toEqual({ status: 3, err: expect.stringContaining(name) });
    expect(mirrorOf(bytes).refs()).toBe(refs);
    expect(resident(["check", "-r", repo.path]).status).toBe(checkStatus);
  });

  it("is not troubled by a broken ref outside the selection, a lock or an empty folder", async () => {
    const repo = Repo.standard();
    put(repo.file("refs/tags/empty"), "");
    put(repo.file("refs/heads/main.lock"), "");
    mkdirSync(repo.file("refs/heads/hollow"));
    expect((await dump({ repository: repo.path, refs: ["refs/heads"] }).resume().result).skipped).toEqual([]);
  });

  it("does not pass off the packed value under a broken loose ref", async () => {
    const repo = Repo.standard();
    repo.git("branch", "side");
    repo.git("pack-refs", "--all");
    put(repo.file("refs/heads/side"), "");
    const { refs, skipped } = await dump({ repository: repo.path }).resume().result;
    expect(refs.map(({ name }) => name)).toEqual(["HEAD", "refs/heads/main"]);
    expect(skipped).toEqual([{ name: "refs/heads/side", reason: "the file is empty" }]);
  });

  it("resolves symbolic refs, and warns of those that lead nowhere", async () => {
    const repo = Repo.standard();
    repo.git("symbolic-ref", "refs/remotes/origin/HEAD", "refs/remotes/origin/gone");
    repo.git("symbolic-ref", "refs/heads/alias", "refs/heads/main");
    put(repo.file("refs/heads/loop"), "ref: refs/heads/loop\n");
    const links = { dangling: "nowhere", self: "self", up: ".." };
    for (const [name, target] of Object.entries(links)) symlinkSync(target, repo.file(`refs/heads/${name}`));
    const { refs, warnings, skipped } = await dump({ repository: repo.path }).resume().result;
    expect(refs).toContainEqual({ name: "refs/heads/alias", id: repo.id() });
    expect(warnings).toEqual([
      expect.stringContaining("refs/heads/loop"),
      expect.stringContaining("refs/remotes/origin/HEAD"),
    ]);
    expect(skipped).toMatchObject(Object.keys(links).map((name) => ({ name: `refs/heads/${name}` })));
  });
});

it("does not send again the files of a folder that was moved and changed, among many", async () => {
  const repo = Repo.init();
  const files = Array.from({ length: 40 }, (_, i) => [
    `top${i}/deep/a-file-with-a-long-name-${i}`,
    prose(2000, i),
  ]);
  const before = repo.commit("many", Object.fromEntries(files));
  const full = await dumped(repo);
  repo.commit("edit", { [files[3][0]]: prose(2001, 3) });
  repo.commit("copy", { "elsewhere/copy": files[9][1] });
  repo.git("mv", "top7", "moved");
  repo.commit("move", { "moved/deep/new": "new" });
  const increment = await dumped(repo, { exclude: [before] });
  expect(split(increment).count).toBe(repo.reachable("main", `^${before}`).length);
  await verify([full, increment]);
});
