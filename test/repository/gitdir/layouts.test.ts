/** Repositories whose parts do not lie where they usually do. */
import { mkdirSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it, vi } from "vitest";
import { load } from "../../../src/index.js";
import { cleanup } from "../../../src/upkeep/cleanup.js";
import { optimize } from "../../../src/upkeep/optimize.js";
import { newFolder, newPath, put, stateOf } from "../../support/files.js";
import { mirrorOf, Repo, reftableGit } from "../../support/git.js";
import { dumped, failure } from "../../support/gitbale.js";
import { launch } from "../../support/launcher.js";
import { resident } from "../../support/resident.js";
import { backedUpAndRestored } from "../../support/stores.js";
import { storedIds } from "../../support/upkeep.js";

afterEach(() => vi.unstubAllEnvs());

const dropUnreachable = (repo) => cleanup({ repository: repo.path, all: true });

/** Leaves a detached commit and a staged file that nothing else holds, and returns their ids. */
function workIn(tree) {
  const commit = tree.commit("detached");
  put(join(tree.path, "staged"), tree.path);
  tree.git("add", "staged");
  rmSync(join(tree.git("rev-parse", "--absolute-git-dir"), "logs"), { recursive: true, force: true });
  return [commit, tree.id(":staged")];
}

it("keeps the work of a Git folder that only its commondir file ties to the repository", async () => {
  const [main, side] = [Repo.standard(), new Repo(newPath("side"))];
  put(join(side.path, ".git/commondir"), `${main.gitDir}\n`);
  put(side.file("HEAD"), `${main.id()}\n`);
  const ids = workIn(side);
  await dropUnreachable(side);
  expect(storedIds(main)).toEqual(expect.arrayContaining(ids));
});

it("keeps the index of a work tree whose HEAD is a link", async () => {
  const [main, linked] = [Repo.standard(), new Repo(newPath("linked"))];
  main.git("worktree", "add", "-q", "--detach", linked.path);
  linked.git("-c", "core.preferSymlinkRefs=true", "checkout", "-q", "-b", "topic");
  const ids = workIn(linked);
  await dropUnreachable(main);
  expect(storedIds(main)).toEqual(expect.arrayContaining(ids));
});

it("drops nothing from an object folder that is a link into another repository", async () => {
  const [main, second] = [Repo.standard(), Repo.init()];
  rmSync(second.file("objects"), { recursive: true });
  symlinkSync(main.file("objects"), second.file("objects"));
  await dropUnreachable(second);
  main.fsck();
});

describe("the search for a repository", () => {
  const repo = Repo.standard();
  const find = (cwd, env = {}) => resident(["info", "--json"], { cwd, env: { ...process.env, ...env } });

  it("passes a folder that merely has files named HEAD and config", () => {
    for (const name of ["HEAD", "config"]) put(join(repo.path, "notes", name), "text\n");
    expect(JSON.parse(find(join(repo.path, "notes")).out).repository).toBe(repo.gitDir);
  });

  it("stops at a .git file that is not sound, and at a ceiling", () => {
    put(join(repo.path, "inner/.git"), "text\n");
    expect(find(join(repo.path, "inner")).err).toContain("NOT_FOUND");
    expect(find(join(repo.path, "dir"), { GIT_CEILING_DIRECTORIES: repo.path }).err).toContain("NOT_FOUND");
    expect(find(repo.path, { GIT_CEILING_DIRECTORIES: repo.path }).status).toBe(0);
  });

  it("takes GIT_DIR for the Git folder, though a .git lies in that", () => {
    const bare = Repo.init("--bare");
    launch("git", ["init", "-q", join(bare.path, "inner")]);
    renameSync(join(bare.path, "inner/.git"), join(bare.path, ".git"));
    expect(JSON.parse(find(bare.path, { GIT_DIR: bare.path }).out).repository).toBe(bare.path);
  });

  it("follows GIT_COMMON_DIR", () => {
    const gitDir = newFolder();
    put(join(gitDir, "HEAD"), `${repo.id()}\n`);
    const { out } = find(gitDir, { GIT_DIR: gitDir, GIT_COMMON_DIR: repo.gitDir });
    expect(JSON.parse(out).repository).toBe(repo.gitDir);
  });
});

describe("Git's variables for files", () => {
  it("reads objects where they say, and then writes nothing", async () => {
    const [repo, objects] = [Repo.standard(), newPath("objects")];
    const [refs, other] = [repo.refs(), Repo.standard()];
    renameSync(repo.file("objects"), objects);
    mkdirSync(repo.file("objects"));
    for (const variable of ["GIT_OBJECT_DIRECTORY", "GIT_ALTERNATE_OBJECT_DIRECTORIES"]) {
      vi.stubEnv("GIT_DIR", repo.gitDir).stubEnv(variable, objects);
      const bundle = await dumped(repo);
      expect(await failure(optimize({ repository: repo.path }), "UNSUPPORTED")).toContain(variable);
      await optimize({ repository: other.path });
      vi.unstubAllEnvs();
      expect(mirrorOf(bundle).refs()).toBe(refs);
    }
  });
});

describe("the reference backend", () => {
  /** As Git 2.54 and later lay it out. */
  function withRefsIn(repo, folder) {
    for (const name of ["HEAD", "refs", "logs"]) renameSync(repo.file(name), join(folder, name));
    put(repo.file("HEAD"), "ref: refs/heads/.invalid\n");
    put(repo.file("refs/heads"), "");
    put(
      repo.file("config"),
      `[core]\nrepositoryformatversion = 1\n[extensions]\nrefStorage = files://${folder}\n`,
    );
  }

  it("is followed from the config, and left behind by a restore", async () => {
    const [repo, folder] = [Repo.standard(), newFolder()];
    const source = Repo.clone(repo.path);
    source.git("checkout", "-q", "-b", "topic");
    source.commit("four");
    withRefsIn(repo, folder);
    await load(source.bundle("topic"), { repository: repo.path });
    await optimize({ repository: repo.path, eager: true, grace: "0s" });
    const copy = mirrorOf(await dumped(repo));
    expect([copy.id("main"), copy.id("topic")]).toEqual([source.id("main"), source.id("topic")]);
    const before = stateOf(folder);
    const restored = await backedUpAndRestored(repo);
    expect(stateOf(folder)).toEqual(before);
    expect(mirrorOf(await dumped(restored)).refs()).toBe(copy.refs());
    if (reftableGit) expect(new Repo(restored.path, reftableGit).fsck().refs()).toBe(copy.refs());
    rmSync(join(folder, "HEAD"));
    await failure(dropUnreachable(repo), "NOT_FOUND");
  });

  it("is followed from the environment, and the repository's own refs keep their objects", async () => {
    const [repo, folder] = [Repo.standard(), newFolder()];
    const id = repo.git("commit-tree", "-m", "elsewhere", "HEAD~^{tree}");
    put(join(folder, "HEAD"), "ref: refs/heads/main\n");
    put(join(folder, "refs/heads/main"), `${id}\n`);
    rmSync(repo.file("logs"), { recursive: true });
    vi.stubEnv("GIT_REFERENCE_BACKEND", `files://${folder}`);
    await dropUnreachable(repo);
    const bundle = await dumped(repo);
    vi.stubEnv("GIT_REFERENCE_BACKEND", "sqlite://x");
    await failure(dumped(repo), "UNSUPPORTED");
    vi.unstubAllEnvs();
    expect([mirrorOf(bundle).id("main"), storedIds(repo.fsck()).includes(id)]).toEqual([id, true]);
  });
});
