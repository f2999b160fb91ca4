import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { beforeAll, describe, expect, it } from "vitest";
import { complete } from "../../src/base/core/work.js";
import { matchLines } from "../../src/inspect/diff/line-matching.js";
import { TextLines } from "../../src/inspect/diff/text-lines.js";
import { newFolder, newPath, noise, put, stateOf } from "../support/files.js";
import { Repo } from "../support/git.js";
import { seeded } from "../support/history.js";
import { awkwardFiles, json, shown } from "../support/looking.js";
import { resident } from "../support/resident.js";

let repo: Repo;
beforeAll(() => {
  repo = awkwardFiles();
});
const ours = (command, ...args) => shown([command, "-r", repo.path, ...args]);
const theirs = (...args) => repo.run(args).toString("latin1");

/** In a clone that lacks the target's objects. */
function treeAfter(source, patch, ...options) {
  source.git("branch", "-f", "base", "HEAD^");
  const copy = Repo.clone(`file://${source.path}`, "--single-branch", "-b", "base");
  copy.run(["apply", "--cached", ...options], Buffer.from(patch, "latin1"));
  return copy.git("write-tree");
}

describe("diff", () => {
  it.each([
    [[], []],
    [["-a"], ["-a"]],
    [
      ["-w", "-C", "1"],
      ["-w", "-U1"],
    ],
    [["-C", "0"], ["-U0"]],
  ])("writes the patch that Git writes, with %j", (flags, gitsFlags) => {
    const log = ours("log", "-l", "1", "-p", ...flags);
    expect(log.slice(log.indexOf("diff --git"), -1)).toBe(
      theirs("diff", "--full-index", "--no-renames", ...gitsFlags, "HEAD^", "HEAD"),
    );
  });

  it.each(["sha1", "sha256"])("gives git apply the whole target, binary files too, with %s", (hash) => {
    const source = hash === "sha1" ? repo : awkwardFiles(`--object-format=${hash}`);
    const patch = shown(["diff", "-r", source.path, "HEAD^", "HEAD"]);
    expect(treeAfter(source, patch)).toBe(source.id("HEAD^{tree}"));
    const copy = Repo.clone(source.path);
    copy.run(["apply", "--cached", "-R", "--include=*.bin", "--include=image"], Buffer.from(patch, "latin1"));
    expect(copy.id(":image")).toBe(source.id("HEAD^:image"));
  });

  it("compares two files, or only some paths", () => {
    const expected = theirs("diff", "--full-index", "HEAD^", "HEAD", "--", "code.c");
    const pair = ["HEAD^^{tree}:no end", "HEAD:gains"];
    expect(ours("diff", ...pair)).toBe(theirs("diff", "--full-index", ...pair));
    expect(json(["diff", "-r", repo.path, "HEAD^", "HEAD", "code.c"]).files).toEqual([
      {
        path: "code.c",
        old: { id: repo.id("HEAD^:code.c"), mode: "100644" },
        new: { id: repo.id("HEAD:code.c"), mode: "100644" },
        patch: expected,
      },
    ]);
    expect(resident(["diff", "-r", repo.path, "HEAD", "HEAD:code.c"]).status).toBe(2);
    expect(resident(["diff", "-r", repo.path, "HEAD^", "HEAD", "typo"]).err).toContain("'typo'");
  });

  const matched = (...sides) =>
    complete(matchLines(...sides.map((lines) => new TextLines(Buffer.from(lines.join(""))))));
  const kept = (lines, changed) => lines.filter((_, line) => !changed[line]);

  it("leaves the same lines on both sides, wherever it slides a change to", () => {
    const text = fc.array(fc.constantFrom("a\n", "b\n", "\n", "  c\n"), { maxLength: 30, size: "max" });
    const property = fc.property(text, text, (a, b) => {
      const { removed, added } = matched(a, b);
      expect(kept(a, removed)).toEqual(kept(b, added));
    });
    fc.assert(property, seeded(1000));
  });

  it("finds a small change in long files, wherever their shared ends stop", () => {
    const line = fc.constantFrom(
      "a\n",
      "\n",
      `${"b".repeat(400)}\n`,
      `${"b".repeat(1023)}\n`,
      `a${"b".repeat(1023)}\n`,
    );
    const lines = fc.array(line, { maxLength: 12 });
    const ends = fc.constantFrom([], ["a"], ["b".repeat(1023)]);
    const property = fc.property(lines, lines, lines, lines, ends, ends, (head, tail, x, y, aEnd, bEnd) => {
      const [a, b] = [
        [...head, ...x, ...tail, ...aEnd],
        [...head, ...y, ...tail, ...bEnd],
      ];
      const { removed, added } = matched(a, b);
      expect(kept(a, removed)).toEqual(kept(b, added));
      expect(kept(a, removed).length).toBeGreaterThanOrEqual(head.length + tail.length);
    });
    fc.assert(property, seeded(2000));
  });

  it("stays right with many changes among lines that repeat", () => {
    for (const kinds of [8, 3000]) {
      const a = Array.from(noise(8000, kinds), (byte, i) => `${(byte * 31 + (i >> 1)) % kinds}\n`);
      const b = a.flatMap((text, i) => (i % 7 === 0 ? [] : i % 11 === 0 ? [text, a[i >> 1]] : text));
      const { removed, added } = matched(a, b);
      expect(kept(a, removed)).toEqual(kept(b, added));
      expect(kept(a, removed).length).toBeGreaterThan(6000);
    }
  });

  it("takes the smaller block for the one that has moved, though it has the only unique lines", () => {
    const unique = Array.from({ length: 700 }, (_, i) => `unique ${i}\n`);
    const rows = Array.from({ length: 5000 }, (_, i) => `row ${i % 500}\n`);
    const a = [...unique, ...rows];
    expect(kept(a, matched(a, [...rows, ...unique]).removed).length).toBe(5000);
  });

  it("stays right where a shortest patch would take too long to find", () => {
    const a = Array.from({ length: 12_000 }, (_, line) => `${line}\n`);
    const b = a.map((_, line) => a[line ^ 1]);
    const { removed, added } = matched(a, b);
    expect(kept(a, removed)).toEqual(kept(b, added));
    expect(kept(a, removed).length).toBeGreaterThan(5900);
  });
});

