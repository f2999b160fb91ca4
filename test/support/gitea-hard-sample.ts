/** Fills a Gitea with content that is hard to bring back. Every list has more than two items, so as to fill a small page. */
import { expect } from "vitest";
import { noise } from "./files.js";
import { Repo } from "./git.js";
import { addBranch, addPage, eventually, pushAll, unitsAt } from "./gitea-sample.js";

const PEOPLE = ["ana", "bo", "cy"];
/** The visitor has no access to anything but what is public. */
export const ACCOUNTS = [...PEOPLE, "visitor"];
const MILL = "repos/works/mill";
const STARTED = { auto_init: true, readme: "Default" };

export async function fillWithHardContent(gitea) {
  await gitea.addAccounts(...ACCOUNTS);
  const work = Repo.init();
  work.commit("Start", { "list.txt": "one\ntwo\nthree\n", "grüße 世界.txt": "hello\n" });
  for (const tag of ["v1", "v2", "v3-ü"]) work.git("tag", tag);
  work.git("notes", "add", "-m", "A note");
  addBranch(work, "edit/größe", "main", { "list.txt": "one\n2\nthree\n", "grüße 世界.txt": "hallo\n" });
  addBranch(work, "done", "main");
  await gitea.admin.post("orgs", {
    username: "works",
    visibility: "public",
    full_name: "The Wörks",
    description: "Makes things",
  });
  await gitea.add("works/mill", undefined, { private: false });
  await pushAll(gitea, "works/mill", work);
  await addOtherRepositories(gitea);
  await addAccess(gitea);
  await addIssues(gitea);
  await addPulls(gitea, work);
  await addReleases(gitea);
  await addProtection(gitea);
}

async function addOtherRepositories(gitea) {
  const { admin } = gitea;
  for (const visibility of ["limited", "private"]) {
    await admin.post("orgs", { username: `${visibility}-club`, visibility });
    await gitea.add(`${visibility}-club/open`, undefined, { private: false });
  }
  await gitea.add("works/tracker");
  await admin.post("repos/works/tracker/issues", { title: "No code here" });
  await gitea.add("works/void");
  await admin.patch("repos/works/void", { has_issues: false });
  await gitea.add("ana/own", undefined, STARTED);
  await admin.post("repos/ana/own/branch_protections", {
    rule_name: "master",
    enable_push: true,
    enable_push_whitelist: true,
    push_whitelist_usernames: ["ana"],
  });
  await gitea.add("works/bare", undefined, STARTED);
  await admin.patch("repos/works/bare", {
    has_issues: false,
    has_wiki: false,
    allow_rebase: false,
    has_pull_requests: true,
    website: "https://example.com/",
  });
  await gitea.add("works/frozen", undefined, { ...STARTED, private: false });
  await admin.post("repos/works/frozen/issues", { title: "Left open", assignees: [gitea.user] });
  await admin.post("repos/works/frozen/branch_protections", { rule_name: "main" });
  await admin.patch("repos/works/frozen", { archived: true });
  for (const title of ["Home", "Größe & Maß", "a/b"]) await addPage(gitea, "works/mill", title, title);
}

async function addAccess({ admin }) {
  const teams = [
    ["core", { permission: "write", units_map: unitsAt("write") }, PEOPLE, ["mill", "tracker", "bare"]],
    [
      "triage",
      { permission: "read", units_map: { ...unitsAt("read", ["code", "pulls"]), "repo.issues": "write" } },
      ["cy"],
      ["mill"],
    ],
    [
      "leads",
      { permission: "admin", can_create_org_repo: true, description: "They decide" },
      ["ana"],
      ["frozen"],
    ],
  ];
  for (const [name, rights, members, repositories] of teams) {
    const { id } = await admin.post("orgs/works/teams", { name, ...rights });
    for (const member of members) await admin.put(`teams/${id}/members/${member}`);
    for (const repository of repositories) await admin.put(`teams/${id}/repos/works/${repository}`);
  }
  for (const [i, permission] of ["admin", "write", "read"].entries())
    await admin.put(`repos/private-club/open/collaborators/${PEOPLE[i]}`, { permission });
}

