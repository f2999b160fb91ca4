import { copyFileSync, linkSync, readFileSync, rmSync, statSync } from "node:fs";
import { basename } from "node:path";
import { describe, expect, it } from "vitest";
import { fileOf, flipped, newPath, noise, put, stateOf } from "../support/files.js";
import { Repo } from "../support/git.js";
import { object, pack, split } from "../support/packs.js";
import { resident } from "../support/resident.js";
import { age, DAY, expectGitAccepts, idsIn, looseCount, storedIds, upkeep } from "../support/upkeep.js";

describe.each(["sha1", "sha256"])("with %s", (hash) => {
  const standard = () => Repo.standard(`--object-format=${hash}`);

  it("init makes a bare repository, and prints nothing", () => {
    const repo = new Repo(newPath());
    expect(resident(["init", "-A", hash, "-b", "trunk", repo.path])).toMatchObject({
      status: 0,
      out: "",
      err: "",
    });
    expect([
      repo.fsck().git("rev-parse", "--show-object-format", "--is-bare-repository"),
      repo.git("symbolic-ref", "HEAD"),
    ]).toEqual([`${hash}\ntrue`, "refs/heads/trunk"]);
    expect(
      [[repo.path], ["-A", "md5", newPath()], ["-b", "a..b", newPath()]].map(
        (args) => resident(["init", ...args]).status,
      ),
    ).toEqual([1, 2, 2]);
  });

  it("info shows remotes and counts", () => {
    const repo = standard();
    put(
      repo.file("got.conf"),
      '# mine\nauthor "Test <test@example.com>"\nremote "got" {\n\tserver example.com\n\tprotocol ssh\n\trepository "/a.git"\n\tsend { port 2222 }\n}\n',
    );
    repo.git("remote", "add", "origin", "https://user:secret@example.com/a.git");
    repo.git("repack", "-q");
    expect(
      upkeep(repo, "info")
        .replace(/size: \d\.\dK/g, "size: N")
        .split("\n")
        .slice(0, 11),
    ).toEqual([
      `repository: ${repo.gitDir}`,
      "default author: Test <test@example.com>",
      'remote "got" (fetch): ssh://example.com/a.git',
      'remote "got" (send): ssh://example.com:2222/a.git',
      'remote "origin": https://example.com/a.git',
      `hashing algorithm: ${hash}`,
      "pack files: 1",
      "packed objects: 15",
      "packed total size: N",
      "loose objects: 15",
      "loose total size: N",
    ]);
  });

  it("pack takes what is loose and selected, and deletes nothing", () => {
    const repo = standard();
    repo.git("branch", "old", "main~");
    repo.git("update-ref", "refs/got/private", repo.write("blob", "ignored"));
    const packed = (...args) => {
      const [, name] = /^Wrote (\w+\.pack)\nIndexed \1\n$/.exec(upkeep(repo, "pack", ...args));
      return idsIn(repo, repo.file(`objects/pack/pack-${name}`));
    };
    expect(packed("-x", "old", "main", "old")).toEqual(repo.reachable("old..main"));
    expect(packed()).toEqual(repo.reachable("old"));
    expect(resident(["pack", "-r", repo.path])).toMatchObject({
      status: 1,
      out: "",
      err: "gitbale: not enough objects to pack\n",
    });
    for (const _ of ["first", "again"]) expect(packed("-a", "refs/heads")).toEqual(repo.reachable("main"));
    expect([looseCount(repo), upkeep(repo, "pack", "-aq")]).toEqual([16, ""]);
    expectGitAccepts(repo).expectGitsOwnIndexes();
  });

  it.each([
    [[], "offset-delta"],
    [["-D"], "ref-delta"],
  ])("listpack agrees with Git after pack %j", (flags, deltaType) => {
    const repo = standard();
    upkeep(repo, "pack", ...flags);
    const [path] = repo.packFiles();
    const rows = repo
      .git("verify-pack", "-v", path)
      .match(/^[0-9a-f]{40,}.*/gm)
      .map((row) => row.split(/ +/))
      .sort();
    const lines = rows.map(([id, type, size, , offset, , base]) => {
      const link =
        deltaType === "ref-delta"
          ? `base-id ${base}`
          : `base-offset ${rows.find(([other]) => other === base)?.[4]}`;
      return `${id} ${base ? deltaType : type} at ${offset} size ${size}${base ? ` ${link}` : ""}`;
    });
    const counts = ["blob", "tree", "commit", "tag", "offset-delta", "ref-delta"].map(
      (type) => `  ${type}s: ${lines.filter((line) => line.includes(` ${type} at`)).length}`,
    );
    expect(resident(["ls", "-s", path]).out).toBe([...lines, "objects: 15", ...counts, ""].join("\n"));
    expect(lines.join()).toContain(deltaType);
    expect(resident(["listpack", "-h", path]).out).toMatch(/size 1\.\dK\n.*size \d+B/s);
  });

  it("indexpack writes what Git writes, wherever the pack lies", () => {
    const repo = standard();
    repo.git("gc", "-q");
    const [[path], [index]] = [repo.packFiles(), repo.packFiles(".idx")];
    const expected = readFileSync(index);
    put(index, "damaged");
    const elsewhere = newPath("x.pack");
    copyFileSync(path, elsewhere);
    for (const each of [path, elsewhere]) {
      expect(resident(["ix", each]).out).toBe(`Indexed ${basename(path).slice(5)}\n`);
      expect(readFileSync(each.replace(/pack$/, "idx"))).toEqual(expected);
    }
  });

  it("cleanup leaves one pack and those that are kept", () => {
    const repo = standard();
    upkeep(repo, "pack");
    const kept = put(repo.packFiles()[0].replace(/pack$/, "keep"), "");
    for (const name of ["four", "five"]) upkeep(repo.commit(name) && repo, "pack", "-a");
    const orphan = repo.write("blob", noise(50_000));
    const before = stateOf(repo.path);
    const preview = upkeep(repo, "cleanup", "-an");
    expect(stateOf(repo.path)).toEqual(before);
    expect(upkeep(repo, "cl", "-a")).toBe(preview.replace("which would be ", ""));
    expect(preview).toMatch(/after: 0B\n.*freed: 5\d\.\dK\nloose objects also found in pack files: 25\n$/s);
    expect([
      repo.packFiles().length,
      repo.packFiles(".keep"),
      storedIds(repo).includes(orphan),
      looseCount(repo),
    ]).toEqual([2, [kept], false, 0]);
    expect(upkeep(repo, "cleanup", "-aq")).toBe("");
    expect(expectGitAccepts(repo).packFiles()).toHaveLength(2);
  });
});

