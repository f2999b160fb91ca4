// @module-tag slow
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, rmSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { backup, backupMany, dump, forget, retire } from "../../src/index.js";
import { fileOf, flipByte, newFolder, newPath, noise } from "../support/files.js";
import { allObjectsOf, BULK, bulkyProject, forkOf } from "../support/forge.js";
import { atFirst, isFetch, pkt, startFront } from "../support/front.js";
import { Repo } from "../support/git.js";
import { hosted, startHttpServer } from "../support/git-servers.js";
import { failure } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { keysFor, TestStore } from "../support/stores.js";

describe.runIf(has("lighttpd", "openssl"))("later backups of a URL", () => {
  let [http, front] = [];
  beforeAll(async () => {
    http = await startHttpServer();
    front = await startFront(http.plain);
  });
  afterAll(() => Promise.all([front.stop(), http.stop()]));
  const loseCache = () => vi.stubEnv("XDG_CACHE_HOME", newFolder());
  beforeEach(() => {
    front.handlers.length = 0;
    loseCache();
  });
  afterEach(() => vi.unstubAllEnvs());

  const at = ({ name }) => ({ path: `${front.url}/${name}.git` });

  /** A bulky project on the server. `night` commits, backs up, and adds the bytes of packs that were `fetched`. */
  function served(store = new TestStore(), keys = {}) {
    const work = bulkyProject();
    const repo = hosted(http.root, work);
    const save = async (options = {}) => {
      front.requests.length = 0;
      const result = await store.backup(at(repo), { name: "repo", ...keys, ...options });
      return {
        ...result,
        fetched: front.requests.filter(isFetch).reduce((total, { sent }) => total + sent, 0),
      };
    };
    let count = 0;
    const night = (options) => {
      work.commit(`night ${count++}`);
      repo.update();
      return save(options);
    };
    const expectRestores = async (options = {}) =>
      expect((await store.restore(options)).fsck().refs()).toBe(repo.refs());
    return { work, repo, store, save, night, expectRestores };
  }

  it("only lists the refs of an unchanged repository, even with no cache and no key", async () => {
    const { save } = served(new TestStore(), (await keysFor(true))[0]);
    await save();
    loseCache();
    expect(await save()).toMatchObject({ kind: "unchanged", warnings: [] });
    expect(front.requests.map(({ method, text }) => [method, text.includes("ls-refs")])).toEqual([
      ["GET", false],
      ["POST", true],
    ]);
  });

  it.each([
    [2, false],
    [2, true],
    [1, false],
  ])("fetches only what is new for 33 nights, in format %s (encrypted: %s)", async (format, isEncrypted) => {
    const [recipients, identities] = await keysFor(isEncrypted);
    const { store, save, night, expectRestores } = served(new TestStore(format), recipients);
    const nights = [await save()];
    while (nights.length < 33) nights.push(await night());
    // Format 1 begins a new chain at 30 bundles, and format 2 merges.
    expect(nights.filter(({ fetched }) => fetched > BULK / 4).length).toBe(format === 1 ? 2 : 1);
    expect(store.bundlePaths(nights.at(-1)).length).toBeLessThan(22);
    await forget({ store: store.path, keepLast: 1 });
    await expectRestores(identities);
  });

  it("writes a chain that stock Git fetches, whose prerequisites are the haves", async () => {
    const { work, repo, store, save, night } = served();
    await save();
    work.git("branch", "back", "HEAD~");
    work.git("tag", "-a", "-m", "old", "old", "HEAD~2");
    const last = await night();
    const haves = front.requests.find(isFetch).text.match(/(?<=have )\w+/g);
    const bundles = store.bundlePaths(last);
    expect(
      readFileSync(bundles[1], "latin1")
        .split("\n\n")[0]
        .match(/(?<=^-)\w+/gm),
    ).toEqual(haves);
    const copy = Repo.init("--bare");
    for (const [i, bundle] of bundles.entries())
      copy.git("fetch", "-q", bundle, `refs/gitbale/*:refs/b${i}/*`);
    expect(copy.fsck().reachable("--all")).toEqual(repo.reachable("--all"));
  });

  it("saves a ref that is set back, and then costs a listing again", async () => {
    const { work, repo, save, night, expectRestores } = served(new TestStore(), {});
    for (const name of ["a", "b", "c", "d"]) work.commit(name);
    await night();
    work.git("reset", "-q", "--hard", "HEAD~3");
    repo.update();
    expect(await save()).toMatchObject({ kind: "incremental", objects: 0 });
    expect((await save()).fetched).toBe(0);
    await expectRestores();
  });

  it("saves a ref to a tree while HEAD is at a commit that the cache has forgotten", async () => {
    const { work, repo, save, night, expectRestores } = served();
    const old = work.id();
    await save();
    work.git("reset", "-q", "--hard", "HEAD~");
    await night({ repository: `${http.plain}/${repo.name}` });
    work.git("branch", "other");
    work.git("reset", "-q", "--hard", old);
    work.git(
      "tag",
      "tree",
      String(work.run(["mktree"], `100644 blob ${work.write("blob", "new")}\tnew\n`)).trim(),
    );
    repo.update();
    await save({ repository: `${http.plain}/${repo.name}` });
    await expectRestores();
  });

  it("dumps with every option what a dump from the disk does", async () => {
    const { work, repo } = served();
    const since = [fileOf(work.bundle())];
    work.git("tag", "-a", "-m", "tag", "twice", "HEAD~");
    work.git("branch", "twice", work.commit("more"));
    repo.update();
    for (const options of [
      { refs: ["twice"] },
      { refs: ["HEAD"] },
      { omit: ["main"] },
      { refs: ["main~2..main"] },
      { since },
      { filter: "blob:none" },
    ]) {
      const [remote, local] = [at(repo), repo].map(({ path }) =>
        dump({ repository: path, reproducible: true, ...options }),
      );
      const [bytes, expected] = await Promise.all([buffer(remote), buffer(local)]);
      expect([bytes.equals(expected), await remote.result], JSON.stringify(options)).toEqual([
        true,
        await local.result,
      ]);
    }
    expect(
      await failure(buffer(dump({ repository: at(repo).path, exclude: ["absent"] })), "NOT_FOUND"),
    ).toContain(front.url);
  });

  it("says that submodules are not saved", async () => {
    const { work, night } = served();
    work.commit("lib", { ".gitmodules": '[submodule "lib"]\npath = lib\n' });
    for (const _ of ["whole", "increment"])
      expect((await night()).warnings).toEqual([expect.stringContaining("submodules")]);
  });

  it("names few haves, however many refs there are", async () => {
    const { work, save, night } = served();
    const commits = Array.from(
      { length: 400 },
      (_, i) =>
        `commit refs/pull/${i}/head\ncommitter T <t@example.com> ${i} +0000\ndata 0\nfrom refs/heads/main^0\n`,
    );
    work.run(["fast-import", "--quiet"], commits.join("\n"));
    await night();
    await save();
    await night();
    expect(front.requests.find(isFetch).text.match(/have /g).length).toBeLessThan(20);
  });

  it.each(["lost", "damaged"])(
    "learns from a clear store what its chain holds, if the cache is %s",
    async (state) => {
      const { save, night, expectRestores } = served();
      await save();
      await night();
      const folder = join(process.env.XDG_CACHE_HOME, "gitbale");
      if (state === "lost") loseCache();
      else flipByte(join(folder, readdirSync(folder)[0]), 400);
      expect(await night()).toMatchObject({
        kind: "incremental",
        objects: 5,
        warnings: [],
        fetched: expect.toSatisfy((size) => size < BULK / 4),
      });
      await expectRestores();
    },
  );

  it("learns it from an encrypted store with the key", async () => {
    const [recipients, identities] = await keysFor(true);
    const { save, night, expectRestores } = served(new TestStore(), recipients);
    await save();
    loseCache();
    expect((await night(identities)).fetched).toBeLessThan(BULK / 4);
    await expectRestores(identities);
  });

  it("fetches all once if it has neither, and still stores only what is new", async () => {
    const [recipients, identities] = await keysFor(true);
    const { save, night, expectRestores } = served(new TestStore(), recipients);
    await save();
    loseCache();
    const [blind, next] = [await night(), await night()];
    expect([
      blind.fetched > BULK,
      blind.addedBytes < BULK / 4,
      blind.warnings.length,
      next.fetched < BULK / 4,
    ]).toEqual([true, true, 1, true]);
    await expectRestores(identities);
  });

  it("takes turns with another machine, which has its own cache", async () => {
    const [recipients, identities] = await keysFor(true);
    const { save, night, expectRestores } = served(new TestStore(), recipients);
    const caches = [newFolder(), newFolder()];
    await save();
    for (let i = 0; i < 5; i++) {
      vi.stubEnv("XDG_CACHE_HOME", caches[i % 2]);
      expect((await night()).fetched > BULK).toBe(i < 2);
      await expectRestores(identities);
    }
  });

  it("does not trust a cache that is ahead of the store", async () => {
    const { store, save, night, expectRestores } = served();
    await save();
    rmSync(store.manifestPath(await night()));
    expect((await night()).objects).toBe(10);
    await expectRestores();
  });

  it("does not build on a bundle that it finds damaged", async () => {
    const { store, save, night, expectRestores } = served();
    await save();
    const [, path] = store.bundlePaths(await night());
    const old = new Date(0);
    flipByte(path, 300);
    utimesSync(path, old, old);
    loseCache();
    expect((await night()).warnings.join()).toContain("does not build on it");
    await expectRestores();
  });

  it("goes on from the backups of a mirror, and back", async () => {
    const { repo, store, night, expectRestores } = served();
    await store.backup(repo, { name: "repo" });
    const [first, second] = [await night(), await night()];
    expect([first.kind, first.addedBytes < BULK / 4, second.fetched < BULK / 4]).toEqual([
      "incremental",
      true,
      true,
    ]);
    expect((await store.backup(repo, { name: "repo" })).kind).toBe("unchanged");
    loseCache();
    expect((await night()).kind).toBe("incremental");
    await expectRestores();
  });

  it("tells another server nothing of the repository whose name it would take", async () => {
    const { store, save } = served();
    await save();
    front.requests.length = 0;
    await failure(store.backup(at(hosted(http.root, Repo.standard())), { name: "repo" }), "REFUSED");
    expect(front.requests.filter(({ text }) => text.includes("have "))).toEqual([]);
  });

  it("keeps the snapshot from before a server lost its refs, and comes back from retirement", async () => {
    const { repo, store, save, night } = served();
    const first = await save();
    repo.git("update-ref", "-d", "refs/heads/main");
    expect((await save()).warnings.join()).toContain(first.id);
    await retire({ store: store.path, name: "repo" });
    await night();
    expect((await store.drill()).repositories[0]).toMatchObject({ verdict: "good", retired: false });
  });

  /** Has the server answer a fetch as if it had been asked with `edit`'s text. */
  const rewriteFetch = (edit, times = 1) =>
    front.handlers.push(
      atFirst(
        isFetch,
        async (seen, reply) => {
          const { type, content } = await seen.forward({
            bytes: Buffer.from(edit(seen.text), "latin1"),
            without: ["content-encoding"],
          });
          return reply.writeHead(200, type).end(content);
        },
        times,
      ),
    );
  const beforeDone = (line) => (text) => text.replace(pkt("done\n"), pkt(`${line}\n`) + pkt("done\n"));

  it("fetches all from a server that sends a thin pack unasked", async () => {
    const { save, night, expectRestores } = served();
    await save();
    rewriteFetch(beforeDone("thin-pack"));
    const { addedBytes, fetched } = await night();
    expect([addedBytes < BULK / 4, fetched > BULK]).toEqual([true, true]);
    await expectRestores();
  });

  it("takes no snapshot of an increment that lacks objects", async () => {
    const { work, store, save, night } = served();
    const first = await save();
    rewriteFetch(beforeDone(`have ${work.commit("withheld")}`), Infinity);
    await failure(night(), "DAMAGED");
    expect((await store.restore()).result.id).toBe(first.id);
  });

  it("stores nothing that a server adds to a first pack", async () => {
    const { repo, store, save } = served();
    rewriteFetch(beforeDone(`want ${repo.write("blob", noise(1000, "somebody else's"))}`));
    await save();
    expect(allObjectsOf(await store.restore())).toEqual(repo.reachable("--all"));
  });

  it("writes a tar file", async () => {
    const [{ repo }, store] = [served(), new TestStore()];
    const path = newPath("project.tar");
    for (const _ of [1, 2]) await backup({ store: path, repository: at(repo).path });
    expect((await store.restore({ store: path })).fsck().refs()).toBe(repo.refs());
  });

  it.runIf(process.env.FORMAT_1_GITBALE)("writes what a release of format 1 restores", async () => {
    const { work, repo, store, save, night } = served(new TestStore(1));
    await save();
    work.git("tag", "-a", "-m", "old", "old", "HEAD~2");
    await night();
    const copy = new Repo(newPath());
    execFileSync(process.execPath, [process.env.FORMAT_1_GITBALE, "restore", store.path, copy.path]);
    expect(copy.fsck().refs()).toBe(repo.refs());
  });

  it.each([false, true])(
    "stores forks once, though each proves its access (encrypted: %s)",
    async (isEncrypted) => {
      const [project, store, [recipients, identities]] = [
        bulkyProject(),
        new TestStore(),
        await keysFor(isEncrypted),
      ];
      const forks = ["a", "b", "c", "d"].map((owner) => {
        const name = `${owner}${isEncrypted}/project`;
        return Object.assign(forkOf(project, join(http.root, name, ".."), "project"), { name });
      });
      for (const [i, fork] of forks.entries())
        fork.git(
          "update-ref",
          "refs/heads/own",
          fork.git("commit-tree", "-p", "HEAD", "-m", `${i}`, "HEAD^{tree}"),
        );
      front.requests.length = 0;
      const run = (some, options) =>
        backupMany({
          store: store.path,
          repositories: some.map((fork) => at(fork).path),
          jobs: 2,
          ...recipients,
          ...options,
        });
      expect((await run(forks.slice(0, 3))).failures).toEqual([]);
      expect((await store.backup(at(forks[3]), recipients)).sharedBytes).toBeGreaterThan(BULK);
      expect(
        front.requests.filter(isFetch).map(({ text, sent }) => !text.includes("have ") && sent > BULK),
      ).toEqual(Array(4).fill(true));
      expect(store.size()).toBeLessThan(1.5 * BULK);
      await run(forks, { full: true });
      expect(store.size()).toBeLessThan(3 * BULK);
      for (const fork of forks)
        expect(allObjectsOf(await store.restore({ name: fork.name, ...identities }))).toEqual(
          fork.reachable("--all"),
        );
    },
  );
});