/** Attaches a file to a post, and makes the post's text link to it. Returns the link. */
async function attachLinked(user, place, name, prefix = "/") {
  const { uuid } = await user.upload(place, name, noise(300, place + name));
  const link = `[a file](${prefix}attachments/${uuid})`;
  await user.patch(place, { body: `See ${link}.` });
  return link;
}

/** Makes the issues 1 to 5, of which 2 is deleted. */
async function addIssues(gitea) {
  const [admin, ana, bo] = [gitea.admin, gitea.as("ana"), gitea.as("bo")];
  const labels = [await admin.post("orgs/works/labels", { name: "everywhere", color: "#001122" })];
  for (const name of ["size/big", "size/small", "old 🐛"])
    labels.push(
      await admin.post(`${MILL}/labels`, { name, color: "#334455", exclusive: name.includes("/") }),
    );
  const milestones = [];
  for (const title of ["α", "β", "γ"]) milestones.push(await admin.post(`${MILL}/milestones`, { title }));
  for (let i = 0; i < 5; i++)
    await ana.post(`${MILL}/issues`, {
      title: `Frage ${i} 世界`,
      body: "Two\r\nlines ",
      labels: [labels[i % 4].id],
      milestone: milestones[i % 3].id,
    });
  await admin.patch(`${MILL}/milestones/${milestones[0].id}`, { state: "closed" });
  await admin.patch(`${MILL}/labels/${labels[3].id}`, { name: "new 🐛" });
  await admin.remove(`${MILL}/issues/2`);
  await ana.patch(`${MILL}/issues/1`, { assignees: PEOPLE, due_date: "2040-05-06T00:00:00Z" });
  const link = await attachLinked(ana, `${MILL}/issues/1`, "screen shot (1).png");
  for (const name of ['ü "q" #%+&.txt', "same.txt", "same.txt"])
    await ana.upload(`${MILL}/issues/1`, name, noise(50, Math.random()));
  for (const name of PEOPLE) {
    const user = gitea.as(name);
    const { id } = await user.post(`${MILL}/issues/1/comments`, { body: `From ${name}` });
    await attachLinked(
      user,
      `${MILL}/issues/comments/${id}`,
      `${name}.txt`,
      { ana: "", bo: `${gitea.url}/`, cy: "/works/mill/" }[name],
    );
    for (const place of ["1", `comments/${id}`])
      await user.post(`${MILL}/issues/${place}/reactions`, { content: "heart" });
  }
  // A quotation links to the file of another post.
  for (const number of [1, 3]) await bo.post(`${MILL}/issues/${number}/comments`, { body: `> ${link}` });
  for (const number of [4, 1, 3]) await admin.post(`${MILL}/issues/${number}/pin`);
  await ana.patch(`${MILL}/issues/5`, { state: "closed", assignees: ["bo"] });
  await admin.put(`${MILL}/issues/5/lock`, { lock_reason: "Resolved" });
}

