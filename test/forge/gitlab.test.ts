import { execFile } from "node:child_process";
import { hash } from "node:crypto";
import { promisify } from "node:util";
import * as v from "valibot";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { Job } from "../../src/base/jobs/job.js";
import { reading } from "../../src/forge/gitlab/reader.js";
import { GitLabWriter } from "../../src/forge/gitlab/writer.js";
import { issueSchema, releaseSchema } from "../../src/format/forge/metadata.js";
import { ForgeClient } from "../../src/network/forges/client.js";
import { GITLAB } from "../../src/network/forges/gitlab.js";
import { Lister } from "../../src/network/forges/listing.js";
import { bodyOf } from "../../src/network/transport/connection.js";
import { RateLimited } from "../../src/network/transport/http-session.js";
import { newPath } from "../support/files.js";
import { Repo } from "../support/git.js";
import { fillSample, startGitLab, TOKEN } from "../support/gitlab-stand-in.js";

const PATH = "team/sub/tools";

async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

function connect(gitlab, token = TOKEN) {
  const job = new Job({ jobSettings: { ...process.env, GITBALE_FORGE_TOKEN: token } });
  onTestFinished(() => job.close());
  const client = new ForgeClient(job, GITLAB, `${gitlab.url}/`, 0);
  const writer = new GitLabWriter(client);
  return {
    client,
    writer,
    readerOf: async (path = PATH) => reading.reader(client, await writer.findRepository(path)),
  };
}

async function emptyGitLab() {
  const gitlab = await startGitLab();
  onTestFinished(gitlab.stop);
  return Object.assign(gitlab, connect(gitlab));
}

async function readAll(reader, since?) {
  const all = {
    labels: await reader.labels(),
    milestones: await reader.milestones(),
    releases: await collect(reader.releases()),
    protection: await reader.protection(),
    collaborators: await reader.collaborators(),
    issues: [],
  };
  for (const { items } of reader.lists(since))
    for await (const item of items) all.issues.push(await reader.issue(item));
  return all;
}

const contentOf = (reader, file) =>
  reader.download(file, async (response) => String(await response.readUpTo(2 ** 30)));

/** The stand-in answers in this process, so Git must not block it. */
const git = (...args) => promisify(execFile)("git", args);
const remoteOf = (gitlab, path) => `${gitlab.url.replace("//", `//oauth2:${TOKEN}@`)}/${path}.git`;

let sample: Awaited<ReturnType<typeof startGitLab>>;
let project: ReturnType<typeof fillSample>;
beforeAll(async () => {
  sample = await startGitLab();
  project = fillSample(sample);
});
afterAll(() => sample.stop());

/** Changes the shared stand-in until the end of the test. */
function setFor(record, fields) {
  const before = Object.fromEntries(Object.keys(fields).map((name) => [name, record[name]]));
  onTestFinished(() => void Object.assign(record, before));
  Object.assign(record, fields);
}

