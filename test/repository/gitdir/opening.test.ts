import fs, { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { load } from "../../../src/index.js";
import { readConfig } from "../../../src/repository/config/config-reader.js";
import { newFolder, newPath, put } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { dumped, expectRoundTrip, failure, gitbale } from "../../support/gitbale.js";
import { split } from "../../support/packs.js";

describe("discovery", () => {
  const repo = Repo.standard();
  const headOf = (args, options?) => split(gitbale(["dump", "HEAD", ...args], options).bytes).lines;
  const expected = [`${repo.id()} HEAD`];

  it("looks at and above the current folder, after GIT_DIR", () => {
    for (const cwd of [repo.path, join(repo.path, "dir"), repo.file("refs/heads")])
      expect(headOf([], { cwd })).toEqual(expected);
    expect(headOf([], { cwd: Repo.init().path, env: { ...process.env, GIT_DIR: repo.gitDir } })).toEqual(
      expected,
    );
  });

  it("follows .git files and Got work trees", () => {
    const separate = Repo.clone(repo.path, "--separate-git-dir", newPath());
    const got = newFolder();
    put(join(got, ".got/repository"), `${repo.gitDir}\n`);
    for (const path of [separate.path, join(separate.path, ".git"), got])
      expect(headOf(["-r", path])).toEqual(expected);
  });

  it("gives a linked work tree its own HEAD and private refs", async () => {
    const main = Repo.standard();
    const linked = new Repo(newPath("linked"));
    main.git("worktree", "add", "-q", "-b", "side", linked.path, "main~");
    main.git("update-ref", "refs/bisect/main-only", "HEAD");
    linked.git("update-ref", "refs/worktree/linked-only", "HEAD");
    expect((await expectRoundTrip(linked)).git("symbolic-ref", "HEAD")).toBe("refs/heads/side");
    await expectRoundTrip(main);
  });

  it("does not look above a path that was named", async () => {
    expect(await failure(dumped({ path: join(repo.path, "dir") }), "NOT_FOUND")).toContain(
      "is not a Git repository",
    );
    expect(await failure(dumped({ path: newPath() }), "NOT_FOUND")).toContain("does not exist");
  });
});

describe("format", () => {
  it("reads and writes SHA-256", async () => {
    const repo = Repo.standard("--object-format=sha256");
    repo.git("tag", "-a", "-m", "tag", "v1");
    const copy = await expectRoundTrip(repo);
    const before = repo.id();
    repo.commit("four");
    repo.git("gc", "-q");
    await load(repo.bundle("main", `^${before}`), { repository: copy.path });
    copy.expectGitsOwnIndexes();
    expect(copy.fsck().refs()).toBe(repo.refs());
    await expectRoundTrip(repo);
  });

  it.each([
    ["[core]\nrepositoryformatversion = 1\n[extensions]\nFuture = yes\n", "'future'"],
    ["[core]\nrepositoryformatversion = 1\n[extensions]\nobjectFormat = blake3\n", "'blake3'"],
    ["[core]\nrepositoryformatversion = 1\n[extensions]\nrefStorage = sqlite\n", "'sqlite'"],
    ["[core]\nrepositoryformatversion = 2\n", "version 2"],
  ])("refuses %j by name", async (config, name) => {
    const repo = Repo.init();
    put(repo.file("config"), config);
    expect(await failure(dumped(repo), "UNSUPPORTED")).toContain(name);
  });

  it("makes files that the group can use in a shared repository", () => {
    const target = Repo.init("--bare", "--shared=group");
    const umask = process.umask(0o077);
    gitbale(["load", "-r", target.path], { input: Repo.standard().bundle() });
    process.umask(umask);
    expect(statSync(target.packFiles()[0]).mode & 0o777).toBe(0o440);
    expect(statSync(target.file("packed-refs")).mode & 0o777).toBe(0o660);
  });
});

describe("config", () => {
  it("is read as Git reads it", async () => {
    const repo = Repo.standard("--object-format=sha256");
    for (const name of ["plain", "by-folder", "by-case", "by-branch", "never"])
      put(repo.file(`more/${name}`), `[from]\nfile = ${name}\n`);
    const lines = [
      "\ufeff# a comment",
      "[CORE] RepositoryFormatVersion=1 ; another",
      '[Extensions]\tObjectFormat = "sha"\\',
      "256",
      '[remote "Up \\"stream\\""]',
      '\turl = " a # b " c  d\\te\\n\\\\ # gone',
      "\talone",
      "\tempty =",
      "[Old.Style]",
      "\tkey-2 = café",
      "[include]",
      "path = more/plain",
      "path = more/absent",
      '[includeIf "gitdir:rep[a-o]/"]\npath = more/by-folder',
      '[includeIf "gitdir/i:**/REP?/.git"]\npath = more/by-case',
      '[includeIf "onbranch:ma*"]\npath = more/by-branch',
      '[includeIf "gitdir:/elsewhere/"]\npath = more/never',
    ];
    put(repo.file("config"), lines.join("\r\n"));
    const { entries } = readConfig({
      fs,
      files: [repo.file("config")],
      gitDir: repo.gitDir,
      branch: () => "main",
    }).local;
    const ours = entries.map(({ key, value }) => `${key}${value === null ? "" : `\n${value}`}\0`).join("");
    expect(ours).toBe(String(repo.run(["config", "--local", "--includes", "--list", "-z"])));
    await expectRoundTrip(repo);
  });

  it.each(["[core", 'key = "open', "key = \\q", "= value", "[include]\npath = config"])(
    "names the file that has %j",
    async (text) => {
      const repo = Repo.init();
      put(repo.file("config"), `${readFileSync(repo.file("config"))}${text}\n`);
      expect(await failure(dumped(repo), "DAMAGED")).toContain(repo.file("config"));
    },
  );
});
