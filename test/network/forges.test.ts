// @module-tag slow
import { randomUUID } from "node:crypto";
import { existsSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { backupMany, copy, drill, forget, restoreAll, retire, snapshots } from "../../src/index.js";
import { fileOf, newFolder, newPath } from "../support/files.js";
import { addPrivateCommit, BULK, bulkyProject } from "../support/forge.js";
import { addForge, TOKEN } from "../support/forge-server.js";
import { atFirst, isFetch, sendJson, startFront } from "../support/front.js";
import { Repo } from "../support/git.js";
import { hosted, startHttpServer, useConfig } from "../support/git-servers.js";
import { failure, start } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { startRedis, startS3, untilPrinted } from "../support/servers.js";
import { keysFor, TestStore } from "../support/stores.js";

const isPage =
  (number) =>
  ({ url }) =>
    url.searchParams.get("page") === String(number);

describe.runIf(has("lighttpd", "openssl"))("a forge", () => {
  let [http, front, other, forge, kind, store, standard, lastId] = [];
  beforeAll(async () => {
    http = await startHttpServer();
    [front, other, standard] = [await startFront(http.plain), await startFront(http.plain), Repo.standard()];
  });
  afterAll(() => Promise.all([front.stop(), other.stop(), http.stop()]));
  afterEach(() => vi.unstubAllEnvs());
  const folderOf = (path) => join(http.root, `${path}.git`);

  function begin(chosen) {
    for (const list of [front.handlers, front.requests, other.requests]) list.length = 0;
    for (const owner of ["team", "team.wiki.git", "me", "other"])
      rmSync(join(http.root, owner), { recursive: true, force: true });
    [kind, store, lastId] = [chosen, new TestStore(), 0];
    forge = addForge(front, kind, (path) => existsSync(folderOf(`${path}.wiki`)));
    vi.stubEnv("GITBALE_FORGE_TOKEN", TOKEN).stubEnv("GITBALE_REMOTE_PATIENCE", "3");
  }
  function add(path, facts = {}, source = standard) {
    forge.repositories.push({ id: ++lastId, path, ...facts });
    return hosted(http.root, source, { name: path });
  }
  const addSome = (...names) => names.map((name) => add(`team/${name}`));
  function move(from, to) {
    const found = forge.repositories.find(({ path }) => path === from);
    if (to) renameSync(folderOf(from), folderOf(Object.assign(found, { path: to }).path));
    else
      rmSync(folderOf(forge.repositories.splice(forge.repositories.indexOf(found), 1)[0].path), {
        recursive: true,
      });
  }
  async function run(options = {}, owner = "team") {
    const result = await backupMany({
      store: store.path,
      forge: [`${front.url}/${owner}`],
      forgeKind: kind,
      jobs: 1,
      ...options,
    });
    return { ...result, names: result.repositories.map(({ name }) => name).sort() };
  }
  const command = (...args) => [
    "backup",
    store.path,
    "--forge",
    `${front.url}/team`,
    "--forge-kind",
    kind,
    ...args,
  ];

  describe.each(["github", "gitlab", "gitea"])("%s", (chosen) => {
    beforeEach(() => begin(chosen));

    it("is saved page by page, with its private repositories and its wikis", async () => {
      const repos = [
        add("team/a", { isPrivate: true, hasWiki: true }),
        add("team/b", { isPrivate: true, hasWiki: true }),
        add("team/c", { hasWiki: true, isArchived: true }),
        add("team/d", { parent: 99 }),
        add("team/empty", {}, null),
        hosted(http.root, Repo.standard(), { name: "team/a.wiki" }),
        ...(kind === "gitlab"
          ? [add("team/sub/deep"), hosted(http.root, standard, { name: "team.wiki" })]
          : []),
      ];
      hosted(http.root, undefined, { name: "team/c.wiki" });
      add("other/shared");
      forge.hasGroupWikis = true;
      expect(await run({ jobs: 2 })).toMatchObject({
        names: repos.map(({ name }) => name).sort(),
        failures: [],
        skipped: [],
        warnings: [],
      });
      const destination = newPath("all");
      await restoreAll({ store: store.path, destination });
      for (const repo of repos)
        expect(new Repo(join(destination, `${repo.name}.git`)).fsck().refs()).toBe(repo.refs());
      expect((await store.drill()).verdict).toBe("good");
      expect(
        store
          .files()
          .filter(
            (name) => /b\.wiki|c\.wiki/.test(name) || readFileSync(join(store.path, name)).includes(TOKEN),
          ),
      ).toEqual([]);

      front.requests.length = 0;
      const fewer = await run({
        noForks: true,
        noArchived: true,
        exclude: ["a", "team/e*", "sub", "team.wiki"],
      });
      expect([fewer.names, fewer.gone, front.requests.filter(isFetch)]).toEqual([["team/b"], [], []]);
    });

    it("lists a user's own repositories, and no others", async () => {
      for (const path of ["me/a", "team/b", "me/c", "other/d", "me/e"])
        add(path, { isPrivate: path !== "me/a" });
      expect((await run({}, "me")).names).toEqual(["me/a", "me/c", "me/e"]);
    });

    it("says what it cannot see without a token, and does not take that for gone", async () => {
      for (const name of ["a", "b", "c", "d", "e"])
        add(`team/${name}`, { isPrivate: name !== "e", hasWiki: true });
      await run();
      vi.stubEnv("GITBALE_FORGE_TOKEN", "");
      const { names, gone, skipped, warnings, failures } = await run();
      expect([names, gone, skipped.length, failures]).toEqual([["team/e"], [], 1, []]);
      expect(warnings.join()).toContain("only the public");
    });

    it("fails on a wrong token or an unknown owner", async () => {
      await failure(run({}, "nobody"), "NOT_FOUND");
      vi.stubEnv("GITBALE_FORGE_TOKEN", "expired-token");
      expect(await failure(run(), "REFUSED")).not.toContain("expired-token");
    });

    it("saves what it could list, with exit 3, and takes nothing for gone", async () => {
      addSome("a", "b", "c");
      await run();
      front.handlers.unshift(atFirst(isPage(2), (_, reply) => reply.writeHead(502).end(), Infinity));
      expect(await run()).toMatchObject({
        names: ["team/a", "team/b"],
        gone: [],
        skipped: [{ name: `${front.url}/team` }],
      });
      expect((await start(command()).ended).status).toBe(3);
    });

    it("is listed again if a deletion moves a repository between pages", async () => {
      addSome("a", "b", "c", "d");
      await run();
      front.handlers.unshift(atFirst(isPage(2), () => void forge.repositories.shift()));
      expect(await run()).toMatchObject({
        names: ["team/a", "team/b", "team/c", "team/d"],
        gone: [],
        skipped: [],
      });
    });
  });

  describe("of any kind", () => {
    beforeEach(() => begin("github"));

    it.each([
      [
        403,
        {
          "x-ratelimit-remaining": "0",
          "x-ratelimit-reset": "1700000001",
          date: new Date(1.7e12).toUTCString(),
        },
      ],
      [403, {}],
      [429, { "retry-after": "1" }],
    ])("is waited for after a %s with %o", async (status, headers) => {
      addSome("a", "b", "c");
      front.handlers.unshift(
        atFirst(isPage(2), (_, reply) =>
          sendJson(reply, { message: "API rate limit exceeded" }, status, headers),
        ),
      );
      const { names, skipped, warnings } = await run();
      expect([names.length, skipped, warnings]).toEqual([3, [], [expect.stringContaining("rate limit")]]);
    });

    it.each([
      ["single sign-on hides some", () => ({ "x-github-sso": "partial-results; organizations=1" })],
      ["its pages go round in a circle", ({ url }) => ({ link: `<${url}>; rel="next"` })],
      ["its pages never end", () => ({ link: `<?page=2&n=${lastId++}>; rel="next"` })],
    ])("is incomplete if %s", async (_, headersFor) => {
      addSome("a", "b", "c");
      vi.stubEnv("GITBALE_MAX_REPOSITORIES", "1000");
      front.handlers.unshift(
        atFirst(isPage(2), (seen, reply) => sendJson(reply, [], 200, headersFor(seen)), Infinity),
      );
      expect(await run()).toMatchObject({ names: ["team/a", "team/b"], skipped: [{}] });
    });

    it("sends the token to no other origin", async () => {
      addSome("a", "b", "c");
      forge.linkOrigin = other.url;
      useConfig([`url.${other.url}/team/a.insteadOf`, `${front.url}/team/a`]);
      const redirect = ({ url }, reply) =>
        reply.writeHead(302, { location: other.url + url.pathname + url.search }).end();
      front.handlers.unshift(atFirst(({ url }) => url.pathname.startsWith("/team/b"), redirect));
      expect((await run()).names.length).toBe(3);
      front.handlers.unshift(redirect);
      await failure(run(), "REFUSED");
      expect(other.requests.map(({ headers }) => headers.authorization)).toEqual(Array(6).fill(undefined));
      await failure(run({ forge: [`${front.url}/team`, `${other.url}/team`] }), "USAGE");
    });

    it("refuses names that would lead out of a folder", async () => {
      addSome("a");
      const paths = ["team/../../escape", "team/.git", "team/\x1b[2J"];
      front.handlers.unshift(
        ({ url }, reply) =>
          url.pathname.endsWith("/repos") &&
          sendJson(
            reply,
            ["team/a", ...paths].map((full_name, id) => ({ id, full_name })),
          ),
      );
      const { names, failures } = await run();
      expect([names, failures.map(({ code, name }) => [code, name.includes("\x1b")])]).toEqual([
        ["team/a"],
        paths.map(() => ["REFUSED", false]),
      ]);
    });

    it("keeps the history of a renamed repository, apart from a new one under its old name", async () => {
      add("team/old", {}, bulkyProject());
      await run();
      move("team/old", "team/new");
      const renamed = new Repo(folderOf("team/new"));
      addPrivateCommit(renamed, "more");
      const successor = add("team/old");
      const { repositories, gone, warnings } = await run();
      expect([gone, repositories]).toMatchObject([
        [],
        [{ name: "team/old", kind: "incremental", objects: 3, warnings: [] }, { name: "team/old@2" }],
      ]);
      expect(warnings.join()).toContain("team/new");
      expect(await run()).toMatchObject({ names: ["team/old", "team/old@2"], warnings: [] });
      expect((await store.restore({ name: "team/old" })).refs()).toBe(renamed.refs());
      expect((await store.restore({ name: "team/old@2" })).refs()).toBe(successor.refs());
      expect((await store.restore({ name: "team/new" })).refs()).toBe(renamed.refs());
    });

    it("knows its repositories in a copy of the store", async () => {
      addSome("a");
      await run();
      const second = new TestStore();
      await copy({ from: store.path, to: second.path });
      move("team/a", "team/renamed");
      expect((await run({ store: second.path })).repositories).toMatchObject([
        { name: "team/a", kind: "unchanged" },
      ]);
    });

    it("knows in a copy, made again, that a repository was made anew", async () => {
      const second = new TestStore();
      for (const isLast of [false, true]) {
        add("team/a", {}, Repo.standard());
        await run();
        await copy({ from: store.path, to: second.path });
        move("team/a", isLast && "team/renamed");
      }
      expect(await run({ store: second.path })).toMatchObject({
        repositories: [{ name: "team/a", kind: "unchanged" }],
        gone: [],
      });
    });

    it("is saved into S3, encrypted, night after night", async () => {
      const [s3, [recipients, identities]] = [await startS3(), await keysFor(true)];
      onTestFinished(s3.stop);
      const [options, repo] = [
        { store: `s3://backups/${randomUUID()}`, jobs: 2 },
        add("team/a", { isPrivate: true }, bulkyProject()),
      ];
      addSome("b");
      await run({ ...options, ...recipients });
      addPrivateCommit(repo, "more");
      front.requests.length = 0;
      expect(await run({ ...options, ...recipients })).toMatchObject({
        repositories: [{ objects: 3 }, { objects: 0 }],
        failures: [],
      });
      expect(front.requests.filter(isFetch).map(({ sent }) => sent < BULK / 4)).toEqual([true]);
      expect((await drill({ ...options, ...identities })).verdict).toBe("good");
    });

    it("follows a repository to another owner", async () => {
      for (const path of ["team/a", "team/b", "me/c"]) add(path);
      await run();
      move("team/a", "me/a");
      expect((await run({}, "me")).names).toEqual(["me/c", "team/a"]);
      expect(await run()).toMatchObject({ names: ["team/b"], gone: [] });
      move("me/a");
      expect((await run({}, "me")).gone).toEqual(["team/a"]);
    });

    it("keeps the last snapshot of a repository that is deleted and made anew", async () => {
      addSome("a");
      const [before] = (await run()).repositories;
      move("team/a");
      add("team/a", {}, Repo.standard());
      expect(await run()).toMatchObject({ names: ["team/a"], failures: [], gone: [] });
      await run();
      await forget({ store: store.path, keepLast: 1 });
      expect((await snapshots({ store: store.path })).snapshots.map(({ id }) => id)).toContain(before.id);
    });

    it("names what has gone until it is retired, in its metrics too", async () => {
      addSome("a", "b", "c");
      add("team/d", { hasWiki: true });
      hosted(http.root, standard, { name: "team/d.wiki" });
      const metrics = newPath("backup.prom");
      const measured = async (...args) => {
        expect((await start(command("--metrics", metrics, ...args)).ended).status).toBe(0);
        return String(readFileSync(metrics))
          .match(/(?<=^gitbale_last_success.*team\/)[^"]*/gm)
          .sort();
      };
      await measured();
      move("team/a");
      rmSync(folderOf("team/d.wiki"), { recursive: true });
      expect([(await run()).gone, await measured()]).toEqual([
        ["team/a", "team/d.wiki"],
        ["a", "b", "c", "d", "d.wiki"],
      ]);
      for (const name of ["team/a", "team/d.wiki"]) await retire({ store: store.path, name });
      expect([(await run()).gone, await measured("--exclude", "b")]).toEqual([[], ["c", "d"]]);
      forge.repositories.length = 0;
      expect(await run()).toMatchObject({ gone: [], skipped: [{}] });
    });

    it("saves a wiki that Gitea's API overlooks, and names one that has gone", async () => {
      begin("gitea");
      forge.overlooksWikis = true;
      for (const name of ["a", "b"]) add(`team/${name}`, { hasWiki: true, isPrivate: true });
      hosted(http.root, standard, { name: "team/a.wiki" });
      expect(await run()).toMatchObject({ names: ["team/a", "team/a.wiki", "team/b"], failures: [] });
      const isWiki = ({ url }) => url.pathname.includes("a.wiki");
      front.handlers.unshift(atFirst(isWiki, (_, reply) => reply.writeHead(500).end()));
      expect((await run()).names).toContain("team/a.wiki");
      front.handlers.unshift(atFirst(isWiki, (_, reply) => reply.writeHead(403).end(), 2));
      expect((await run()).failures).toMatchObject([{ name: "team/a.wiki", code: "REFUSED" }]);
      rmSync(folderOf("team/a.wiki"), { recursive: true });
      expect(await run()).toMatchObject({ gone: ["team/a.wiki"], failures: [] });
    });

    it.each([
      ["team", "me"],
      ["me", "team"],
    ])("tells a transfer from a deletion in a run over %s and %s", async (...owners) => {
      const both = { forge: owners.map((owner) => `${front.url}/${owner}`) };
      const [moved] = ["team/a", "team/b", "me/c"].map((path) => add(path, {}, Repo.standard()));
      const refs = moved.refs();
      await run(both);
      move("team/a", "me/a");
      add("team/a");
      expect(await run(both)).toMatchObject({
        names: ["me/c", "team/a", "team/a@4", "team/b"],
        gone: [],
        failures: [],
      });
      for (const owner of owners) expect((await run({}, owner)).gone).toEqual([]);
      expect((await store.restore({ name: "team/a" })).refs()).toBe(refs);
      move("me/a");
      expect((await run(both)).gone).toEqual(["team/a"]);
    });

    it("knows a repository again after a run that was cut short", async () => {
      addSome("a", "b");
      const stop = new AbortController();
      front.handlers.unshift(
        atFirst(
          ({ url }) => url.pathname.startsWith("/team/b"),
          () => stop.abort(),
        ),
      );
      await failure(run({ signal: stop.signal }), "ABORTED");
      move("team/a", "team/renamed");
      add("team/a", {}, Repo.standard());
      expect(await run()).toMatchObject({ names: ["team/a", "team/a@3", "team/b"], failures: [] });
    });

    it("gives no name away while the repository that has it may only be hidden", async () => {
      add("team/a", { isPrivate: true });
      await run();
      move("team/a", "team/hidden");
      add("team/a", {}, Repo.standard());
      vi.stubEnv("GITBALE_FORGE_TOKEN", "");
      expect(await run()).toMatchObject({ names: [], failures: [{ name: "team/a" }] });
      await retire({ store: store.path, name: "team/a" });
      expect(await run()).toMatchObject({ names: ["team/a"], failures: [] });
    });

    it.each(["github", "gitlab", "gitea"])("stores the forks of a listing once on %s", async (chosen) => {
      begin(chosen);
      const project = bulkyProject();
      for (const name of ["fork-a", "fork-b"])
        addPrivateCommit(add(`team/${name}`, { parent: 3 }, project), name);
      add("team/origin", {}, project);
      expect([(await run({ jobs: 2 })).names.length, store.size() < 1.5 * BULK]).toEqual([3, true]);
    });

    it("finds a GitLab that lies below a path", async () => {
      begin("gitlab");
      add("team/sub/a");
      const below = await startFront(front.url);
      below.handlers.push(async ({ url, forward }, reply) => {
        if (!url.pathname.startsWith("/gitlab/")) return reply.writeHead(404).end();
        const { status, type, content } = await forward({
          path: url.pathname.slice("/gitlab".length) + url.search,
        });
        return reply.writeHead(status, type).end(content);
      });
      expect((await run({ forge: [`${below.url}/gitlab/team/sub`] }).finally(below.stop)).names).toEqual([
        "team/sub/a",
      ]);
    });

    it("takes URLs in a list, beside paths", async () => {
      const [a] = addSome("a");
      const list = fileOf(
        `${front.url}/${a.name}.git\r\n"${front.url}/${a.name}.git/"\r\n${front.url}/${a.name}\r\n${standard.path}\r\n${other.url}/${a.name}\r\n`,
      );
      const { repositories, failures } = await backupMany({ store: store.path, list: [list] });
      expect([repositories.map(({ name }) => name), failures.map(({ code }) => code)]).toEqual([
        ["repo", "team/a"],
        ["REFUSED", "REFUSED"],
      ]);
    });

    it.each([
      [{ forgeKind: undefined }],
      [{ forgeKind: "svn" }],
      [{ forge: ["http://127.0.0.1:1/team?tab=repositories"] }],
      [{ forge: ["http://me:secret@127.0.0.1:1/team"] }],
      [{ name: "one" }],
      [{ forge: [], repositories: ["."] }],
    ])("refuses %o", async (options) => expect(await failure(run(options), "USAGE")).not.toContain("secret"));

    it.runIf(has("redis-server"))("goes through a queue that never sees the token", async () => {
      for (const name of ["a", "b"]) add(`team/${name}`, { isPrivate: true, hasWiki: true });
      const redis = await startRedis();
      const [client, commands] = [new Redis(redis.url), []];
      const monitor = (await client.monitor()).on("monitor", (_, args) => commands.push(args.join()));
      async function withWorker(token) {
        const worker = start(["worker", "--queue", redis.url], {
          env: { ...process.env, GITBALE_FORGE_TOKEN: token, XDG_CACHE_HOME: newFolder() },
        });
        await untilPrinted(worker.child, /Waiting/);
        return run({ queue: redis.url }).finally(() => worker.child.kill() && worker.ended);
      }
      try {
        expect(await withWorker(TOKEN)).toMatchObject({ names: ["team/a", "team/b"], failures: [] });
        expect((await withWorker("token-of-another-forge")).failures.map(({ code }) => code)).toEqual(
          Array(4).fill("REFUSED"),
        );
        expect([commands.join().includes("team/a"), commands.join().includes(TOKEN)]).toEqual([true, false]);
        expect(
          front.requests.filter(({ headers }) =>
            atob(headers.authorization?.match(/Basic (.*)/)?.[1] ?? "").includes("another"),
          ),
        ).toEqual([]);
        await failure(
          backupMany({
            store: store.path,
            repositories: [front.url.replace("//", "//me:secret@")],
            queue: redis.url,
          }),
          "USAGE",
        );
      } finally {
        monitor.disconnect();
        client.disconnect();
        await redis.stop();
      }
    });
  });
});
