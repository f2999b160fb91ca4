/** Restores to the stand-ins for GitHub and GitLab. The tests of a real Gitea are in the files `gitea-*.test.ts`. */

import { rmSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { UNFINISHED } from "../../src/forge/restore/survey.js";
import { backupMany, copy, restore, type restoreAll, retire } from "../../src/index.js";
import { flipByte } from "../support/files.js";
import { kindsOf, lossesOf, subjectsOf } from "../support/findings.js";
import { forgeOf } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { failure, start } from "../support/gitbale.js";
import { fillSample as fillGitHub } from "../support/github-stand-in-sample.js";
import { fillSample as fillGitLab } from "../support/gitlab-stand-in.js";
import {
  backUp,
  GITHUB_PEOPLE,
  GITLAB_PEOPLE,
  isWrite,
  newForge,
  restoreTo,
  savedGitHub,
  store,
  useStandIns,
} from "../support/stand-in-restores.js";
import { TestStore } from "../support/stores.js";

const SLOW = { tags: "slow" };

useStandIns();

const branchesOf = (repo) => repo.git("for-each-ref", "refs/heads", "refs/tags");

describe("a restore to GitHub", () => {
  it("makes the owner and the repositories, with their settings", async () => {
    const old = await savedGitHub({
      "team/open": { private: false, description: "For all", topics: ["git"] },
      "team/old": { archived: true },
    });
    const hub = await newForge("github");
    const result = await restoreTo(hub);
    expect([result.failures, kindsOf(result)]).toEqual([[], ["forge-replaced"]]);
    expect(hub.repository("team/open")).toMatchObject({
      private: false,
      description: "For all",
      topics: ["git"],
    });
    expect(hub.repository("team/old")).toMatchObject({ private: true, archived: true });
    expect(hub.repository("team/old").git.refs()).toBe(old.repository("team/old").git.refs());
    expect(hub.pushes.filter(({ hasActions }) => hasActions)).toEqual([]);
  });

  it("brings back all but the issues, and a wiki once it has a first page", SLOW, async () => {
    const old = await newForge("github");
    const { app } = fillGitHub(old);
    await backUp(old);
    const hub = await newForge("github", GITHUB_PEOPLE);
    const first = await restoreTo(hub);
    expect(first.failures).toEqual([]);
    expect(subjectsOf(first, "forge-differs")).toEqual(["the wiki's newest commit"]);
    expect(subjectsOf(first, "not-restored")).toEqual(
      expect.arrayContaining(["issues and pull requests", "the wiki"]),
    );
    const restored = hub.repository("team/app");
    expect(branchesOf(restored.git)).toBe(branchesOf(app.git));
    expect([
      restored.labels.size,
      restored.milestones.size,
      restored.releases.size,
      restored.issues.size,
    ]).toEqual([2, 2, 2, 0]);
    expect([restored.protections.size, restored.rulesets.size, [...restored.collaborators.keys()]]).toEqual([
      1,
      1,
      ["outsider"],
    ]);
    expect(hub.owner("team").teams).toMatchObject([
      { members: new Set(["developer", "reviewer"]), repositories: { "team/app": "write" } },
    ]);

    const pages = Repo.init("-b", "master");
    pages.commit("first", { "Placeholder.md": "text" });
    hub.addWiki(restored, pages);
    expect(lossesOf(await restoreTo(hub))).toEqual([]);
    expect(restored.wiki.refs()).toBe(app.wiki.refs());
    expect([restored.labels.size, restored.releases.size, restored.rulesets.size]).toEqual([2, 2, 1]);
  });

  it("leaves a wiki alone that has pages of its own", SLOW, async () => {
    const old = await newForge("github");
    old.addWiki(old.addRepository("team/app", Repo.standard()), Repo.standard());
    await backUp(old);
    const hub = await newForge("github");
    await restoreTo(hub);
    const wiki = hub.addWiki(hub.repository("team/app"));
    const before = wiki.refs();
    expect(subjectsOf(await restoreTo(hub), "forge-differs")).toEqual(["the wiki's newest commit"]);
    expect(wiki.refs()).toBe(before);
  });
});

it("brings a project back to GitLab, with its groups, members and rules", SLOW, async () => {
  const old = await newForge("gitlab");
  const project = fillGitLab(old);
  await backUp(old);
  const gitlab = await newForge("gitlab", GITLAB_PEOPLE);
  const result = await restoreTo(gitlab);
  expect([result.failures, lossesOf(result)]).toEqual([[], []]);
  expect(subjectsOf(result, "access-withheld")).toEqual(["group:auditors"]);
  const restored = gitlab.project("team/sub/tools");
  expect(restored).toMatchObject({
    visibility: "private",
    description: project.description,
    merge_method: "rebase_merge",
  });
  expect([branchesOf(restored.repo), restored.wiki.refs()]).toEqual([
    branchesOf(project.repo),
    project.wiki.refs(),
  ]);
  const levels = (forge, holder) => GITLAB_PEOPLE.map((name) => forge.levelOf(forge.user(name), holder));
  expect(levels(gitlab, restored)).toEqual(levels(old, project));
  expect(gitlab.project("dave/tools")).toBeDefined();
});

describe.each(["github", "gitlab"])("a restore to %s that breaks off", (kind) => {
  it("is finished by the next run, wherever it broke", SLOW, async () => {
    const old = await newForge(kind);
    if (kind === "github") fillGitHub(old).app.wiki = undefined;
    else fillGitLab(old);
    await backUp(old);
    const forge = await newForge(kind, kind === "github" ? GITHUB_PEOPLE : GITLAB_PEOPLE);
    // Each run gets one change further than the last, and is then cut off.
    let [allowed, stop] = [0, undefined];
    forge.front.handlers.unshift((request, reply) => {
      if (!isWrite(request) || allowed-- > 0) return false;
      stop.abort();
      return reply.destroy();
    });
    let result: Awaited<ReturnType<typeof restoreAll>>;
    for (let runs = 1; !result; runs++) {
      [allowed, stop] = [runs, new AbortController()];
      result = await restoreTo(forge, { signal: stop.signal }).catch(
        (error) => expect(error.code).toBe("ABORTED") && undefined,
      );
    }
    expect([result.failures, lossesOf(result)]).toEqual([[], []]);
  });
});

describe("what is at the path already", () => {
  it("stays as it is if it has other content", async () => {
    await savedGitHub({ "team/a": {}, "team/b": {} });
    const hub = await newForge("github");
    const other = Repo.init();
    other.commit("something else");
    const { git } = hub.addRepository("team/a", other);
    const before = git.refs();
    expect(await restoreTo(hub)).toMatchObject({
      repositories: [{ name: "team/b" }],
      failures: [{ name: "team/a", code: "REFUSED" }],
    });
    expect(git.refs()).toBe(before);
  });

  it("is taken over if it is empty, and is private before anything is pushed", SLOW, async () => {
    const old = await savedGitHub({ "team/a": {} });
    const hub = await newForge("github");
    hub.tick();
    const empty = hub.addRepository("team/a", undefined, { private: false });
    const wasPrivate = [];
    hub.front.handlers.unshift(
      ({ url }) => void (url.pathname.endsWith("receive-pack") && wasPrivate.push(empty.private)),
    );
    const result = await restoreTo(hub);
    expect([result.failures, lossesOf(result)]).toEqual([[], []]);
    expect([empty.git.refs(), empty.private, new Set(wasPrivate)]).toEqual([
      old.repository("team/a").git.refs(),
      true,
      new Set([true]),
    ]);
  });

  it("keeps the settings that it has got since an earlier restore", SLOW, async () => {
    await savedGitHub({ "team/a": { private: false } });
    const hub = await newForge("github");
    await restoreTo(hub);
    hub.repository("team/a").private = true;
    expect(subjectsOf(await restoreTo(hub), "forge-differs")).toEqual(["visibility"]);
    expect(hub.repository("team/a").private).toBe(true);
  });

  it("keeps a tag that somebody has made in an unfinished repository", SLOW, async () => {
    await savedGitHub({ "team/a": {} });
    const hub = await newForge("github");
    await restoreTo(hub);
    const { git } = Object.assign(hub.repository("team/a"), { description: UNFINISHED });
    git.git("tag", "mine", "main");
    expect(subjectsOf(await restoreTo(hub), "forge-differs")).toEqual(["refs/tags/mine"]);
    expect(git.git("tag", "-l", "mine")).toBe("mine");
  });

  it("is refused if it is the repository that was backed up, and has lost a ref", SLOW, async () => {
    const hub = await savedGitHub({ "team/a": {} });
    hub.repository("team/a").git.git("update-ref", "-d", "refs/heads/main");
    expect(await restoreTo(hub)).toMatchObject({ repositories: [], failures: [{ code: "REFUSED" }] });
  });

  it("is only compared if it is the repository that was backed up", SLOW, async () => {
    const hub = await newForge("github");
    const { app, team } = fillGitHub(hub);
    await backUp(hub);
    app.collaborators.clear();
    team.members.delete("reviewer");
    hub.front.requests.length = 0;
    expect(subjectsOf(await restoreTo(hub), "forge-differs")).toEqual([
      "collaborator outsider",
      "team Core Developers, members",
    ]);
    expect(hub.front.requests.filter(isWrite)).toEqual([]);
  });
});

describe("the choice of repositories and paths", SLOW, () => {
  const pathsOn = (hub) => [...hub.repositories.keys()].sort();

  it("follows renames, leaves out the retired, and gives a reused path to the newer repository", async () => {
    const old = await savedGitHub({ "team/a": {}, "team/b": { private: false }, "team/c": {} });
    const renamed = Object.assign(old.repository("team/a"), { path: "team/b", description: "Was a" });
    old.repositories.clear();
    old.repositories.set("team/b", renamed);
    await backUp(old);
    await retire({ store: store.path, name: "team/c" });
    const hub = await newForge("github");
    expect((await restoreTo(hub)).failures).toEqual([]);
    expect(pathsOn(hub)).toEqual(["team/b", expect.stringMatching(/^team\/b-\w{6}$/)]);
    expect([hub.repository("team/b").description, hub.repository(pathsOn(hub)[1]).private]).toEqual([
      "Was a",
      true,
    ]);
  });

  it("puts everything below an owner that the URL names", async () => {
    await savedGitHub({ "one/app": {}, "two/app": {}, "two/site": {} });
    const hub = await newForge("github");
    await restoreTo(hub, {}, "/all");
    expect(pathsOn(hub)).toEqual(["all/one-app", "all/site", "all/two-app"]);
  });

  it("flattens subgroups for a forge that has none", async () => {
    const old = await newForge("gitlab");
    old.addProject("team/sub/tools", { source: Repo.standard() });
    await backUp(old);
    const hub = await newForge("github");
    await restoreTo(hub);
    expect(pathsOn(hub)).toEqual(["team/sub-tools"]);
    expect(hub.repository("team/sub-tools").hasActions).toBe(false);
  });

  it("restores a scanned folder as private repositories, with the wikis beside them", async () => {
    const { root, repos } = forgeOf("team/a.git", "team/a.wiki.git", "loose.git");
    await backupMany({ store: store.path, scan: [root], jobs: 1 });
    const gitlab = await newForge("gitlab");
    const result = await restoreTo(gitlab);
    expect(result.failures).toMatchObject([{ name: "loose", code: "REFUSED" }]);
    expect(subjectsOf(result, "restored-differently")).toEqual(["team"]);
    const { visibility, repo, wiki } = gitlab.project("team/a");
    expect([visibility, repo.refs(), wiki.refs()]).toEqual(["private", repos[0].refs(), repos[1].refs()]);
  });

  it("restores from a copy of one repository, with its metadata", async () => {
    const old = await newForge("github");
    for (const path of ["team/a", "team/b"]) old.addLabel(old.addRepository(path, Repo.standard()), "bug");
    await backUp(old);
    const to = new TestStore().path;
    await copy({ from: store.path, to, name: "team/a" });
    const hub = await newForge("github");
    await restoreTo(hub, { store: to });
    expect([pathsOn(hub), hub.repository("team/a").labels.size]).toEqual([["team/a"], 1]);
  });

  it("restores one repository as it was at a snapshot", async () => {
    const old = await newForge("github");
    const app = old.addRepository("team/app", Repo.standard(), { description: "Then" });
    old.addLabel(app, "then");
    await backUp(old);
    old.addLabel(Object.assign(app, { description: "Now" }), "now");
    await backUp(old);
    const hub = await newForge("github");
    const options = { store: store.path, name: "team/app", forgeKind: "github", create: true };
    const result = await restore({ ...options, snapshot: "1", destination: `${hub.url}/team/earlier.git` });
    expect([result.skipped, result.forge]).toEqual([
      [],
      { wasThere: false, wiki: false, issues: 0, pulls: 0, releases: 0, differences: [] },
    ]);
    const { description, labels } = hub.repository("team/earlier");
    expect([description, [...labels.values()].map(({ name }) => name)]).toEqual(["Then", ["then"]]);
    await failure(restore({ ...options, destination: `${hub.url}/lonely` }), "USAGE");
    await failure(
      restore({ ...options, name: "team/app+metadata", destination: `${hub.url}/team/b` }),
      "USAGE",
    );
  });

  it.each(["bundle", "manifest", "folder"])(
    "makes nothing of a repository with a damaged %s of metadata, unless told to leave that out",
    async (part) => {
      const old = await newForge("github");
      old.addRepository("team/app", Repo.standard());
      const { repositories } = await backUp(old);
      const snapshot = { ...repositories.at(-1), name: "team%2Fapp%2Bmetadata" };
      if (part === "folder") rmSync(store.manifestPath(snapshot));
      else flipByte(part === "bundle" ? store.bundlePaths(snapshot)[0] : store.manifestPath(snapshot), 60);
      const hub = await newForge("github");
      expect((await restoreTo(hub)).failures.map(({ code }) => code)).toContain("DAMAGED");
      const one = { store: store.path, name: "team/app", forgeKind: "github", create: true };
      await failure(restore({ ...one, destination: `${hub.url}/team/app` }), "DAMAGED");
      expect(pathsOn(hub)).toEqual([]);
      expect(await restoreTo(hub, { objectsOnly: true })).toMatchObject({
        failures: [],
        repositories: [{ name: "team/app" }],
      });
    },
  );
});

it.each([
  [["restore", "--all", "STORE", "http://127.0.0.1:1"]],
  [["restore", "--all", "STORE", "http://127.0.0.1:1", "--forge-kind", "gitea", "--listen", "8700"]],
  [["restore", "--all", "STORE", "folder", "--forge-kind", "gitea"]],
  [["restore", "STORE", "http://127.0.0.1:1/team/app", "--forge-kind", "gitea"]],
  [["restore", "STORE", "git@127.0.0.1:team/app", "--create", "--forge-kind", "gitea"]],
  [["drill", "STORE", "--forge-kind", "gitea"]],
  [["backup", "STORE", ".", "--metadata"]],
])("refuses %j as wrong usage", SLOW, async (args) => {
  await store.backup(Repo.standard());
  expect((await start(args.map((word) => (word === "STORE" ? store.path : word))).ended).status).toBe(2);
});
