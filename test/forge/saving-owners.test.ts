// @module-tag slow
/** Which owners and repositories a backup finds on a forge, and which of their settings it records. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { retire } from "../../src/index.js";
import { parseForgeAddress } from "../../src/network/forges/address.js";
import { listAllOwners } from "../../src/network/forges/forge.js";
import { isPublicService } from "../../src/network/forges/services.js";
import { isGreen, kindsOf } from "../support/findings.js";
import { pkt, sendJson, startFront } from "../support/front.js";
import { Repo } from "../support/git.js";
import { failure } from "../support/gitbale.js";
import { backupsOf, hubForTest, inFolder, NAME } from "../support/github-stand-in-backups.js";
import { fillSample } from "../support/github-stand-in-sample.js";
import { startGitLab } from "../support/gitlab-stand-in.js";

const namesOf = ({ repositories, planned = repositories }) => planned.map(({ name }) => name).sort();

/** Each kind of forge, with the same methods. `add` makes a private repository without a wiki. */
const FORGES = {
  async github() {
    const { hub } = await hubForTest(() => ({}));
    return Object.assign(hub, {
      add: (path, fields = {}) => hub.addRepository(path, Repo.standard(), { has_wiki: false, ...fields }),
      publish: (repository) => Object.assign(repository, { private: false }),
      removeOwner(owner) {
        hub.owners.delete(owner);
        for (const path of hub.repositories.keys())
          if (path.startsWith(`${owner}/`)) hub.repositories.delete(path);
      },
    });
  },
  async gitlab() {
    const gitlab = await startGitLab();
    onTestFinished(() => gitlab.stop());
    return Object.assign(gitlab, {
      add: (path, fields = {}) =>
        gitlab.addProject(path, { source: Repo.standard(), wiki_access_level: "disabled", ...fields }),
      publish: (project) => Object.assign(project, { visibility: "public" }),
      removeOwner(owner) {
        for (const list of ["groups", "projects"])
          gitlab[list] = gitlab[list].filter(({ path }) => path.split("/")[0] !== owner);
      },
    });
  },
  /** Gitea's listings are answered here, and the stand-in for GitHub serves the repositories. */
  async gitea() {
    const hub = await FORGES.github();
    const listed = (owner = "") =>
      [...hub.repositories.values()]
        .filter(({ path }) => path.startsWith(owner))
        .map(({ id, path, description, topics, archived, has_wiki, external_wiki, private: isPrivate }) => ({
          ...{ id, full_name: path, private: isPrivate, default_branch: "main" },
          ...{ description, topics, archived, has_wiki, external_wiki },
        }));
    hub.front.handlers.unshift(({ url: { pathname } }, reply) => {
      if (pathname === "/api/v1/repos/search") return sendJson(reply, { data: listed() });
      const [, owner, isList] = /^\/api\/v1\/orgs\/(\w+)(\/repos)?$/.exec(pathname) ?? [];
      return owner && hub.owner(owner) && sendJson(reply, isList ? listed(`${owner}/`) : { id: 1 });
    });
    return hub;
  },
};

/** Another address of a forge, with `prefix` before every path. */
async function anotherAddress(forge, prefix = "") {
  const front = await startFront(forge.url);
  onTestFinished(() => front.stop());
  front.handlers.push(async ({ url, forward }, reply) => {
    if (!url.pathname.startsWith(`${prefix}/`)) return reply.writeHead(404).end();
    const { status, type, content } = await forward({ path: url.pathname.slice(prefix.length) + url.search });
    return reply.writeHead(status, type).end(content);
  });
  return front.url + prefix;
}

describe.each(Object.keys(FORGES))("%s", (kind) => {
  const objectsOnly = { metadata: false };

  it("has its settings recorded each night, and in no clear file of an encrypted store", async () => {
    const forge = await FORGES[kind]();
    const settings = { description: "A hidden plan", topics: ["moonshot"] };
    const app = forge.add("team/app", { ...settings, archived: true });
    const { store, quietNight } = await backupsOf(forge, { kind, name: "team/app" });
    const recorded = async () => store.state((await quietNight(objectsOnly)).saved).forge;
    expect(await recorded()).toMatchObject({
      ...settings,
      kind,
      path: "team/app",
      visibility: "private",
      defaultBranch: "main",
      isArchived: true,
    });
    forge.publish(app);
    expect((await recorded()).visibility).toBe("public");

    const locked = await backupsOf(forge, { kind, isEncrypted: true });
    await locked.quietNight(objectsOnly);
    const clear = locked.store.files().map((name) => readFileSync(join(locked.store.path, name)));
    expect(clear.join()).not.toMatch(/hidden plan|moonshot|visibility/);
  });

  it.each(["", "/code"])("is saved whole at the path '%s', as owners come and go", async (prefix) => {
    const forge = await FORGES[kind]();
    for (const path of ["team/app", "old/tools"]) forge.add(path);
    const { store, night, quietNight } = await backupsOf(forge, { kind });
    const whole = { ...objectsOnly, forge: [await anotherAddress(forge, prefix)] };
    expect(namesOf(await quietNight(whole))).toEqual(["old/tools", "team/app"]);
    forge.add("new/site");
    expect(namesOf(await quietNight(whole))).toEqual(["new/site", "old/tools", "team/app"]);
    expect(namesOf(await quietNight({ ...whole, exclude: ["new"] }))).toEqual(["old/tools", "team/app"]);
    forge.removeOwner("old");
    const result = await night(whole);
    expect([isGreen(result), result.findings.map(({ subject }) => subject)]).toEqual([
      false,
      [`${whole.forge}/old`],
    ]);
    await retire({ store: store.path, name: "old/tools" });
    await quietNight(whole);
  });
});

