import { execFile } from "node:child_process";
import { promisify } from "node:util";
import * as v from "valibot";
import { describe, expect, it, onTestFinished } from "vitest";
import { Job } from "../../src/base/jobs/job.js";
import { LinkedFiles } from "../../src/forge/github/linked-files.js";
import { reading } from "../../src/forge/github/reader.js";
import { GitHubWriter } from "../../src/forge/github/writer.js";
import { issueSchema, releaseSchema } from "../../src/format/forge/metadata.js";
import { backupMany } from "../../src/index.js";
import { ForgeClient } from "../../src/network/forges/client.js";
import { GITHUB } from "../../src/network/forges/github.js";
import { bodyOf } from "../../src/network/transport/connection.js";
import { RateLimited } from "../../src/network/transport/http-session.js";
import { newPath, noise } from "../support/files.js";
import { Repo } from "../support/git.js";
import { startGitHub } from "../support/github-stand-in.js";
import { addManyIssues, fillSample } from "../support/github-stand-in-sample.js";

async function start() {
  const hub = await startGitHub();
  const job = new Job({ jobSettings: { ...process.env, GITBALE_FORGE_TOKEN: hub.token } });
  onTestFinished(() => job.close().finally(hub.stop));
  const client = new ForgeClient(job, GITHUB, `${hub.url}/`, 0);
  const writer = new GitHubWriter(client);
  const readerOf = async (path = "team/app") => reading.reader(client, await writer.findRepository(path));
  /** The requests to the API that `action` makes. */
  const requestsOf = async (action) => {
    const before = hub.log.length;
    await action();
    return hub.log.slice(before);
  };
  return { hub, client, writer, readerOf, requestsOf };
}