describe("tree and cat", () => {
  it("lists what Git lists, with marks", () => {
    const marks = { "040000": "/", 100755: "*", 120000: "@", 160000: "$" };
    const expected = theirs("-c", "core.quotePath=false", "ls-tree", "-rt", "HEAD").replace(
      /^(\d+) \w+ (\w+)\t(.*)/gm,
      (_, mode, id, name) =>
        `${id} ${name}${marks[mode] ?? ""}${mode === "120000" ? ` -> ${theirs("cat-file", "blob", id)}` : ""}`,
    );
    expect(ours("tree", "-iR")).toBe(expected);
    expect(json(["tree", "-r", repo.path, "becomes-folder/"]).entries).toEqual([
      { path: "inner", mode: "100644", type: "blob", id: repo.id("HEAD:becomes-folder/inner"), target: null },
    ]);
  });

  it("prints each kind of object as Git does", () => {
    repo.git("tag", "-am", "a tag", "v1");
    for (const name of ["HEAD", "v1", "v1^{tree}", "HEAD:image", repo.id("HEAD:crlf").slice(0, 8)])
      expect(ours("cat", name)).toBe(theirs("cat-file", "-p", name));
    const { encoding, content } = json(["cat", "-r", repo.path, "image"]);
    expect(Buffer.from(content, encoding)).toEqual(readFileSync(join(repo.path, "image")));
  });

  it("finds a path that is not UTF-8, quoted or as Node garbles it", () => {
    for (const path of ['"caf\\351"', "caf\ufffd"]) expect(ours("cat", path)).toBe("th\xe9\n");
  });

  it("takes a ref before a path, unless told otherwise, and counts paths from the current folder", () => {
    repo.git("branch", "gains");
    expect(ours("cat", "gains")).toMatch(/^tree /);
    expect(ours("cat", "-c", "HEAD", "gains")).toBe("one\n");
    const cwd = join(repo.path, "becomes-folder");
    expect(shown(["cat", "inner"], { cwd }) + shown(["cat", "../gains"], { cwd })).toBe("text\none\n");
  });

  it("says what a wrong name is not", () => {
    expect(resident(["cat", "-r", repo.path, "typo"])).toMatchObject({
      status: 1,
      out: "",
      err: expect.stringContaining("has no 'typo'"),
    });
    expect(resident(["cat", "-r", repo.path, "module"]).err).toContain("is a submodule");
  });
});