it("indexpack refuses a damaged or thin pack, and takes objects that it cannot parse", () => {
  const repo = Repo.standard();
  for (const bytes of [flipped(split(repo.bundle()).pack, 100), split(repo.bundle("main~..main")).pack]) {
    expect(resident(["indexpack", fileOf(bytes, "x.pack")]).status).toBe(4);
  }
  expect(resident(["indexpack", fileOf(pack([object("tree", "nonsense")]), "x.pack")]).status).toBe(0);
});

describe("cleanup", () => {
  it("does not count a file with another hard link as freed", () => {
    const repo = Repo.standard();
    upkeep(repo, "cleanup");
    const [linked, alone] = [1, 2].map((seed) =>
      age(repo.loosePath(repo.write("blob", noise(9000, seed))), 20 * DAY),
    );
    linkSync(linked, newPath("link"));
    const { size } = statSync(alone);
    expect(JSON.parse(upkeep(repo, "cleanup", "--json"))).toMatchObject({
      freedBytes: size,
      removedLooseObjects: 2,
    });
  });

  it("refuses under preciousObjects", () => {
    const repo = Repo.standard();
    repo.git("config", "extensions.preciousObjects", "true");
    for (const args of [
      ["cleanup", "-a"],
      ["repack", "-ad"],
    ]) {
      expect(resident([...args, "-r", repo.path])).toMatchObject({
        status: 1,
        err: expect.stringContaining("preciousObjects"),
      });
    }
    upkeep(repo, "optimize", "--eager");
    expect(looseCount(repo)).toBe(15);
  });

  it("refuses while an index has no pack, and removes only that with -p", () => {
    const repo = Repo.standard();
    upkeep(repo, "pack");
    rmSync(repo.packFiles()[0]);
    const [index] = repo.packFiles(".idx");
    expect(resident(["cleanup", "-r", repo.path])).toMatchObject({
      status: 4,
      err: expect.stringContaining("cleanup -p"),
    });
    expect([upkeep(repo, "cleanup", "-pn"), upkeep(repo, "cleanup", "-p"), looseCount(repo)]).toEqual([
      `${index} could be removed\n`,
      `${index} removed\n`,
      15,
    ]);
    upkeep(repo, "cleanup");
  });
});

it("objects lists each once, as Git does", () => {
  const repo = Repo.standard();
  repo.git("repack", "-q");
  const twice = repo.reachable("--all");
  repo.commit("four");
  const orphan = repo.write("blob", "orphan");
  const idsOf = (flag) => upkeep(repo, "objects", flag).match(/^\w+/gm);
  expect(upkeep(repo, "objects")).toBe(
    String(repo.run(["cat-file", "--batch-all-objects", "--batch-check"])),
  );
  expect(["--reachable", "--unreachable", "--duplicates"].map(idsOf)).toEqual([
    repo.reachable("--all"),
    [orphan],
    twice,
  ]);
});