it("needs no right to an owner that is excluded", async () => {
  const hub = await FORGES.github();
  for (const path of ["team/app", "closed/app"]) hub.add(path);
  hub.front.handlers.unshift(
    ({ url }, reply) => url.pathname.includes("/closed") && sendJson(reply, {}, 403),
  );
  const { night } = await backupsOf(hub);
  expect(kindsOf(await night({ forge: [hub.url] }))).toEqual(["incomplete-listing"]);
  for (const glob of ["closed", "closed/*"])
    expect(isGreen(await night({ forge: [hub.url], exclude: [glob] }))).toBe(true);
});

it("lists metadata in a dry run, and keeps its name and history when the forge moves", async () => {
  const { hub, fork } = await hubForTest(fillSample);
  hub.addCollaborator(fork, hub.login);
  const { night, quietNight, history } = await backupsOf(hub);
  const planned = namesOf(await quietNight({ forge: [hub.url], dryRun: true }));
  expect(planned).toEqual(["outsider/app", "outsider/app+metadata", "team/app", NAME, "team/app.wiki"]);
  expect(hub.log.filter((line) => line.includes("/issues"))).toEqual([]);
  await quietNight({ forge: [hub.url] });
  const forge = [await anotherAddress(hub)];
  // The stand-in's other address does not pass on the redirects that lead to files.
  hub.repository("team/app").releases.clear();
  const moved = await night({ forge, movedFrom: hub.url });
  expect([namesOf(moved), moved.failures, isGreen(moved)]).toEqual([planned, [], true]);
  expect(namesOf(await quietNight({ forge }))).toEqual(planned);
  expect((await history()).commits).toBe(2);
});

it.each([
  "github.com",
  "www.github.com",
  "GitHub.com.",
  "acme.ghe.com",
  "gitlab.com",
  "gitea.com",
  "codeberg.org",
])("refuses all of %s", async (host) => {
  const { kind, places } = parseForgeAddress(`https://${host}/`, undefined);
  expect(places.map(({ base, owner }) => [isPublicService(base), owner])).toEqual([[true, ""]]);
  // No request can be made without a job.
  await failure(listAllOwners(undefined, kind, places[0].base), "USAGE");
});

describe("a listing", () => {
  async function begin(kind = "github") {
    const hub = await FORGES[kind]();
    const backups = await backupsOf(hub, { kind, name: "team/app" });
    const spoil = (pattern, answer) =>
      hub.front.handlers.unshift(({ url }, reply) => pattern.test(url.pathname) && answer(reply));
    return { hub, spoil, store: backups.store, night: () => backups.night({ metadata: false }) };
  }

  it("takes a link to a wiki elsewhere for no wiki", async () => {
    const { hub, spoil, night } = await begin("gitea");
    hub.add("team/app", {
      has_wiki: true,
      external_wiki: { external_wiki_url: "https://wiki.example.invalid" },
    });
    spoil(/\.wiki\.git/, (reply) => reply.writeHead(403).end("repository wiki is disabled"));
    expect(await night()).toMatchObject({ failures: [], findings: [] });
  });

  it("takes a wiki that is not exported for one without pages", async () => {
    const { hub, spoil, night } = await begin();
    hub.add("team/app", { has_wiki: true });
    spoil(/\.wiki\.git/, (reply) =>
      reply
        .writeHead(200, { "content-type": "application/x-git-upload-pack-advertisement" })
        .end(
          `${pkt("# service=git-upload-pack\n")}0000${pkt("ERR access denied or repository not exported: /7.wiki.git")}`,
        ),
    );
    expect(await night()).toMatchObject({ failures: [], findings: [] });
  });

  it("does not wait for a rate limit to learn the parents of forks", async () => {
    const { hub, night } = await begin();
    const parent = hub.add("other/app");
    for (let count = 0; count < 6; count++) hub.add(`team/fork${count}`, { parent });
    hub.quota = { limit: 5, remaining: 5 };
    vi.stubEnv("GITBALE_REMOTE_PATIENCE", "");
    const result = await night();
    expect([namesOf(result).length, isGreen(result)]).toEqual([6, true]);
  });

  it("believes a token without scopes that lists private repositories", async () => {
    const { hub, spoil, night } = await begin();
    for (const path of ["team/app", "team/old"]) hub.add(path);
    spoil(/^\/api/, (reply) => void reply.setHeader("x-oauth-scopes", ""));
    expect(kindsOf(await night())).toEqual([]);
    hub.repositories.delete("team/old");
    expect(kindsOf(await night())).toEqual(["repository-gone"]);
  });

  it.each([
    [200, undefined],
    [401, true],
    [502, true],
  ])("records whether a forge needs a login, after the answer %i", async (status, needsLogin) => {
    const { hub, spoil, store, night } = await begin();
    hub.add("team/app", { private: false });
    spoil(/\/meta$/, (reply) => sendJson(reply, {}, status));
    expect(store.state(inFolder((await night()).repositories[0])).forge.needsLogin).toBe(needsLogin);
  });
});
