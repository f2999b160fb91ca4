/** Forms of settings that Git has gained since 2.50. */
import { existsSync, symlinkSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { Job } from "../../../src/base/jobs/job.js";
import { Repository } from "../../../src/repository/gitdir/repository.js";
import { newFolder, newPath, put, workFilesOf } from "../../support/files.js";
import { gitSince, Repo } from "../../support/git.js";
import { backedUpAndRestored } from "../../support/stores.js";

const judge = gitSince(56);

let home: string, repo: Repo;
beforeEach(() => {
  home = newFolder();
  vi.stubEnv("HOME", home).stubEnv("GIT_CONFIG_GLOBAL", undefined).stubEnv("XDG_CONFIG_HOME", undefined);
  repo = Repo.standard();
});
afterEach(() => vi.unstubAllEnvs());

describe("includeIf with worktree:", () => {
  /** Which of the conditions hold at `path`. A Git that knows them must agree. */
  function holding(path: string, conditions: string[]): string[] {
    const sections = conditions.map(
      (condition) =>
        `[includeIf "${condition}"]\npath = ${put(newPath("more"), `[test]\nheld = ${condition}\n`)}\n`,
    );
    put(join(home, ".gitconfig"), `[test]\nheld = always\n${sections.join("")}`);
    const { entries } = Repository.open(new Job({}), path).config;
    const held = entries.filter(({ key }) => key === "test.held").map(({ value }) => value as string);
    if (judge)
      expect(held).toEqual(new Repo(path, judge).git("config", "--get-all", "test.held").split("\n"));
    return held.slice(1);
  }

  it("goes by the real path of the work tree's top", () => {
    const link = newPath("link");
    symlinkSync(repo.path, link);
    vi.stubEnv("PWD", link);
    const matching = [
      `worktree:${repo.path}`,
      `worktree:${dirname(repo.path)}/`,
      "worktree:rep?",
      "worktree/i:REPO",
    ];
    const others = [
      `worktree:${repo.path}/`,
      "worktree:REPO",
      "worktree:.git",
      "worktree:link",
      "worktree:~/",
    ];
    for (const path of [repo.path, link]) expect(holding(path, [...matching, ...others])).toEqual(matching);
  });

  it("counts from the home folder and from the including file", () => {
    repo.git("clone", "-q", ".", join(home, "job/project"));
    const matching = ["worktree:~/job/", "worktree:./job/project"];
    expect(holding(join(home, "job/project"), [...matching, "worktree:./project"])).toEqual(matching);
  });

  it("tells a linked work tree from the main one, and follows core.worktree", () => {
    const [linked, elsewhere] = [newPath("linked"), dirname(put(newPath("elsewhere/file"), ""))];
    const conditions = ["worktree:repo", "worktree:linked", "worktree:elsewhere"];
    repo.git("worktree", "add", "-q", linked);
    repo.git("config", "core.worktree", elsewhere);
    expect(holding(linked, conditions)).toEqual(["worktree:linked"]);
    expect(holding(repo.path, conditions)).toEqual(["worktree:elsewhere"]);
  });

  it("never holds in a bare repository, but may in its linked work tree", () => {
    const [bare, linked] = [Repo.clone(repo.path, "--bare"), newPath("linked")];
    bare.git("worktree", "add", "-q", linked);
    repo.git("config", "core.bare", "true");
    expect([bare.path, repo.path, linked].map((path) => holding(path, ["worktree:/"]).length)).toEqual([
      0, 0, 1,
    ]);
  });

  it("keeps what it ignores out of a backup, and names the copy after a restore", async () => {
    const more = put(newPath("more"), `[core]\nexcludesFile = ${put(newPath("ignored"), ".env\n")}\n`);
    repo.git("config", `includeIf.worktree:${repo.path}.path`, more);
    for (const name of [".env", "notes"]) put(join(repo.path, name), name);
    const copy = await backedUpAndRestored(repo, {}, { uncommitted: true });
    expect([".env", "notes"].map((name) => existsSync(join(copy.path, name)))).toEqual([false, true]);
    expect(copy.git("config", `includeIf.worktree:${copy.path}.path`)).toBe(more);
  });
});

describe("a path marked :(optional)", () => {
  it.each([
    ["in the home folder", "~/rules", "by-rules"],
    ["relative to the work tree", "dir/rules", "by-rules"],
    ["missing, which leaves the default", "~/absent", "by-default"],
  ])("counts for core.excludesFile when it is %s", async (_, path, ignored) => {
    const names = ["by-default", "by-earlier", "by-rules"];
    put(join(home, ".config/git/ignore"), "by-default\n");
    put(join(home, ".gitconfig"), `[core]\nexcludesFile = ${put(newPath("earlier"), "by-earlier\n")}\n`);
    put(join(home, "rules"), "by-rules\n");
    repo.commit("rules", { "dir/rules": "by-rules\n" });
    repo.git("config", "core.excludesFile", `:(optional)${path}`);
    for (const name of names) put(join(repo.path, name), name);
    if (judge) expect(new Repo(repo.path, judge).git("check-ignore", ...names)).toBe(ignored);
    const copy = await backedUpAndRestored(repo, {}, { uncommitted: true });
    expect(names.filter((name) => !existsSync(join(copy.path, name)))).toEqual([ignored]);
  });

  it("counts for core.attributesFile", async () => {
    put(join(home, "attributes"), "story eol=crlf\n");
    put(join(home, ".gitconfig"), "[core]\nattributesFile = :(optional)~/attributes\n");
    const files = workFilesOf((await backedUpAndRestored(repo)).path);
    expect(files).not.toEqual(workFilesOf(repo.path));
    if (!judge) return;
    const clone = newPath("clone");
    new Repo(repo.path, judge).git("clone", "-q", ".", clone);
    expect(files).toEqual(workFilesOf(clone));
  });

  it("is named if it leads out of the backup, and is moved with the copy if it does not", async () => {
    const outside = put(newPath("signers"), "");
    symlinkSync(repo.path, join(home, "link"));
    repo.git("config", "gpg.ssh.allowedSignersFile", `:(optional)${outside}`);
    repo.git("config", "mailmap.file", ":(optional)~/absent");
    repo.git("config", "commit.template", `:(optional)${repo.path}/story`);
    repo.git("config", "core.hooksPath", ":(optional)~/link/dir");
    const copy = await backedUpAndRestored(repo);
    expect(copy.saved.warnings).toEqual([expect.stringContaining(basename(outside))]);
    expect(["commit.template", "core.hooksPath"].map((key) => copy.git("config", key))).toEqual(
      ["story", "dir"].map((name) => `:(optional)${copy.path}/${name}`),
    );
  });
});