describe("checkout", () => {
  it("writes what Git's work tree has", () => {
    const [destination, copy] = [newPath("files"), Repo.clone(repo.path)];
    ours("checkout", destination);
    expect(stateOf(destination)).toEqual(
      Object.fromEntries(Object.entries(stateOf(copy.path)).filter(([path]) => !path.startsWith(".git"))),
    );
    expect(statSync(join(destination, "script")).mode & 0o100).toBe(0o100);
    const before = stateOf(destination);
    expect(resident(["checkout", "-r", repo.path, "-c", "HEAD^", destination]).status).toBe(1);
    expect(stateOf(destination)).toEqual(before);
  });

  it("takes one folder or one file, with the attributes from above it", () => {
    const source = Repo.init();
    source.commit("one", {
      ".gitattributes": "*.bat eol=crlf\n",
      "a/b/run.bat": "x\n",
      "a/b/c/d": "d",
      "a/bc": "no",
      z: "no",
    });
    const [folder, file] = [newFolder(), newPath()];
    shown(["checkout", "-r", source.path, "-p", "a/b", folder]);
    shown(["checkout", "-r", source.path, "-p", "a/b/run.bat", file]);
    expect([Object.keys(stateOf(folder)), Object.keys(stateOf(file))]).toEqual([
      ["c", "c/d", "run.bat"],
      ["run.bat"],
    ]);
    expect(readFileSync(join(file, "run.bat"), "utf8")).toBe("x\r\n");
  });

  it("writes nothing outside, nor a .git", () => {
    const source = Repo.standard();
    const entry = (name) =>
      Buffer.concat([Buffer.from(`40000 ${name}\0`), Buffer.from(source.id("HEAD:dir"), "hex")]);
    const tree = source.write("tree", Buffer.concat(["..", ".GIT", "fine"].map(entry)));
    const destination = newPath("files");
    const { status } = resident([
      "checkout",
      "-r",
      source.path,
      "-c",
      source.git("commit-tree", "-m", "x", tree),
      destination,
    ]);
    expect([
      status,
      Object.keys(stateOf(join(destination, ".."))).filter((path) => !path.startsWith("files/fine")),
    ]).toEqual([3, ["files"]]);
  });

  it("keeps out of its source, and does not take a partial clone for a damaged one", () => {
    expect(resident(["checkout", "-r", repo.path, repo.file("refs/x")]).err).toContain("lies inside");
    repo.git("config", "uploadpack.allowFilter", "true");
    const treeless = Repo.clone(`file://${repo.path}`, "--no-checkout", "--filter=tree:0");
    expect(resident(["checkout", "-r", treeless.path, newPath()])).toMatchObject({
      status: 1,
      err: expect.stringContaining("on purpose"),
    });
  });

  it("leaves nothing when a file is damaged or missing", () => {
    const source = Repo.standard();
    put(source.loosePath(source.id("HEAD:story")), noise(40));
    const destination = newPath("files");
    expect(resident(["checkout", "-r", source.path, destination]).status).toBe(4);
    expect(existsSync(destination)).toBe(false);
  });
});
