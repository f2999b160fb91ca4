// @module-tag slow
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { copy, drill, forget, restoreAll, retire, snapshots } from "../../src/index.js";
import { newPath, stateOf } from "../support/files.js";
import { isGreen, kindsOf } from "../support/findings.js";
import { TOKEN } from "../support/forge-server.js";
import { startSite } from "../support/forge-site.js";
import { startHttpServer, useConfig } from "../support/git-servers.js";
import { start } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { keysFor, TestStore } from "../support/stores.js";

describe.runIf(has("lighttpd", "openssl"))("the names of a forge's repositories", () => {
  let [http, site, store] = [];
  beforeAll(async () => {
    http = await startHttpServer();
  });
  afterAll(() => http.stop());
  beforeEach(async () => {
    [site, store] = [await startSite(http), new TestStore()];
    vi.stubEnv("GITBALE_FORGE_TOKEN", TOKEN);
  });
  afterEach(() => [vi.unstubAllEnvs(), site.stop()][1]);

  const night = (options = {}, owners = undefined) => site.backUp(store, options, owners);
  /** Each saved name, with the path that it was fetched from. */
  const pathsOf = ({ repositories }) =>
    Object.fromEntries(
      repositories.map(({ name, repository }) => [name, new URL(repository).pathname.slice(1, -4)]),
    );
  const asTheyAre = (...paths) => Object.fromEntries(paths.map((path) => [path, path]));
  const expectRestores = async (name, path = name, options = {}) =>
    expect((await store.restore({ name, ...options })).refs(), name).toBe(site.onDisk(path).refs());

  it.each([
    [2, false],
    [0, true],
  ])(
    "stay on a rebuilt forge, with forks, wikis and new work (protocol %i, encrypted: %s)",
    async (version, isEncrypted) => {
      useConfig(["protocol.version", String(version)]);
      const [recipients, identities] = await keysFor(isEncrypted);
      const origin = site.add("team/origin", { hasWiki: true });
      site.push(site.add("team/fork", { parent: origin }));
      site.add("team/other", { hasWiki: true });
      site.add("team/empty", { isEmpty: true });
      const before = pathsOf(await night(recipients));
      site.rebuild();
      for (const each of site.repositories.slice(0, 3)) site.push(each);
      const result = await night(recipients);
      expect([pathsOf(result), kindsOf(result), result.gone]).toEqual([before, ["repository-moved"], []]);
      expect((await night(recipients)).findings).toEqual([]);
      for (const name of Object.keys(before)) await expectRestores(name, name, identities);
    },
  );

  it("stay when only a fork and its origin have swapped their ids", async () => {
    site.push(site.add("team/fork", { parent: site.add("team/origin") }));
    await night();
    site.rebuild();
    expect(pathsOf(await night())).toEqual(asTheyAre("team/origin", "team/fork"));
  });

  it("follow a fork and its origin that have swapped their paths", async () => {
    site.push(site.add("team/fork", { parent: site.add("team/origin") }));
    await night();
    site.swap(...site.repositories);
    expect(pathsOf(await night())).toEqual({ "team/origin": "team/fork", "team/fork": "team/origin" });
  });

  it("follow the histories when a rebuilt forge has swapped the paths too", async () => {
    const [a, b] = ["a", "b", "c"].map((name) => site.add(`team/${name}`));
    await night();
    site.swap(a, b);
    site.rebuild([site.at("team/c"), b, a]);
    expect(pathsOf(await night())).toEqual({ "team/a": "team/b", "team/b": "team/a", "team/c": "team/c" });
  });

  it("go by their paths while a rebuilt forge's repositories are still empty", async () => {
    const paths = ["team/a", "team/b"];
    for (const path of paths) site.add(path);
    const first = await night();
    for (const each of [...site.repositories]) site.remove(each);
    for (const path of paths) site.add(path, { isEmpty: true });
    site.rebuild();
    expect(pathsOf(await night())).toEqual(asTheyAre(...paths));
    await forget({ store: store.path, keepLast: 1 });
    const ids = (await snapshots({ store: store.path })).snapshots.map(({ id }) => id);
    expect(ids).toEqual(expect.arrayContaining(first.repositories.map(({ id }) => id)));
  });

  it("are not given to another history that has the id, which is a conflict once", async () => {
    const lost = site.add("team/lost");
    site.add("team/kept");
    await night();
    site.remove(lost);
    site.add("team/new").id = lost.id;
    const result = await night();
    expect([pathsOf(result), kindsOf(result)]).toEqual([
      asTheyAre("team/kept", "team/new"),
      ["name-conflict", "repository-gone"],
    ]);
    expect(kindsOf(await night())).toEqual(["repository-gone"]);
  });

  /** Forks of one template, each with a commit of its own. The template is in no backup. */
  function addSiblings(...paths) {
    const parent = site.add("me/template");
    for (let i = 0; i < 3; i++) site.push(parent);
    const siblings = paths.map((path) => site.add(path, { parent }));
    for (const each of siblings) site.push(each);
    site.remove(parent);
    return siblings;
  }

  it("do not pass to a sibling fork that has got the id", async () => {
    const [a, b] = ["a", "b"].map((name) => site.add(`team/${name}`));
    const [lost, sibling] = addSiblings("team/lost", "team/sibling");
    sibling.isHidden = true;
    site.rebuild([a, b, lost, sibling]);
    await night();
    site.remove(lost);
    sibling.isHidden = false;
    site.rebuild([b, a, sibling]);
    const result = await night();
    expect([pathsOf(result), result.gone]).toEqual([
      asTheyAre("team/a", "team/b", "team/sibling"),
      ["team/lost"],
    ]);
  });

  it("keep their last snapshot if a sibling fork has both the id and the work that was saved last", async () => {
    const parent = site.add("me/template");
    const lost = site.add("team/lost", { parent });
    site
      .onDisk("team/lost")
      .git(
        "branch",
        "own",
        site.onDisk("team/lost").git("commit-tree", "-p", "HEAD", "-m", "own", "HEAD^{tree}").trim(),
      );
    await night();
    site.push(parent);
    site.onDisk("team/lost").git("fetch", "-q", site.onDisk("me/template").path, "main:main");
    const [{ id }] = (await night()).repositories;
    const refs = site.onDisk("team/lost").refs();
    site.remove(lost);
    site.add("team/sibling", { parent }).id = lost.id;
    expect(kindsOf(await night())).toContain("refs-gone");
    await night();
    await forget({ store: store.path, keepLast: 1 });
    expect((await store.restore({ name: "team/lost", snapshot: id })).refs()).toBe(refs);
  });

  it("do not pass to another owner's sibling fork, with one run for each owner", async () => {
    const [ours, theirs] = addSiblings("team/tool", "me/tool");
    await night();
    [ours.id, theirs.id] = [theirs.id, ours.id];
    expect(pathsOf(await night({}, ["me"]))).toEqual(asTheyAre("me/tool"));
    expect(pathsOf(await night())).toEqual(asTheyAre("team/tool"));
  });

  it("of repositories that a rebuild has left behind do not pass to later ones that get their ids", async () => {
    const left = [site.add("team/old"), site.add("team/empty", { isEmpty: true })];
    const kept = site.add("team/kept");
    site.rebuild([{}, ...left, kept]);
    await night();
    for (const each of left) site.remove(each);
    site.rebuild();
    await night();
    for (const path of ["team/new", "team/newer"]) {
      site.add(path);
      const result = await night();
      expect([pathsOf(result)[path], kindsOf(result).includes("name-conflict")]).toEqual([path, false]);
    }
  });

  it("leave the present path to a transferred repository once a conflict is settled", async () => {
    const [tool, owners] = [site.add("team/tool"), ["team", "me"]];
    for (const path of ["team/own", "me/own"]) site.add(path);
    await night({}, owners);
    site.rename(tool, "me/tool");
    await night({}, owners);
    const movedFrom = await site.move();
    await night({}, owners);
    site.push(tool);
    await night({ movedFrom }, owners);
    await expectRestores("me/tool");
  });

  it("stay undecided while a renamed repository cannot be read", async () => {
    const a = site.add("team/a");
    site.add("team/b");
    await night();
    site.rename(a, "team/renamed");
    site.front.handlers.unshift(
      ({ url }, reply) => url.pathname.startsWith("/team/renamed") && reply.writeHead(403).end(),
    );
    expect(await night()).toMatchObject({ failures: [{ name: "team/renamed" }], gone: [] });
    site.front.handlers.shift();
    expect(pathsOf(await night())["team/a"]).toBe("team/renamed");
  });

  describe("at a new address", () => {
    let former = "";
    beforeEach(async () => {
      site.add("team/shop", { hasWiki: true });
      site.add("team/empty", { isEmpty: true });
      await night();
      former = await site.move();
      site.rebuild();
      site.push(site.at("team/shop"));
    });
    const names = asTheyAre("team/shop", "team/shop.wiki", "team/empty");

    it.each(["", "/team"])("stay with --moved-from URL%s, which is needed once", async (owner) => {
      const result = await night({ movedFrom: former + owner });
      expect([pathsOf(result), result.findings]).toEqual([names, []]);
      expect((await night()).findings).toEqual([]);
      expect(kindsOf(await night({ movedFrom: former }))).toEqual(["option-ignored"]);
      await expectRestores("team/shop");
    });

    it("are a conflict without it, which the remedy settles afterwards", async () => {
      const result = await night();
      expect([kindsOf(result), pathsOf(result)["team/shop@2"]]).toEqual([["name-conflict"], "team/shop"]);
      expect(isGreen(await night())).toBe(true);
      expect((await store.restore({ name: "team/shop" })).result.findings).toMatchObject([
        { kind: "name-taken", id: "team/shop@2" },
      ]);
      expect((await start(result.findings[0].remedy.slice(1)).ended).status).toBe(0);
      const later = await night();
      expect([pathsOf(later), later.findings]).toEqual([names, []]);
      expect((await store.restore({ name: "team/shop" })).result.findings).toEqual([]);
      await expectRestores("team/shop");
      const { repositories } = await drill({ store: store.path });
      expect(
        repositories
          .filter(({ retired }) => !retired)
          .map(({ name }) => name)
          .sort(),
      ).toEqual(Object.keys(names).sort());
    });

    it("do not pass to another history, and what has not come along is missed", async () => {
      site.remove(site.at("team/shop"));
      site.add("team/shop");
      const result = await night({ movedFrom: former });
      expect([Object.keys(pathsOf(result)), result.gone]).toEqual([
        ["team/empty", "team/shop@3"],
        ["team/shop", "team/shop.wiki"],
      ]);
      expect(kindsOf(result)).toContain("name-conflict");
    });
  });

  it("are found by the present path, and restores and listings tell the difference", async () => {
    const [a, b] = ["a", "b"].map((name) => site.add(`team/${name}`));
    const owners = ["team", "me"];
    site.add("me/own");
    await night({}, owners);
    site.rename(a, "me/a");
    site.rename(b, "team/a");
    await night({}, owners);
    await expectRestores("me/a");
    const { result } = await store.restore({ name: "team/a" });
    expect([kindsOf(result), result.findings[0].id]).toEqual([
      ["name-taken", "repository-renamed"],
      "team/b",
    ]);
    expect(await retire({ store: store.path, name: "me/a" })).toMatchObject({ name: "team/a" });
    const { snapshots: listed } = await snapshots({ store: store.path, name: "team/a" });
    expect(listed.at(-1)).toMatchObject({ path: "me/a", retired: true });
    const all = await restoreAll({ store: store.path, destination: newPath("all"), jobs: 1 });
    expect(all.findings.map(({ kind, repository }) => `${repository} ${kind}`).sort()).toEqual([
      "team/a repository-renamed",
      "team/a repository-retired",
      "team/b repository-renamed",
      "team/b restored-differently",
    ]);
  });

  it("reach a copy of the store after a rebuild", async () => {
    for (const name of ["a", "b"]) site.add(`team/${name}`);
    const second = new TestStore();
    for (const change of [() => site.rebuild(), () => {}]) {
      await night();
      expect((await copy({ from: store.path, to: second.path })).failures).toEqual([]);
      change();
    }
    expect((await site.backUp(second)).findings).toEqual([]);
  });

  it("are shown by a dry run, which writes nothing", async () => {
    const [a, b] = ["a", "b", "c"].map((name) => site.add(`team/${name}`));
    await night();
    site.rename(a, "team/renamed");
    site.remove(b);
    site.add("team/new");
    const before = stateOf(store.path);
    expect(await night({ dryRun: true })).toMatchObject({
      planned: [
        { name: "team/a", isNew: false },
        { name: "team/c", isNew: false },
        { name: "team/new", isNew: true },
      ],
      gone: ["team/b"],
    });
    expect(stateOf(store.path)).toEqual(before);
  });

  it("are missed as a loss when the token no longer sees most of them, and an owner with none is named", async () => {
    const [a, b] = ["a", "b", "c"].map((name) => site.add(`team/${name}`));
    expect(kindsOf(await night({}, ["team", "me"]))).toEqual(["empty-owner"]);
    a.isHidden = true;
    expect(kindsOf(await night())).toEqual(["repository-gone"]);
    b.isHidden = true;
    expect(kindsOf(await night())).toEqual(["missing-repositories", "repository-gone"]);
  });

  it("warn of a rewritten default branch, but not of one that has caught up with another branch", async () => {
    const a = site.add("team/a");
    const repo = site.onDisk("team/a");
    site.push(a);
    site.push(a);
    repo.git("branch", "ahead", "main");
    repo.git("update-ref", "refs/heads/main", a.commits[0]);
    await night();
    repo.git("update-ref", "refs/heads/main", "ahead");
    expect((await night()).findings).toEqual([]);
    repo.git("update-ref", "refs/heads/main", a.commits[1]);
    site.push(a);
    expect((await night()).findings).toMatchObject([{ kind: "ref-rewritten", id: a.commits[2] }]);
    repo.git("update-ref", "refs/heads/main", a.commits[1]);
    expect(kindsOf(await night())).toEqual(["ref-rewritten"]);
  });
});