/** Makes the pull requests 6 to 9 from bo's fork, and 10 and 11 from branches. */
async function addPulls(gitea, work) {
  const [admin, ana, bo, cy] = [gitea.admin, ...PEOPLE.map(gitea.as)];
  await bo.post(`${MILL}/forks`, {});
  await cy.post(`${MILL}/forks`, {});
  await admin.patch("repos/cy/mill", { has_issues: true });
  await cy.post("repos/cy/mill/issues", { title: "In a fork" });
  const heads = ["open", "closed", "squash", "rebase"];
  for (const name of heads) addBranch(work, name, "main");
  work.git("push", "-q", gitea.urlOf("bo/mill"), ...heads);
  for (const head of heads)
    await eventually(() => bo.post(`${MILL}/pulls`, { head: `bo:${head}`, base: "main", title: head }));
  await bo.patch(`${MILL}/pulls/7`, { state: "closed" });
  for (const [number, Do] of [
    [8, "squash"],
    [9, "rebase"],
  ])
    await eventually(() => ana.post(`${MILL}/pulls/${number}/merge`, { Do }));

  await ana.post(`${MILL}/pulls`, {
    head: "edit/größe",
    base: "main",
    title: "WIP: Edit",
    assignees: ["cy"],
  });
  const comments = [
    { path: "list.txt", old_position: 2, body: "On the old side" },
    { path: "list.txt", new_position: 2, body: "On the new side" },
    { path: "grüße 世界.txt", new_position: 1, body: "In an odd file" },
  ];
  const review = await bo.post(`${MILL}/pulls/10/reviews`, {
    event: "REQUEST_CHANGES",
    body: "No",
    comments,
  });
  const [line] = await bo.get(`${MILL}/pulls/10/reviews/${review.id}/comments`);
  for (const id of [/\d+$/.exec(review.html_url)[0], line.id]) {
    await attachLinked(bo, `${MILL}/issues/comments/${id}`, "why.txt");
    for (const user of [cy, gitea.as("visitor")])
      await user.post(`${MILL}/issues/comments/${id}/reactions`, { content: "eyes" });
  }
  const reply = {
    origin: "timeline",
    side: "proposed",
    path: "list.txt",
    line: 2,
    reply: review.id,
    single_review: true,
  };
  await gitea.submit("ana", "works/mill/pulls/10/files/reviews/comments", { ...reply, content: "A reply" });
  expect(await bo.get(`${MILL}/pulls/10/reviews/${review.id}`)).toMatchObject({ comments_count: 4 });
  await admin.post(`${MILL}/pulls/10/reviews/${review.id}/dismissals`, { message: "Outdated" });
  await cy.post(`${MILL}/pulls/10/reviews`, { event: "REQUEST_CHANGES", body: "Not yet" });
  await cy.post(`${MILL}/pulls/10/reviews`, { event: "APPROVED", body: "Now" });
  await admin.post(`${MILL}/pulls/6/requested_reviewers`, { reviewers: ["cy"], team_reviewers: ["triage"] });

  await ana.post(`${MILL}/pulls`, { head: "done", base: "main", title: "Given up" });
  const refusal = await bo.post(`${MILL}/pulls/11/reviews`, { event: "REQUEST_CHANGES", body: "Why?" });
  await admin.post(`${MILL}/pulls/11/reviews/${refusal.id}/dismissals`, { message: "Answered" });
  await ana.patch(`${MILL}/pulls/11`, { state: "closed" });
}

async function addReleases(gitea) {
  const ana = gitea.as("ana");
  const releases = [
    { tag_name: "v1" },
    { tag_name: "v3-ü", prerelease: true },
    { tag_name: "v4", draft: true, target_commitish: "main" },
    { tag_name: "v2", draft: true },
  ];
  for (const release of releases) {
    const { id } = await ana.post(`${MILL}/releases`, { name: `Release ${release.tag_name}`, ...release });
    await attachLinked(ana, `${MILL}/releases/${id}`, "größe 1+1.zip");
    if (release.tag_name === "v1")
      for (const seed of [1, 2]) await ana.upload(`${MILL}/releases/${id}`, "twice.txt", noise(20, seed));
  }
}

async function addProtection({ admin }) {
  await admin.post(`${MILL}/branch_protections`, {
    rule_name: "main",
    enable_push: true,
    enable_push_whitelist: true,
    push_whitelist_usernames: ["ana"],
    push_whitelist_teams: ["core"],
    enable_merge_whitelist: true,
    merge_whitelist_usernames: ["bo"],
    enable_approvals_whitelist: true,
    approvals_whitelist_username: ["cy"],
    approvals_whitelist_teams: ["triage"],
    required_approvals: 2,
    enable_status_check: true,
    status_check_contexts: ["ci/*"],
    protected_file_patterns: "*.lock",
  });
  for (const rule_name of ["release/*", "**"]) await admin.post(`${MILL}/branch_protections`, { rule_name });
  for (const name_pattern of ["v*", "/^x/", "stable"])
    await admin.post(`${MILL}/tag_protections`, {
      name_pattern,
      whitelist_usernames: ["ana"],
      whitelist_teams: ["core"],
    });
}
