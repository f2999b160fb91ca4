/** Projects for the stand-in for GitHub. */
import { hash } from "node:crypto";
import { noise, prose } from "./files.js";
import { Repo } from "./git.js";

/**
 * Makes the organisation `team` with the private repository `team/app`, which has one of everything, and its fork
 * `outsider/app`. Issue 1 is open, 2 is closed and 3 was deleted. Pull request 4 is merged, 5 is open and from the fork,
 * and 6 was closed and has lost its branch.
 */
export function fillSample(hub) {
  hub.addOrganisation("team", { name: "The Team", description: "We make the app" });
  hub.addUser("outsider");
  const source = Repo.standard();
  const large = noise(3000, "large");
  const pointer = `version https://git-lfs.github.com/spec/v1\noid sha256:${hash("sha256", large)}\nsize ${large.length}\n`;
  source.commit("large", { ".gitattributes": "*.bin filter=lfs -text\n", "large.bin": pointer });
  source.git("tag", "-a", "-m", "First", "v1.0");
  const branch = (name) => {
    source.git("checkout", "-q", "-b", name, "main");
    source.commit(name);
  };
  for (const name of ["feature", "abandoned"]) branch(name);
  const app = hub.addRepository("team/app", source, {
    description: "The app",
    homepage: "https://app.example.com",
    topics: ["backup", "git"],
  });
  branch("idea");
  const fork = hub.addRepository("outsider/app", source, { parent: app, has_wiki: false });
  for (const { path } of [app, fork]) hub.lfs.put(path, large);
  hub.addWiki(app);

  const bug = hub.addLabel(app, "bug", { color: "d73a4a", description: "Something is broken" });
  hub.addLabel(app, "help wanted", { color: "008672" });
  const milestone = hub.addMilestone(app, "1.1", { description: "Next", due_on: "2024-06-01T07:00:00Z" });
  hub.addMilestone(app, "1.0", { state: "closed" });

  hub.tick();
  const image = hub.attach(noise(500, "image"));
  const open = hub.addIssue(app, {
    title: "It crashes",
    user: "reporter",
    body: `See ![screen](${image})`,
    labels: [bug],
    milestone,
    assignees: ["developer"],
  });
  hub.react(open, "developer", "+1");
  hub.tick();
  const comment = hub.addComment(open, {
    user: "developer",
    body: `[log](${hub.attach("a log\n", "crash.log")})`,
  });
  hub.react(comment, "reporter", "heart");
  hub.addComment(open, { user: "reporter", body: "Thanks" });
  const closed = hub.addIssue(app, {
    title: "A question",
    state: "closed",
    locked: true,
    state_reason: "completed",
  });
  hub.remove(hub.addIssue(app));

  hub.tick();
  const merged = hub.addPull(app, {
    head: "feature",
    title: "Add a feature",
    user: "developer",
    body: "Fixes #1",
  });
  const changes = hub.addReview(merged, { user: "reviewer", state: "CHANGES_REQUESTED", body: "Not yet" });
  const remark = hub.addLineComment(changes, {
    line: 61,
    body: "Why?",
    diff_hunk: "@@ -61 +61 @@\n-large\n+feature",
  });
  hub.addLineComment(changes, {
    line: 61,
    side: "LEFT",
    body: "Keep this",
    isOutdated: true,
    diff_hunk: "@@ -61 +61 @@\n-large",
  });
  hub.react(remark, "developer", "eyes");
  hub.tick();
  hub.addReview(merged, {
    user: "developer",
    comments: [{ line: 61, body: "Because", in_reply_to_id: remark.id, diff_hunk: remark.diff_hunk }],
  });
  hub.dismiss(changes);
  hub.addReview(merged, { user: "keeper", state: "APPROVED" });
  hub.addComment(merged, { body: "Merging" });
  hub.tick();
  hub.merge(merged);
  const fromFork = hub.addPull(app, {
    head: "idea",
    fork,
    title: "An idea",
    user: "outsider",
    draft: true,
    reviewers: ["reviewer"],
  });
  const abandoned = hub.addPull(app, { head: "abandoned", title: "A dead end", state: "closed" });
  app.git.git("branch", "-q", "-D", "abandoned");

  hub.tick();
  const release = hub.addRelease(app, "v1.0", {
    name: "First",
    body: "Notes",
    files: { "app.tar.gz": noise(2000, "app") },
  });
  hub.react(release, "reporter", "hooray");
  hub.addRelease(app, "v1.1", { draft: true, prerelease: true });

  hub.addCollaborator(app, "outsider", "triage");
  const team = hub.addTeam("team", "Core Developers", {
    description: "They write it",
    privacy: "closed",
    members: ["developer", "reviewer"],
    repositories: { "team/app": "write" },
  });
  hub.protect(app, "main", {
    required_status_checks: { strict: true, contexts: ["ci"] },
    required_pull_request_reviews: { required_approving_review_count: 2, dismiss_stale_reviews: true },
    restrictions: { users: ["developer"], teams: [team.slug] },
    enforce_admins: true,
    required_signatures: true,
  });
  hub.addRuleset(app, {
    name: "Releases",
    target: "tag",
    conditions: { ref_name: { include: ["refs/tags/v*", "refs/tags/stable/**/*"], exclude: [] } },
    rules: [{ type: "update" }, { type: "deletion" }],
    bypass_actors: [{ actor_type: "Team", actor_id: team.id, bypass_mode: "always" }],
  });
  hub.tick();
  return { source, app, fork, open, comment, closed, merged, fromFork, abandoned, release, team };
}

/** Adds many issues, a second apart. With `pullEvery`, each issue of that rank is a reviewed pull request without a ref. */
export function addManyIssues(hub, repository, { issues, commentsEach = 5, pullEvery = 0 }) {
  const sha = pullEvery ? repository.git.id(repository.default_branch) : undefined;
  for (let count = 1; count <= issues; count++) {
    const fields = { user: `user-${count % 20}`, body: prose(10, count) };
    const isPull = count % pullEvery === 0;
    const issue = isPull
      ? hub.addPull(repository, { ...fields, head: `work-${count}`, sha })
      : hub.addIssue(repository, fields);
    if (isPull) hub.addReview(issue, { state: "APPROVED", comments: [{ body: "Fine" }] });
    for (let index = 0; index < commentsEach; index++)
      hub.addComment(issue, { user: `user-${index % 20}`, body: prose(5, `${count} ${index}`) });
    hub.tick(1);
  }
}
