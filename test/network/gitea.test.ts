// @module-tag slow
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { backupMany, restore } from "../../src/index.js";
import { noise } from "../support/files.js";
import { withLfsFiles } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { failure } from "../support/gitbale.js";
import { startGitea } from "../support/gitea.js";
import { has } from "../support/programs.js";
import { TestStore } from "../support/stores.js";

describe.runIf(has("gitea", "git-lfs"))("a real Gitea", () => {
  let [gitea, standard, store, owner, count] = [];
  beforeAll(async () => {
    [gitea, standard, count] = [await startGitea(), Repo.standard(), 0];
  });
  afterAll(() => gitea.stop());
  beforeEach(async () => {
    [store, owner] = [new TestStore(), `team${++count}`];
    await gitea.api("POST", "orgs", { username: owner });
    vi.stubEnv("GITBALE_FORGE_TOKEN", gitea.token).stubEnv("GIT_SSH_COMMAND", gitea.ssh);
  });
  afterEach(() => vi.unstubAllEnvs());

  async function run(options = {}, from = owner) {
    const forge = [`${gitea.url}/${from}`];
    const result = await backupMany({ store: store.path, forge, forgeKind: "gitea", jobs: 1, ...options });
    return { ...result, names: result.repositories.map(({ name }) => name.split("/")[1]).sort() };
  }

  it("has a loss, and nothing gone, when the token may no longer read a wiki", async () => {
    const team = (units) => ({
      name: "readers",
      permission: "read",
      includes_all_repositories: true,
      units_map: Object.fromEntries(units.map((unit) => [`repo.${unit}`, "read"])),
    });
    const { id } = JSON.parse(await gitea.api("POST", `orgs/${owner}/teams`, team(["code", "wiki"])));
    vi.stubEnv("GITBALE_FORGE_TOKEN", gitea.addUser("saver"));
    await gitea.api("PUT", `teams/${id}/members/saver`);
    await gitea.add(`${owner}/a`, standard);
    await gitea.api("POST", `repos/${owner}/a/wiki/new`, { title: "Home", content_base64: btoa("text") });
    expect(await run()).toMatchObject({ names: ["a", "a.wiki"], findings: [] });
    await gitea.api("PATCH", `teams/${id}`, team(["code"]));
    expect(await run()).toMatchObject({ gone: [], findings: [{ kind: "unreadable-wiki" }] });
    await run({ acceptMissing: true });
    expect((await run()).findings).toEqual([]);
  });

  it("keeps the names of repositories that are made again in another order, with new work", async () => {
    const sources = { a: Repo.standard(), b: Repo.standard() };
    for (const name of ["a", "b"]) await gitea.add(`${owner}/${name}`, sources[name]);
    await run();
    for (const name of ["b", "a"]) {
      await gitea.api("DELETE", `repos/${owner}/${name}`);
      sources[name].commit("more");
      await gitea.add(`${owner}/${name}`, sources[name]);
    }
    expect(await run()).toMatchObject({ names: ["a", "b"], findings: [{ kind: "repository-moved" }] });
    for (const name of ["a", "b"])
      expect((await store.restore({ name: `${owner}/${name}` })).id()).toBe(sources[name].id());
  });

  it("gives every page of repositories, the private and empty ones, and the wikis that have pages", async () => {
    await gitea.add(`${owner}/a`, standard);
    await gitea.add(`${owner}/b`, standard, { private: false });
    await gitea.add(`${owner}/empty`);
    await gitea.api("POST", `repos/${owner}/a/wiki/new`, { title: "Home", content_base64: btoa("text") });
    expect(await run()).toMatchObject({
      names: ["a", "a.wiki", "b", "empty"],
      failures: [],
      skipped: [],
    });
    for (const name of ["a", "a.wiki"].map((each) => `${owner}/${each}`))
      expect((await store.restore({ name })).fsck().refs()).toBe(gitea.onDisk(name).refs());
    expect((await run()).repositories.map(({ kind }) => kind)).toEqual(Array(4).fill("unchanged"));
  });

  it("says which wiki a member may not read", async () => {
    await gitea.add(`${owner}/a`, standard);
    await gitea.api("POST", `repos/${owner}/a/wiki/new`, { title: "Home", content_base64: btoa("text") });
    const rights = { name: "coders", includes_all_repositories: true, units_map: { "repo.code": "read" } };
    const { id } = JSON.parse(await gitea.api("POST", `orgs/${owner}/teams`, rights));
    vi.stubEnv("GITBALE_FORGE_TOKEN", gitea.addUser("member"));
    await gitea.api("PUT", `teams/${id}/members/member`);
    expect(await run()).toMatchObject({ names: ["a"], warnings: [expect.stringContaining("wiki")] });
  });

  it("shows a stranger only what is public, and refuses a wrong token", async () => {
    for (const name of ["a", "b", "c"])
      await gitea.add(`${owner}/${name}`, undefined, { private: name !== "c" });
    vi.stubEnv("GITBALE_FORGE_TOKEN", undefined);
    expect(await run()).toMatchObject({ names: ["c"], warnings: [expect.stringContaining("public")] });
    vi.stubEnv("GITBALE_FORGE_TOKEN", "0".repeat(40));
    await failure(run(), "REFUSED");
  });

  it("lists a user's repositories, and tells forks and archived ones", async () => {
    await gitea.add(`${owner}/origin`, standard);
    for (const name of ["own", "old"]) await gitea.add(`${gitea.user}/${name}`);
    await gitea.api("PATCH", `repos/${gitea.user}/old`, { archived: true });
    await gitea.api("POST", `repos/${owner}/origin/forks`, {});
    expect((await run({ noForks: true, noArchived: true }, gitea.user)).names).toEqual(["own"]);
    expect((await run({}, gitea.user)).names).toEqual(["old", "origin", "own"]);
  });

  it("keeps a renamed repository's history, and misses a deleted one", async () => {
    for (const name of ["a", "b"]) await gitea.add(`${owner}/${name}`, standard);
    await run();
    await gitea.api("PATCH", `repos/${owner}/a`, { name: "renamed" });
    await gitea.api("DELETE", `repos/${owner}/b`);
    const { repositories, warnings } = await run();
    expect(repositories).toMatchObject([{ name: `${owner}/a`, objects: 0 }]);
    expect(warnings.join()).toMatch(new RegExp(`${owner}/b.*retire`));
  });

  it.each(["urlOf", "sshUrlOf"])("gives LFS files and takes them back, by %s", async (way) => {
    const work = withLfsFiles(3);
    work.commit("attributes", { ".gitattributes": "*.bin filter=lfs\n", bulk: noise(50_000) });
    for (const name of ["source", "target"]) await gitea.add(`${owner}/${name}`);
    work.git("lfs", "push", "--all", gitea.urlOf(`${owner}/source`));
    work.git("push", "-q", gitea.urlOf(`${owner}/source`), "main");
    const saved = await store.backup({ path: gitea[way](`${owner}/source`) });
    expect(saved.skipped).toEqual([]);
    const pushed = await restore({ store: store.path, destination: gitea[way](`${owner}/target`) });
    expect(pushed.skipped).toEqual([]);
    const clone = Repo.clone(gitea.urlOf(`${owner}/target`));
    clone.git("lfs", "install", "--local");
    clone.git("lfs", "pull");
    expect([clone.id(), readFileSync(join(clone.path, "2.bin"), "utf8")]).toEqual([work.id(), "file 2"]);
  });

  it("has its refs of pull requests saved, and refuses them in a restore", async () => {
    const work = Repo.standard();
    work.git("branch", "base", "HEAD~");
    await gitea.add(`${owner}/source`, work);
    await gitea.add(`${owner}/target`);
    // It learns of new branches a moment after their push.
    await vi.waitFor(
      () => gitea.api("POST", `repos/${owner}/source/pulls`, { title: "more", base: "base", head: "main" }),
      { timeout: 30_000, interval: 200 },
    );
    await store.backup({ path: gitea.urlOf(`${owner}/source`) });
    const pushed = await restore({ store: store.path, destination: gitea.urlOf(`${owner}/target`) });
    expect(pushed.skipped).toMatchObject([{ name: "refs/pull/1/head" }]);
    expect(gitea.onDisk(`${owner}/target`).fsck().refs()).toBe(work.refs());
  });
});