describe("reading GitLab", () => {
  it("lists the whole forge and a group", async () => {
    const { client } = connect(sample);
    expect(await collect(GITLAB.listOwners(client))).toEqual(["team", "dave"]);
    const lister = new Lister(client);
    await GITLAB.list(lister, "team");
    expect([...lister.listing.repositories.values()].map(({ path }) => path)).toEqual([
      PATH,
      "team",
      "team/sub",
    ]);
  });

  it("reads an issue with its notes, emoji and uploads", async () => {
    const reader = await connect(sample).readerOf();
    const issue = await reader.issue({ type: "issue", number: 1 });
    expect(issue).toMatchObject({
      ...{
        title: "It crashes",
        author: "alice",
        state: "open",
        assignees: ["bob"],
        due: "2030-02-01T00:00:00Z",
      },
      labels: [
        { name: "team-wide", color: "00aa00" },
        { name: "bug", color: "d9534f" },
      ],
      milestone: { title: "1.0" },
      reactions: [{ author: "bob", content: "+1" }],
      comments: [
        { author: "bob", reactions: [{ content: "hooray" }], attachments: [{ name: "log.txt" }] },
        { body: "Thank you", isConfidential: undefined },
        { author: "carol", isConfidential: true },
      ],
      raw: { system_notes: [{ author: "alice", body: "assigned to @bob" }] },
    });
    expect(await contentOf(reader, issue.attachments[0])).toBe("a picture");
    expect(await contentOf(reader, issue.comments[0].attachments[0])).toBe("a log");
    expect(await reader.issue({ type: "issue", number: 2 })).toMatchObject({ isConfidential: true });
    expect(await reader.issue({ type: "issue", number: 4 })).toMatchObject({
      state: "closed",
      isLocked: true,
    });
  });

  it("reads merge requests with their reviews", async () => {
    const reader = await connect(sample).readerOf();
    const merged = await reader.issue({ type: "pull", number: 1 });
    const line = (author, side) => ({
      author,
      verdict: "commented",
      body: "",
      comments: [{ author, line: 2, side }],
    });
    expect(merged).toMatchObject({
      state: "closed",
      labels: [{ name: "bug" }],
      comments: [{ body: "Good work" }],
    });
    expect(merged.pull).toMatchObject({
      head: {
        branch: "feature",
        commit: project.repo.id("refs/merge-requests/1/head"),
        repository: undefined,
      },
      base: { branch: "main", mergeBase: project.repo.id("v1.0") },
      merged: { by: "alice", commit: project.repo.id("main") },
      reviews: [
        line("alice", "new"),
        line("bob", "new"),
        line("carol", "old"),
        { author: "alice", verdict: "approved" },
      ],
    });
    expect(Date.parse(merged.pull.reviews[3].created)).toBe(
      Date.parse(project.merge_requests[0].notes.at(-1).created_at),
    );
    expect((await reader.issue({ type: "pull", number: 2 })).pull).toMatchObject({
      head: { repository: "dave/tools" },
      isDraft: true,
      reviews: [
        { author: "bob", verdict: "changes-requested" },
        { author: "carol", verdict: "requested" },
      ],
    });
    const hidden = await (await connect(sample, "token-of-alice").readerOf()).issue({
      type: "pull",
      number: 2,
    });
    expect(hidden.pull.head.repository).toBe("");
  });

  it.each([
    [{ state: "merged", squash_commit_sha: "squashed" }, "closed", "squashed"],
    [{ state: "merged", sha: "head" }, "closed", "head"],
    [{ state: "locked" }, "open", undefined],
  ])("knows the merged state of %j", async (fields, state, commit) => {
    setFor(project.merge_requests[2], fields);
    const found = await (await connect(sample).readerOf()).issue({ type: "pull", number: 3 });
    expect([found.state, found.pull.merged?.commit]).toEqual([state, commit]);
  });

  it("reads releases, protection, collaborators and teams", async () => {
    const { client, readerOf } = connect(sample);
    const reader = await readerOf();
    const { releases, ...all } = await readAll(reader);
    expect(all).toMatchObject({
      milestones: [
        { title: "This year", state: "open" },
        { title: "1.0", state: "closed" },
      ],
      protection: [
        { pattern: "main", allowsPush: false, requiredApprovals: 2 },
        { pattern: "release/*", allowsPush: true, allowsForcePush: true, requiredApprovals: 0 },
        { target: "tag", pattern: "v*", allowsPush: false },
      ],
      collaborators: [
        { name: "carol", permission: "developer" },
        { name: "dave", permission: "guest" },
        { name: "group:auditors", permission: "reporter" },
      ],
    });
    const [archive, program, mirror] = v.parse(releaseSchema, releases[0]).attachments;
    expect([await contentOf(reader, archive), await contentOf(reader, program)]).toEqual([
      "an archive",
      "a program",
    ]);
    expect(mirror.isExternal).toBe(true);
    const teams = await reading.teams(client, "team/sub");
    expect(
      teams.map(({ team, permissionOn }) => [team.name, team.members, permissionOn("team/other")]),
    ).toEqual([
      ["team: owner", ["alice"], "owner"],
      ["team/sub: developer", ["bob"], undefined],
    ]);
  });

  it("gives the same records every time, with any page size, and with or without an entry", async () => {
    const { readerOf } = connect(sample);
    const first = await readAll(await readerOf());
    expect(first.issues).toHaveLength(6);
    expect(JSON.stringify(first)).not.toMatch(/secret-of|token-of/);
    setFor(sample, { pageSize: 1 });
    const reader = await readerOf();
    expect(JSON.stringify(await readAll(reader))).toBe(JSON.stringify(first));
    for (const issue of first.issues) {
      const again = await reader.issue({ type: issue.pull ? "pull" : "issue", number: issue.number });
      expect(v.parse(issueSchema, again)).toEqual(issue);
    }
  });

  it.each([
    [TOKEN, 12],
    ["token-of-alice", 11],
  ])("takes few requests for an unchanged night with %s", async (token, count) => {
    const reader = await connect(sample, token).readerOf();
    const before = sample.requests.length;
    expect((await readAll(reader, new Date())).issues).toEqual([]);
    expect(sample.requests.length - before).toBe(count);
    expect(reader.blindSpots).toEqual([]);
  });

  it("finds a note that did not move its issue's time, and notices a deleted issue", async () => {
    const gitlab = await emptyGitLab();
    const own = gitlab.addProject(PATH);
    const issue = gitlab.addIssue(own);
    gitlab.clockOffset += 59_000;
    const since = gitlab.now();
    gitlab.addNote(issue, "bob", "Late");
    const reader = await gitlab.readerOf();
    expect(await collect(reader.lists(new Date(since))[0].items)).toEqual([]);
    const [listed] = await collect(reader.lists(new Date(since - reader.clockSlack))[0].items);
    expect((await reader.issue(listed)).comments).toHaveLength(1);
    own.issues.pop();
    expect(await reader.issue(listed)).toBeUndefined();
    expect(await reader.issue({ type: "issue", number: 1 })).toBeUndefined();
  });

  it("takes only links to the project's own files", async () => {
    const gitlab = await emptyGitLab();
    const own = gitlab.addProject(PATH);
    const upload = gitlab.addUpload(own, "größe.txt", "mine");
    const folder = upload.replace(/[^/]*$/, "");
    const good = [
      upload,
      encodeURI(upload),
      `${gitlab.url}/${PATH}${upload}`,
      `/-/project/${own.id}${upload}`,
    ];
    const bad = [
      ...["..", "%2e%2e", "..%2F..%2Fvariables", "a/../../../variables", "%252e%252e", "%ff", "a%5Cb"].map(
        (name) => folder + name,
      ),
      ...[`${gitlab.url}0`, `${gitlab.url}/other/project`, "/-/project/999"].map((start) => start + upload),
      `${gitlab.url}/api/v4/projects/${own.id}/packages/generic/../../variables`,
      `${gitlab.url}/api/v4/projects/${own.id}/variables`,
    ];
    gitlab.addIssue(own, {
      description: `${[...bad, ...good].map((link) => `[a](${link})`).join(" ")} ${upload}.`,
    });
    gitlab.addRelease(own, "v1", {
      links: Object.fromEntries(bad.map((link, i) => [i, link.replace(/^\//, `${gitlab.url}/${PATH}/`)])),
    });
    const reader = await gitlab.readerOf();
    const { issues, releases } = await readAll(reader);
    expect(issues[0].attachments).toMatchObject([{ name: "größe.txt", links: good }]);
    expect(await contentOf(reader, issues[0].attachments[0])).toBe("mine");
    expect(releases[0].attachments.filter((file) => !file.isExternal)).toEqual([]);
    await expect(contentOf(reader, { id: "variables" })).rejects.toMatchObject({ code: "REFUSED" });
  });

  it("names what a guest cannot see", async () => {
    const reader = await connect(sample, "token-of-dave").readerOf();
    expect((await collect(reader.lists()[0].items)).map(({ number }) => number)).toEqual([1, 4]);
    expect(reader.blindSpots).toHaveLength(1);
  });

  it.each(Object.keys(reading.rights))("throws if the token may not read %s", async (section) => {
    const { client, readerOf } = connect(sample);
    const reader = await readerOf();
    setFor(sample, { denied: new Set([section]) });
    const read = async () => {
      await contentOf(reader, (await readAll(reader)).issues[0].attachments[0]);
      await reading.teams(client, "team/sub");
    };
    await expect(read()).rejects.toMatchObject({ status: 403 });
  });

  it("gives empty lists for what is switched off or not paid for", async () => {
    setFor(sample, { isPaid: false });
    setFor(
      project,
      Object.fromEntries(
        ["issues", "merge_requests", "releases"].map((name) => [`${name}_access_level`, "disabled"]),
      ),
    );
    const all = await readAll(await connect(sample).readerOf());
    expect(all).toMatchObject({ labels: [], milestones: [], releases: [], issues: [] });
    expect(all.protection[0].requiredApprovals).toBe(0);
  });

  it("passes a rate limit on, whichever request meets it", { tags: "slow" }, async () => {
    const { client, writer } = connect(sample);
    const repository = await writer.findRepository(PATH);
    setFor(sample, { rateLimit: { limit: 1000 } });
    await readAll(reading.reader(client, repository));
    const needed = 1000 - sample.rateLimit.remaining;
    for (let limit = 0; limit < needed; limit++) {
      sample.rateLimit = { limit };
      await expect(readAll(reading.reader(client, repository))).rejects.toBeInstanceOf(RateLimited);
    }
  });
});

describe("writing to GitLab", () => {
  const NEW = { owner: "organisation", description: "unfinished", hash: "sha1", defaultBranch: "main" };
  const everyone = { users: new Set(["alice", "bob", "carol", "dave"]), teams: new Set() };
  const path = "new/sub/tools";

  /** A GitLab with the sample's people under other ids, and its history in a new project. */
  async function pushedGitLab() {
    const gitlab = await emptyGitLab();
    for (const name of ["dave", "carol", "bob", "alice"]) gitlab.addUser(name);
    for (const group of ["new", "new/sub"]) await gitlab.writer.createOwner(group, { visibility: "public" });
    await gitlab.writer.createRepository(path, NEW);
    await git("-C", project.repo.path, "push", remoteOf(gitlab, path), "main", "feature", "v1.0");
    await gitlab.writer.setDefaultBranch(path, "main");
    return gitlab;
  }

  it("makes groups and projects, and says who may not", async () => {
    const gitlab = await emptyGitLab();
    const { writer } = gitlab;
    const alice = { id: gitlab.addUser("alice").id, name: "alice" };
    await writer.createOwner("top", { visibility: "internal", fullName: "Top, Inc." });
    await writer.createOwner("top/sub", { visibility: "public" });
    expect(await writer.findOwner("top/sub")).toEqual({ type: "organisation", visibility: "internal" });
    expect(await writer.findOwner("ALICE")).toMatchObject({ type: "user" });
    expect(await writer.findOwner(`${gitlab.group("top").id}`)).toBeUndefined();
    expect(await writer.findAccount("top")).toBeUndefined();
    expect(await writer.isMember("top/sub", alice)).toBe(false);
    expect(await writer.isMember("top/sub", await writer.currentUser())).toBe(true);
    await writer.createRepository("alice/a", { ...NEW, owner: "user", hash: "sha256" });
    expect(gitlab.project("alice/a").repo.git("rev-parse", "--show-object-format")).toBe("sha256");
    const weak = connect(gitlab, "token-of-alice").writer;
    await weak.createRepository("alice/b", { ...NEW, owner: "self" });
    expect(await weak.findRepository("alice/b")).toMatchObject({ visibility: "private" });
    await expect(weak.createRepository("root/c", { ...NEW, owner: "user" })).rejects.toThrow("administrator");
    gitlab.isHosted = true;
    await expect(weak.createOwner("other", { visibility: "private" })).rejects.toThrow("top-level group");
  });

  it("takes pushes without starting CI, and finishes with the description, also a second time", async () => {
    const gitlab = await pushedGitLab();
    const remote = remoteOf(gitlab, path);
    const push = (...args) => git("-C", project.repo.path, "push", remote, ...args);
    await git("-C", project.wiki.path, "push", remoteOf(gitlab, `${path}.wiki`), "main");
    await expect(push("refs/merge-requests/3/head")).rejects.toThrow("hidden ref");
    await expect(git("ls-remote", `${gitlab.url}/${path}.git`)).rejects.toThrow();
    const { id, created, path: _, owner, ...saved } = await connect(sample).writer.findRepository(PATH);
    for (let run = 0; run < 2; run++) {
      const before = gitlab.requests.length;
      await gitlab.writer.finish(path, { ...saved, isPublic: true, isArchived: true });
      const texts = gitlab.requests.slice(before).map(({ text }) => text);
      expect(texts.findIndex((text) => /description|"public"/.test(text))).toBe(texts.length - 1);
    }
    expect(await gitlab.writer.findRepository(path)).toMatchObject({
      ...saved,
      visibility: "public",
      isArchived: true,
    });
    expect(gitlab.project(path).pipelines).toBe(0);
    await expect(push("main:other")).rejects.toThrow("archived");
    const clone = newPath("clone");
    await git("clone", "--mirror", `${gitlab.url}/${path}.git`, clone);
    expect(new Repo(clone).id()).toBe(project.repo.id());
  });

  it("finishes on a GitLab that does not change an archived project", async () => {
    const gitlab = Object.assign(await emptyGitLab(), { freezesArchived: true });
    const own = gitlab.addProject(path, { archived: true });
    const settings = { description: "done", topics: ["a"], details: {}, isArchived: true, isPublic: false };
    await gitlab.writer.finish(path, settings);
    expect(own).toMatchObject({ description: "done", topics: ["a"], archived: true, visibility: "private" });
  });

  it("serves LFS files only with the token", async () => {
    const objects = [{ oid: hash("sha256", "a large file"), size: 12 }];
    const ask = (headers) =>
      fetch(`${sample.url}/${PATH}.git/info/lfs/objects/batch`, {
        method: "POST",
        headers: { accept: "application/vnd.git-lfs+json", ...headers },
        body: JSON.stringify({ operation: "download", objects }),
      });
    expect((await ask({})).status).toBe(401);
    const answer = await ask({ authorization: `Basic ${btoa(`oauth2:${TOKEN}`)}` });
    expect((await answer.json()).objects[0].actions).toHaveProperty("download");
  });

  it("gives back the labels, milestones, releases and access that it was given", async () => {
    const old = connect(sample);
    const oldReader = await old.readerOf();
    const saved = await readAll(oldReader);
    const gitlab = await pushedGitLab();
    const { writer } = gitlab;
    for (const label of saved.labels) await writer.createLabel(path, label);
    for (const milestone of saved.milestones) await writer.createMilestone(path, milestone);
    const [release] = saved.releases;
    await writer.createRelease(path, release);
    for (const file of release.attachments) {
      const body = file.isExternal ? undefined : bodyOf(Buffer.from(await contentOf(oldReader, file)));
      await writer.addReleaseFile(path, release, file, body);
    }
    await writer.addReleaseFile(
      path,
      release,
      { name: "../a large one" },
      bodyOf(Buffer.alloc(11 << 20, "x")),
    );
    const people = saved.collaborators.slice(0, 2);
    for (const each of people) await writer.addCollaborator(path, each, await writer.findAccount(each.name));
    for (const { team } of await reading.teams(old.client, "team/sub"))
      for (const name of team.members)
        await writer.addTeamMember("new/sub", team, await writer.findAccount(name));
    for (const rule of [...saved.protection, ...saved.protection]) await writer.protect(path, rule, everyone);

    const reader = await gitlab.readerOf(path);
    const live = await readAll(reader);
    const common = (records) => records.map(({ id, raw, created, updated, ...rest }) => rest);
    expect(common(live.labels)).toEqual(common(saved.labels));
    expect(common(live.milestones)).toEqual(common(saved.milestones));
    expect([live.collaborators, live.protection]).toEqual([people, saved.protection]);
    expect(live.releases).toMatchObject([{ tag: "v1.0", title: release.title, created: release.created }]);
    const files = live.releases[0].attachments;
    expect(files.map(({ name }) => name)).toEqual([
      "tools.tar.gz",
      "Tools for Linux",
      "Mirror",
      "../a large one",
    ]);
    expect(await contentOf(reader, files[1])).toBe("a program");
    expect((await contentOf(reader, files[3])).length).toBe(11 << 20);
    expect(gitlab.group("new").members.at(-1)).toMatchObject({ username: "alice", access_level: 50 });
    expect(gitlab.group("new/sub").members.at(-1)).toMatchObject({
      username: "bob",
      expires_at: "2099-01-01",
    });
    await expect(writer.createRelease(path, { ...release, isDraft: true })).rejects.toMatchObject({
      code: "UNSUPPORTED",
    });
  });

  it("adds nobody whose access has ended", async () => {
    const [carol] = await (await connect(sample).readerOf()).collaborators();
    const gitlab = await pushedGitLab();
    gitlab.clockOffset = Date.parse("2100-01-01") - Date.now();
    await gitlab.writer.addCollaborator(path, carol, await gitlab.writer.findAccount("carol"));
    expect(gitlab.project(path).members).toEqual([]);
  });

  it.each([
    ["its people are missing", true, { users: new Set(), teams: new Set() }],
    ["too few approvers are left", true, { users: new Set(["bob"]), teams: new Set() }],
    ["the edition is free", false, everyone],
  ])("lets nobody through a rule if %s", async (_, isPaid, grantees) => {
    const [main] = await (await connect(sample).readerOf()).protection();
    const gitlab = Object.assign(await pushedGitLab(), { isPaid });
    await gitlab.writer.protect(path, main, grantees);
    const nobody = [{ access_level: 0 }];
    expect(await (await gitlab.readerOf(path)).protection()).toMatchObject([
      { raw: { push: nobody, merge: nobody } },
    ]);
  });

  it("makes rules from the common fields alone", async () => {
    const gitlab = await pushedGitLab();
    const plain = {
      allowsForcePush: false,
      requiredApprovals: 0,
      requiredChecks: [],
      requiresSignatures: false,
    };
    const rules = [
      { ...plain, target: "branch", pattern: "dev/*", allowsPush: true, allowsForcePush: true },
      { ...plain, target: "branch", pattern: "main", allowsPush: false, requiredApprovals: 1 },
      { ...plain, target: "branch", pattern: "stable", allowsPush: false, requiredApprovals: 1 },
      { ...plain, target: "tag", pattern: "v*", allowsPush: false },
    ];
    for (const rule of rules) await gitlab.writer.protect(path, rule, everyone);
    const live = await (await gitlab.readerOf(path)).protection();
    expect(live).toMatchObject(rules);
    expect(live[1].raw.push).toEqual([{ access_level: 0 }]);
  });
});
