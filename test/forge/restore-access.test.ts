/** A restore to a forge lets nobody see or change more than the backup records. */
import { describe, expect, it, vi } from "vitest";
import { whyStrangers } from "../../src/forge/projects/place-projects.js";
import { restore } from "../../src/index.js";
import { KINDS } from "../../src/network/forges/address.js";
import { lossesOf, subjectsOf } from "../support/findings.js";
import { Repo } from "../support/git.js";
import { fillSample as fillGitHub } from "../support/github-stand-in-sample.js";
import {
  backUp,
  fillGitHubWithFork,
  GITHUB_PEOPLE,
  isWrite,
  newForge,
  restoreTo,
  savedGitHub,
  store,
  useStandIns,
} from "../support/stand-in-restores.js";

const SLOW = { tags: "slow" };

useStandIns();

describe("access", SLOW, () => {
  it("is withheld on another kind of forge, and listed", async () => {
    const old = await newForge("github");
    fillGitHubWithFork(old).app.private = false;
    await backUp(old);
    const gitlab = await newForge("gitlab", GITHUB_PEOPLE);
    const result = await restoreTo(gitlab);
    // The account `outsider` may be a stranger's, so it does not get the fork.
    expect(result.failures).toMatchObject([{ name: "outsider/app", code: "REFUSED" }]);
    expect([subjectsOf(result, "not-restored"), lossesOf(result)]).toEqual([
      expect.arrayContaining(["the draft release v1.1 (v1.1)"]),
      [],
    ]);
    expect(subjectsOf(result, "access-withheld").sort()).toEqual(["collaborators and teams", "visibility"]);
    const restored = gitlab.project("team/app");
    expect([restored.visibility, gitlab.group("team").visibility]).toEqual(["private", "private"]);
    expect(GITHUB_PEOPLE.filter((name) => gitlab.maySee(gitlab.user(name), restored))).toEqual([]);
  });

  it("is never trusted to or from a public hosting service", () => {
    const why = (from, to) =>
      whyStrangers({ settings: { kind: "gitea", forge: from } }, { kind: KINDS.gitea, base: to });
    expect(why("https://old.example.com/", "https://new.example.com/")).toBeUndefined();
    expect(why("https://old.example.com/", "https://codeberg.org/")).toBeDefined();
    expect(why("https://gitea.com:443/", "https://new.example.com/")).toBeDefined();
  });

  it("names the accounts that are missing, makes none, and is completed once they exist", async () => {
    const old = await newForge("github");
    fillGitHubWithFork(old).app.wiki = undefined;
    await backUp(old);
    const hub = await newForge("github", ["developer"]);
    const planned = await restoreTo(hub, { dryRun: true });
    expect(subjectsOf(planned, "missing-account")).toEqual(["outsider", "reviewer"]);
    expect(hub.front.requests.filter(isWrite)).toEqual([]);
    expect((await restoreTo(hub)).failures).toMatchObject([{ name: "outsider/app", code: "NOT_FOUND" }]);
    expect(hub.owner("outsider")).toBeUndefined();
    for (const name of GITHUB_PEOPLE) hub.addUser(name);
    // On GitHub, only a user can make a repository of their own.
    expect((await restoreTo(hub)).failures).toMatchObject([{ name: "outsider/app", code: "REFUSED" }]);
    hub.tick();
    hub.addRepository("outsider/app");
    const result = await restoreTo(hub);
    expect([result.failures, lossesOf(result)]).toEqual([[], []]);
    expect(hub.owner("team").teams[0].members).toEqual(new Set(["developer", "reviewer"]));
  });

  it.each([
    ["has further members", (hub) => hub.addTeam("team", "Core Developers", { members: ["reporter"] })],
    [
      "would let its members into an organisation with other repositories",
      (hub) => hub.addRepository("team/secret"),
    ],
  ])("is withheld from a team that %s", async (_, prepare) => {
    const old = await newForge("github");
    fillGitHub(old).app.wiki = undefined;
    await backUp(old);
    const hub = await newForge("github", GITHUB_PEOPLE);
    hub.addOrganisation("team", { default_repository_permission: "none" });
    prepare(hub);
    const result = await restoreTo(hub);
    expect([subjectsOf(result, "access-withheld"), lossesOf(result)]).toEqual([["team Core Developers"], []]);
    expect(hub.owner("team").members.has("developer")).toBe(false);
    expect(hub.owner("team").teams.flatMap(({ repositories }) => Object.keys(repositories))).toEqual([]);
  });

  it("does not come from the outdated record of a repository that has gone", async () => {
    const old = await newForge("github");
    const [gone] = ["team/gone", "team/kept"].map((path) => old.addRepository(path, Repo.standard()));
    const team = old.addTeam("team", "dev", {
      members: ["developer", "leaver"],
      repositories: { "team/gone": "write", "team/kept": "write" },
    });
    old.addCollaborator(gone, "leaver", "admin");
    await backUp(old);
    old.repositories.delete("team/gone");
    delete team.repositories["team/gone"];
    team.members.delete("leaver");
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 3 * 86_400_000 });
    await backUp(old).finally(() => vi.useRealTimers());
    const hub = await newForge("github", ["developer", "leaver"]);
    expect(subjectsOf(await restoreTo(hub), "needs-attention")).toEqual(["deleted repositories"]);
    expect([hub.owner("team").teams[0].members, hub.repository("team/gone").collaborators.size]).toEqual([
      new Set(["developer"]),
      0,
    ]);
    const destination = `${hub.url}/team/alone`;
    await restore({ store: store.path, name: "team/gone", destination, forgeKind: "github", create: true });
    expect(hub.repository("team/alone").collaborators.size).toBe(0);
  });

  it("keeps private history out of a public repository that has some of its refs", async () => {
    const source = Repo.init();
    source.commit("for all");
    const [old, hub] = [await newForge("github"), await newForge("github")];
    hub.tick();
    const { git } = hub.addRepository("team/a", source, { private: false });
    const before = git.refs();
    source.git("branch", "secret");
    old.addRepository("team/a", source);
    await backUp(old);
    for (const dryRun of [true, false])
      expect((await restoreTo(hub, { dryRun })).failures).toMatchObject([{ code: "REFUSED" }]);
    expect(git.refs()).toBe(before);
  });

  it.each([
    [401, false],
    [200, true],
    [429, true],
    [503, true],
  ])(
    "to what was behind a login depends on the new forge's answer %i to a stranger",
    async (status, isPrivate) => {
      const [old, hub] = [await newForge("github"), await newForge("github")];
      for (const [forge, answer] of [
        [old, 401],
        [hub, status],
      ])
        forge.front.handlers.unshift(
          ({ url }, reply) => url.pathname.endsWith("/meta") && reply.writeHead(answer).end("{}"),
        );
      old.addRepository("team/a", Repo.standard(), { private: false });
      await backUp(old);
      await restoreTo(hub);
      expect(hub.repository("team/a").private).toBe(isPrivate);
      Object.assign(hub.repository("team/a"), { private: false, visibility: "public" });
      expect((await restoreTo(hub)).failures).toHaveLength(isPrivate ? 1 : 0);
    },
  );

  /** Backs up a GitHub whose team dev has one member and one repository. */
  async function saveTeam(member, path) {
    const old = await newForge("github");
    old.addRepository(path, Repo.standard());
    old.addTeam("team", "dev", { members: [member], repositories: { [path]: "write" } });
    await backUp(old);
  }

  it("is withheld from the teams of two forges whose owners have one name", async () => {
    await saveTeam("developer", "team/one");
    await saveTeam("reviewer", "team/two");
    const hub = await newForge("github", GITHUB_PEOPLE);
    expect(subjectsOf(await restoreTo(hub), "access-withheld")).toEqual(["team dev", "team dev"]);
    expect(hub.owner("team").teams).toEqual([]);
  });

  it("waits until an organisation no longer lets every member read everything", async () => {
    await saveTeam("developer", "team/one");
    const hub = await newForge("github", GITHUB_PEOPLE);
    const owner = hub.addOrganisation("team");
    expect(subjectsOf(await restoreTo(hub), "access-withheld")).toEqual(["team dev"]);
    expect(owner.members.has("developer")).toBe(false);
    owner.default_repository_permission = "none";
    expect(subjectsOf(await restoreTo(hub), "access-withheld")).toEqual([]);
    expect(owner.teams).toMatchObject([
      { members: new Set(["developer"]), repositories: { "team/one": "write" } },
    ]);
  });

  it.each([
    ["/collaborators", 403],
    ["/labels", 429],
  ])("does not come from collaborators that were kept for days, as %s answers %i", async (path, status) => {
    const old = await newForge("github");
    old.addCollaborator(old.addRepository("team/a", Repo.standard()), "outsider", "admin");
    await backUp(old);
    old.front.handlers.unshift(
      ({ url }, reply) =>
        url.pathname.endsWith(path) && reply.writeHead(status, { "retry-after": "3600" }).end("{}"),
    );
    for (const days of [1.5, 3]) {
      vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + days * 86_400_000 });
      await backUp(old, { acceptMissing: true }).finally(() => vi.useRealTimers());
    }
    const hub = await newForge("github", GITHUB_PEOPLE);
    expect(subjectsOf(await restoreTo(hub), "access-withheld")).toEqual(["collaborators and teams"]);
    expect(hub.repository("team/a").collaborators.size).toBe(0);
  });

  it("comes with a warning to an owner's last repository, which was deleted", async () => {
    const old = await savedGitHub({ "one/app": { private: false }, "two/app": {} });
    old.repositories.delete("one/app");
    await backUp(old);
    const hub = await newForge("github");
    expect(subjectsOf(await restoreTo(hub, { dryRun: true }), "needs-attention")).toEqual([
      "deleted repositories",
    ]);
  });

  it("stays as a person has set it, if that is as it was", async () => {
    const old = await newForge("gitlab");
    old.addGroup("team", { visibility: "public" });
    old.addProject("team/a", { source: Repo.standard(), visibility: "public" });
    await backUp(old);
    const hub = await newForge("github");
    await restoreTo(hub);
    Object.assign(hub.repository("team/a"), { private: false, visibility: "public" });
    const result = await restoreTo(hub);
    expect([result.failures, lossesOf(result), subjectsOf(result, "access-withheld")]).toEqual([[], [], []]);
  });

  it("keeps an internal repository private", async () => {
    const old = await newForge("gitlab");
    old.addGroup("team", { visibility: "internal" });
    old.addProject("team/a", { source: Repo.standard(), visibility: "internal" });
    await backUp(old);
    const gitlab = await newForge("gitlab");
    expect(subjectsOf(await restoreTo(gitlab), "access-withheld")).toEqual(["visibility"]);
    expect(gitlab.project("team/a").visibility).toBe("private");
  });
});