async function all(items) {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

async function listed(reader, since?) {
  const found = [];
  for (const { items } of reader.lists(since)) found.push(...(await all(items)));
  return found;
}

async function issuesOf(reader, { inBulk = false, withEntries = true } = {}) {
  const keys = (await listed(reader)).map((key) => (withEntries ? key : { ...key, entry: undefined }));
  if (inBulk) await reader.expect(keys);
  const issues = [];
  for (const key of keys) issues.push(await reader.issue(key));
  return issues;
}

const restOf = async (reader) => ({
  labels: await reader.labels(),
  milestones: await reader.milestones(),
  releases: await all(reader.releases()),
  protection: await reader.protection(),
  collaborators: await reader.collaborators(),
});

const contentOf = (reader, file) => reader.download(file, (response) => response.readUpTo(1e6));
const git = (repo, ...args) => promisify(execFile)("git", args, { cwd: repo.path });
const NEW = { owner: "organisation", description: "unfinished", hash: "sha1", defaultBranch: "main" };
const NOBODY = { users: new Set(), teams: new Set() };
const FINAL = {
  description: "Done",
  topics: [],
  hasIssues: true,
  hasPulls: true,
  hasWiki: true,
  details: {},
  isArchived: false,
  isSameKind: true,
  isPublic: false,
};

describe("the reader", () => {
  it("reads issues and pull requests with all their posts", async () => {
    const { hub, readerOf } = await start();
    const sample = fillSample(hub);
    hub.largestPage = 2;
    const reader = await readerOf();
    const issues = await issuesOf(reader);
    for (const issue of issues) v.parse(issueSchema, issue);
    expect(issues.map(({ number }) => number)).toEqual([1, 2, 4, 5, 6]);
    const [open, closed, merged, fromFork] = issues;
    expect(open).toMatchObject({
      author: "reporter",
      labels: [{ name: "bug" }],
      milestone: { title: "1.1" },
      assignees: ["developer"],
      reactions: [{ author: "developer", content: "+1" }],
      comments: [
        { reactions: [{ content: "heart" }], attachments: [{ name: "crash.log" }] },
        { body: "Thanks" },
      ],
    });
    expect(await contentOf(reader, open.attachments[0])).toEqual(noise(500, "image"));
    expect(closed).toMatchObject({ state: "closed", isLocked: true, raw: { state_reason: "completed" } });
    expect(merged.pull).toMatchObject({
      head: { branch: "feature", commit: sample.app.git.id("feature"), repository: undefined },
      merged: { by: "keeper", commit: sample.app.git.id("main") },
      reviews: [
        {
          verdict: "changes-requested",
          isDismissed: true,
          comments: [
            { line: 61, side: "new", reactions: [{ content: "eyes" }] },
            { line: 61, side: "old" },
          ],
        },
        {
          verdict: "commented",
          comments: [{ body: "Because", raw: { in_reply_to_id: expect.any(Number) } }],
        },
        { verdict: "approved" },
      ],
    });
    expect(merged.raw.pull.base_sha).toBe(sample.app.git.id("main^"));
    expect(fromFork.pull).toMatchObject({
      head: { repository: "outsider/app" },
      isDraft: true,
      merged: undefined,
      reviews: [{ author: "reviewer", verdict: "requested" }],
    });
  });

  it("copes with deleted accounts and forks, and with comments older than reviews", async () => {
    const { hub, readerOf } = await start();
    const { fromFork } = fillSample(hub);
    const old = { original_line: null, diff_hunk: "@@ -19,3 +30,5 @@ text\n a\n-b\n+c\n+d" };
    hub.addLineComment({ issue: fromFork, id: null, user: "reviewer" }, old);
    hub.addReview(fromFork, { state: "PENDING", comments: [{ subject_type: "file" }] });
    hub.repositories.delete("outsider/app");
    hub.owners.delete("outsider");
    expect(await (await readerOf()).issue({ type: "pull", number: 5 })).toMatchObject({
      author: "ghost",
      pull: {
        head: { repository: "" },
        reviews: [
          { verdict: "pending", created: fromFork.created_at, comments: [{ line: 0 }] },
          { verdict: "commented", author: "reviewer", comments: [{ line: 32, side: "new" }] },
          { verdict: "requested" },
        ],
      },
    });
  });

  it("reads releases and access rules", async () => {
    const { hub, client, readerOf } = await start();
    hub.addAsset(fillSample(hub).release, "half.zip", "", { state: "starter" });
    const reader = await readerOf();
    const { releases, protection, collaborators } = await restOf(reader);
    for (const release of releases) v.parse(releaseSchema, release);
    expect(releases).toMatchObject([
      { isDraft: true },
      { tag: "v1.0", attachments: [{ name: "app.tar.gz" }], reactions: [{ content: "hooray" }] },
    ]);
    expect(await contentOf(reader, releases[1].attachments[0])).toEqual(noise(2000, "app"));
    expect(protection).toMatchObject([
      {
        pattern: "main",
        allowsPush: false,
        requiredApprovals: 2,
        requiredChecks: ["ci"],
        requiresSignatures: true,
      },
      { target: "tag", pattern: "v*", allowsPush: false },
      { target: "tag", pattern: "stable/**" },
    ]);
    expect(collaborators).toEqual([{ name: "outsider", permission: "triage" }]);
    const [{ team, permissionOn }] = await reading.teams(client, "team");
    expect(team.members).toEqual(["developer", "reviewer"]);
    expect(["Team/App", "team/other"].map(permissionOn)).toEqual(["write", undefined]);
  });

  it("gives the same records however they are fetched, and whatever else has moved", async () => {
    const { hub, readerOf } = await start();
    const { app, fromFork, open } = fillSample(hub);
    addManyIssues(hub, app, { issues: 12, commentsEach: 2, pullEvery: 2 });
    const read = async (way?) => {
      const reader = await readerOf();
      return JSON.stringify([await issuesOf(reader, way), await restOf(reader)]);
    };
    const first = await read();
    hub.tick(1000);
    fromFork.pull.baseSha = "1".repeat(40);
    open.author_association = "NONE";
    for (const comment of app.lineComments.values()) comment.isOutdated = true;
    const reader = await readerOf();
    await contentOf(reader, (await all(reader.releases()))[1].attachments[0]);
    for (const way of [{ inBulk: true }, { withEntries: false }, { inBulk: true, withEntries: false }])
      expect(await read(way)).toBe(first);
  });

  it("takes few requests on an unchanged night, and finds an edited comment", async () => {
    const { hub, readerOf, requestsOf } = await start();
    const { app, comment } = fillSample(hub);
    app.rulesets.clear();
    const [reader, since] = [await readerOf(), new Date(hub.time)];
    const night = await requestsOf(async () => {
      await restOf(reader);
      expect(await listed(reader, since)).toEqual([]);
    });
    expect(night).toHaveLength(12);
    hub.edit(comment, { body: "Edited" });
    hub.edit([...app.lineComments.values()][0], { body: "Edited" });
    expect(await listed(reader, since)).toMatchObject([
      { type: "issue", number: 1 },
      { type: "pull", number: 4 },
    ]);
    expect(reader.lists().map(({ types }) => types)).toEqual([["issue"], ["pull"]]);
  });

  it("fetches in bulk only where that is cheaper and the quota allows it", async () => {
    const { hub, readerOf, requestsOf } = await start();
    addManyIssues(hub, hub.addRepository("team/app", Repo.standard()), {
      issues: 60,
      commentsEach: 3,
      pullEvery: 6,
    });
    const expected = await issuesOf(await readerOf());
    const cost = async () => {
      const reader = await readerOf();
      return (
        await requestsOf(async () => expect(await issuesOf(reader, { inBulk: true })).toEqual(expected))
      ).length;
    };
    // The list of issues, two pages of comments, the line comments, the pull requests, and the reviews of each.
    expect(await cost()).toBe(1 + 2 + 1 + 1 + 10);
    hub.mostCommentPages = 1;
    expect(await cost()).toBe(15 + 27);
    Object.assign(hub, { mostCommentPages: 300, largestPage: 2 });
    const [reader, keys] = [await readerOf(), await listed(await readerOf())];
    expect(await requestsOf(() => reader.expect(keys.slice(0, 8)))).toHaveLength(1);
    expect(await requestsOf(() => reader.expect(keys.slice(0, 2)))).toEqual([]);
    hub.quota = { limit: 5000, remaining: 20 };
    await reader.labels();
    expect(await requestsOf(() => reader.expect(keys))).toEqual([]);
  });

  it("does not use what it fetched ahead for an issue that has changed since", async () => {
    const { hub, readerOf } = await start();
    const app = hub.addRepository("team/app", Repo.standard());
    addManyIssues(hub, app, { issues: 6, pullEvery: 1 });
    const reader = await readerOf();
    await reader.expect(await listed(reader));
    hub.tick();
    hub.addReview(app.issues.get(1), { comments: [{ body: "Late" }] });
    expect((await reader.issue({ type: "pull", number: 1 })).pull.reviews[1].comments).toHaveLength(1);
  });

  it("finds no issue that was deleted or transferred", async () => {
    const { hub, readerOf } = await start();
    const { open, closed, fork } = fillSample(hub);
    const reader = await readerOf();
    const [stale] = await listed(reader);
    hub.remove(open);
    fork.lastNumber = 1;
    hub.transfer(closed, fork);
    expect(await reader.issue(stale)).toBeUndefined();
    for (const number of [1, 2, 3, 4, 99])
      expect(await reader.issue({ type: "issue", number })).toBeUndefined();
  });

  it("tells a missing right from a missing feature and from a rate limit", async () => {
    const { hub, client, readerOf } = await start();
    const { app } = fillSample(hub);
    hub.canPush = false;
    const reader = await readerOf();
    expect(reader.blindSpots).toHaveLength(1);
    const keys = (await listed(reader)).concat([7, 8, 9].map((number) => ({ type: "pull", number })));
    for (const status of [403, 404]) {
      hub.denied = { "pull requests": status, protection: status, collaborators: status, teams: status };
      const [issues, pulls] = reader.lists();
      expect(await all(issues.items)).toHaveLength(2);
      for (const read of [
        () => all(pulls.items),
        () => reader.protection(),
        () => reader.collaborators(),
        () => reading.teams(client, "team"),
        () => reader.issue(keys[2]),
      ])
        await expect(read()).rejects.toMatchObject({ status });
    }
    Object.assign(hub, { denied: {}, hasFreePlan: true });
    expect(await reader.protection()).toEqual([]);
    app.has_issues = false;
    expect((await listed(await readerOf(), new Date(0))).filter(({ type }) => type === "issue")).toEqual([]);
    hub.quota = { limit: 5000, remaining: 0 };
    for (const read of [() => reader.expect(keys), () => reader.protection(), () => reader.issue(keys[0])])
      await expect(read()).rejects.toBeInstanceOf(RateLimited);
  });

  it("follows only links to the forge's own attachments", async () => {
    const id = "0a1b2c3d-0000-4000-8000-0123456789ab";
    const urlsIn = (base, text) => new LinkedFiles({ base }, "team/app").in(text).map(({ url }) => url);
    const base = "https://git.example.com/";
    const own = [
      `user-attachments/assets/${id}`,
      "user-attachments/files/1/a%20b.tar.gz",
      "team/app/files/2/c.txt",
      `old/name/assets/3/${id}`,
      `storage/user/5/files/${id}`,
    ].map((path) => base + path);
    expect(urlsIn(base, `${own.map((url) => `[x](${url}) ${url}.`).join("\n")}`)).toEqual(own);
    const paths = ["../../../api/v3/user", "%2e%2e/x", "ab/../../x", "a%2fb", "ab\\..\\x"].map(
      (name) => `user-attachments/files/1/${name}`,
    );
    const foreign = [
      ...[...paths, "api/v3/files/1/x", `api/v3/assets/1/${id}`, `a/../assets/1/${id}`].map(
        (path) => base + path,
      ),
      `https://git.example.com.example.org/user-attachments/assets/${id}`,
      `https://gitxexample.com/user-attachments/assets/${id}`,
      "https://user-images.githubusercontent.com/1/a.png",
    ];
    expect(urlsIn(base, foreign.join(" "))).toEqual([]);
    expect(
      urlsIn(
        "https://github.com/",
        `${foreign.at(-1)} https://private-user-images.githubusercontent.com/1/2-${id}.png?jwt=a.b`,
      ),
    ).toEqual([foreign.at(-1), `https://github.com/user-attachments/assets/${id}`]);

    const { hub, readerOf } = await start();
    hub.addRepository("team/app");
    const reader = await readerOf();
    await expect(contentOf(reader, { id: `${hub.url}/api/v3/user` })).rejects.toMatchObject({
      code: "REFUSED",
    });
    hub.front.handlers.unshift(({ url }, reply) =>
      url.pathname === "/login"
        ? reply.writeHead(200, { "content-type": "text/html" }).end("Sign in")
        : reply.writeHead(302, { location: "/login" }).end(),
    );
    await expect(contentOf(reader, { id: hub.attach("image") })).rejects.toMatchObject({ status: 403 });
  });
});

describe("the writer", () => {
  it("makes again what the reader has read", async () => {
    const [old, { hub, client, writer, readerOf }] = [await start(), await start()];
    const { source } = fillSample(old.hub);
    const oldReader = await old.readerOf();
    const saved = await restOf(oldReader);
    const [{ team }] = await reading.teams(old.client, "team");
    const path = "team/app";
    for (const name of ["outsider", ...team.members]) hub.addUser(name);

    await writer.createOwner("team", { visibility: "public", fullName: "The Team" });
    expect(hub.owner("team").default_repository_permission).toBe("none");
    expect(await writer.findAccount("team")).toBeUndefined();
    expect(await writer.isMember("team", { name: "keeper" })).toBe(true);
    expect(await writer.isMember("team", { name: "outsider" })).toBe(false);
    await writer.createRepository(path, NEW);
    await git(source, "push", "--no-verify", hub.urlOf(path), "main", "feature", "v1.0");
    expect(hub.pushes).toEqual([{ path, hasActions: false }]);
    await writer.setDefaultBranch(path, "feature");
    for (const label of saved.labels) await writer.createLabel(path, label);
    for (const milestone of saved.milestones) await writer.createMilestone(path, milestone);
    for (const release of saved.releases.toReversed()) await writer.createRelease(path, release);
    const reader = await readerOf();
    const [file] = saved.releases[1].attachments;
    await writer.addReleaseFile(
      path,
      (await all(reader.releases()))[1],
      file,
      bodyOf(await contentOf(oldReader, file)),
    );
    await writer.addCollaborator(path, saved.collaborators[0], await writer.findAccount("outsider"));
    await writer.createTeam("team", team);
    for (const name of team.members) await writer.addTeamMember("team", team, { name });
    await writer.addTeamRepository("team", { ...team, permission: "write" }, path);
    const grantees = { users: new Set(team.members), teams: new Set([team.name]) };
    for (const rule of saved.protection) await writer.protect(path, rule, grantees);

    const own = ["id", "actor_id", "url", "created", "updated", "closed", "published_at", "reactions"];
    const plain = (value) =>
      JSON.parse(JSON.stringify(value, (name, each) => (own.includes(name) ? undefined : each)));
    expect(plain(await restOf(reader))).toEqual(plain(saved));
    const [made] = await reading.teams(client, "team");
    expect([plain(made.team), made.permissionOn(path)]).toEqual([plain(team), "write"]);
    expect(await writer.findRepository(path)).toMatchObject({
      visibility: "private",
      defaultBranch: "feature",
    });
  });

  it("finishes with the description, wherever an earlier run has stopped", async () => {
    const { hub, writer } = await start();
    hub.addOrganisation("team");
    const settings = {
      ...FINAL,
      description: "Two\nlines",
      topics: ["Node.js"],
      isArchived: true,
      details: { private: false, is_template: true },
    };
    for (let allowed = 1; allowed <= 6; allowed++) {
      const path = `team/app-${allowed}`;
      await writer.createRepository(path, NEW);
      hub.quota = { limit: 5000, remaining: allowed };
      const isDone = await writer.finish(path, settings).then(
        () => true,
        () => false,
      );
      hub.quota = undefined;
      expect(hub.repository(path).description).toBe(isDone ? "Two lines" : NEW.description);
      await writer.finish(path, settings);
      expect(hub.repository(path)).toMatchObject({
        description: "Two lines",
        topics: ["node-js"],
        archived: true,
        private: true,
        is_template: true,
        hasActions: true,
      });
    }
    await writer.finish("team/app-1", { ...settings, isSameKind: true, isPublic: true });
    expect(hub.repository("team/app-1")).toMatchObject({ private: false, archived: true });
  });

  it("refuses what GitHub cannot do, and changes nothing", async () => {
    const { hub, writer } = await start();
    hub.login = hub.addUser("plain").login;
    hub.addRepository("plain/app");
    for (const attempt of [
      () => writer.createOwner("team", { visibility: "public" }),
      () => writer.createRepository("keeper/app", { ...NEW, owner: "user" }),
      () => writer.createRepository("plain/new", { ...NEW, owner: "self", hash: "sha256" }),
      () => writer.addCollaborator("plain/app", { name: "keeper", permission: "read" }, { name: "keeper" }),
    ])
      await expect(attempt()).rejects.toMatchObject({ code: "REFUSED" });
    expect(hub.log.filter((line) => !line.startsWith("GET"))).toEqual([]);
  });

  it("uploads over a broken upload, only once, and only to the forge", async () => {
    const { hub, writer, readerOf } = await start();
    const stored = hub.addRelease(hub.addRepository("team/app"), "v1", { draft: true });
    hub.addAsset(stored, "app.zip", "", { state: "starter" });
    const [release] = await all((await readerOf()).releases());
    const upload = (name) =>
      writer.addReleaseFile("team/app", release, { name }, bodyOf(Buffer.from("content")));
    for (const name of ["app.zip", "read me.txt", "read me.txt"]) await upload(name);
    expect([...stored.assets.values()]).toMatchObject([
      { name: "app.zip", size: 7 },
      { name: "read.me.txt" },
    ]);
    hub.uploadOrigin = hub.storage.url;
    await expect(upload("other.zip")).rejects.toMatchObject({ code: "REFUSED" });
    expect(hub.storage.requests).toEqual([]);
  });

  it("protects by the common fields alone", async () => {
    const { hub, writer, readerOf } = await start();
    hub.addRepository("team/app", Repo.standard());
    const strict = {
      target: "branch",
      allowsPush: false,
      allowsForcePush: false,
      requiredApprovals: 1,
      requiredChecks: ["ci"],
      requiresSignatures: true,
    };
    const rules = [
      { ...strict, pattern: "main" },
      { ...strict, pattern: "release/**" },
      { ...strict, pattern: "unborn", allowsPush: true, requiredApprovals: 0 },
      { ...strict, target: "tag", pattern: "v*", requiredApprovals: 0, requiredChecks: [] },
    ];
    for (const rule of rules) await writer.protect("team/app", rule, NOBODY);
    expect(await (await readerOf()).protection()).toMatchObject(rules);
  });

  it("lets nobody through a rule who has no access on the new forge", async () => {
    const { hub, writer, readerOf } = await start();
    const { source, app, team } = fillSample(hub);
    const required_reviewers = [
      { reviewer: { id: team.id, type: "Team" }, minimum_approvals: 1, file_patterns: ["*"] },
    ];
    hub.addRuleset(app, {
      name: "Reviews",
      conditions: { ref_name: { include: ["~DEFAULT_BRANCH"] } },
      rules: [{ type: "pull_request", parameters: { required_reviewers } }],
    });
    const copy = hub.addRepository("team/copy", source);
    for (const rule of await (await readerOf()).protection()) await writer.protect(copy.path, rule, NOBODY);
    expect(copy.protections.get("main").restrictions).toEqual({ users: [], teams: [] });
    const [releases, reviews] = copy.rulesets.values();
    expect(releases.bypass_actors).toEqual([]);
    expect(reviews.rules).toEqual([{ type: "pull_request", parameters: {} }, { type: "update" }]);
  });
});

describe("the stand-in", () => {
  it("refuses the pushes that GitHub refuses", async () => {
    const { hub } = await start();
    const source = Repo.standard();
    const app = hub.addRepository("team/app");
    const push = (path, refspec) => git(source, "push", hub.urlOf(path), refspec);
    await expect(git(source, "ls-remote", `${hub.url}/team/app.git`)).rejects.toThrow();
    await expect(push("team/app", "main:refs/pull/1/head")).rejects.toThrow(/hidden ref/);
    await expect(push("team/app.wiki", "main")).rejects.toThrow(/not found/);
    hub.addWiki(app);
    await push("team/app.wiki", "+main:master");
    app.archived = true;
    await expect(push("team/app", "main")).rejects.toThrow(/archived/);
  });

  it("can be backed up as a whole forge", { tags: "slow" }, async () => {
    const { hub } = await start();
    hub.addCollaborator(fillSample(hub).fork, "keeper");
    const jobSettings = { ...process.env, GITBALE_FORGE_TOKEN: hub.token };
    const result = await backupMany({
      store: newPath("store"),
      forge: [hub.url],
      forgeKind: "github",
      jobs: 1,
      jobSettings,
    });
    expect(result.failures).toEqual([]);
    expect(result.repositories.map(({ name }) => name)).toEqual([
      "outsider/app",
      "team/app",
      "team/app.wiki",
    ]);
    expect(hub.lfs.downloads.length).toBeGreaterThan(0);
  });
});
