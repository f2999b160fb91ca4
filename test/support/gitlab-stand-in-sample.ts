import { lfsPointer } from "./forge.js";
import { Repo } from "./git.js";

/**
 * Fills the stand-in for GitLab with a private project that has something of everything, and returns the project's
 * record. Its people are alice, bob, carol and dave. It has the issues 1, 2 and 4, of which 2 is confidential. Merge
 * request 1 is merged, 2 is open and comes from the fork `dave/NAME`, and 3 is closed, with a commit that only
 * `refs/merge-requests/3/head` reaches. All of that happened an hour ago.
 */
export function fillSample(gitlab, path = "team/sub/tools") {
  gitlab.clockOffset -= 3_600_000;
  for (const name of ["alice", "bob", "carol", "dave"]) gitlab.person(name);
  const source = Repo.init();
  const base = source.commit("start", { story: "one\ntwo\n", "big.bin": lfsPointer("a large file") });
  source.git("tag", "v1.0");
  const branch = (name, story) => {
    source.git("checkout", "-q", "-b", name, base);
    return source.commit(name, { story });
  };
  const heads = {
    feature: branch("feature", "one\n2\n"),
    idea: branch("idea", "1\ntwo\n"),
    dropped: branch("dropped", ""),
  };
  source.git("checkout", "-q", "main");
  source.git("merge", "-q", "--no-ff", "-m", "Merge feature", "feature");
  const wikiSource = Repo.init();
  wikiSource.commit("home", { "home.md": "Welcome\n" });

  const settings = {
    description: "Tools of the team",
    topics: ["backup", "git"],
    merge_method: "rebase_merge",
  };
  const project = gitlab.addProject(path, { source, wikiSource, ...settings });
  const forkPath = `dave/${path.split("/").at(-1)}`;
  const fork = gitlab.project(forkPath) ?? gitlab.addProject(forkPath, { source, forked_from: project });
  for (const each of [path, forkPath]) gitlab.lfs.put(each, "a large file");
  addAccess(gitlab, project);
  addIssues(gitlab, project);
  addMergeRequests(gitlab, project, { base, heads, fork, merge: source.id() });
  project.repo.git("branch", "-D", "idea", "dropped");
  gitlab.addRelease(project, "v1.0", {
    name: "The first release",
    description: "It works.",
    author: "alice",
    links: {
      "tools.tar.gz": `${gitlab.url}/-/project/${project.id}${gitlab.addUpload(project, "tools.tar.gz", "an archive")}`,
      "Tools for Linux": gitlab.addPackageFile(project, "tools/1.0/tools-linux", "a program"),
      Mirror: "https://mirror.example.com/tools.zip",
    },
  });
  gitlab.clockOffset += 3_600_000;
  return project;
}

function addAccess(gitlab, project) {
  const groups = gitlab.ancestorsOf(project);
  if (groups[0]?.members.length === 0) {
    gitlab.addMember(groups[0], "alice", 50);
    gitlab.addMember(groups.at(-1), "bob", 30, "2099-01-01");
    gitlab.addLabel(groups[0], "team-wide", { color: "#0A0" });
    gitlab.addMilestone(groups[0], "This year");
  }
  gitlab.addMember(project, "carol", 30, "2099-06-01");
  gitlab.addMember(project, "dave", 10);
  const { id } = gitlab.group("auditors") ?? gitlab.addGroup("auditors");
  project.shared_with_groups.push({ group_id: id, group_full_path: "auditors", group_access_level: 20 });
  const main = gitlab.protectBranch(project, "main", { push: [0, "carol"], merge: [30] });
  gitlab.protectBranch(project, "release/*", { push: [30], merge: [30], allow_force_push: true });
  gitlab.protectTag(project, "v*");
  gitlab.addApprovalRule(project, "Reviewers", 2, { users: ["bob", "carol"], branches: [main] });
}

function addIssues(gitlab, project) {
  const bug = gitlab.addLabel(project, "bug", { description: "Something is wrong" });
  const milestone = gitlab.addMilestone(project, "1.0", { state: "closed", due_date: "2030-03-01" });
  const first = gitlab.addIssue(project, {
    title: "It crashes",
    description: `See ![screen](${gitlab.addUpload(project, "screen.png", "a picture")})`,
    ...{ author: "alice", assignees: ["bob"], milestone, due_date: "2030-02-01" },
    labels: [bug, ...gitlab.ancestorsOf(project).flatMap(({ labels }) => labels)],
  });
  gitlab.addAward(first, "bob", "thumbsup");
  const log = `/-/project/${project.id}${gitlab.addUpload(project, "log.txt", "a log")}`;
  const note = gitlab.addNote(first, "bob", `Here is the [log](${log}).`);
  gitlab.addAward(note, "alice", "tada");
  gitlab.addNote(first, "alice", "assigned to @bob", { system: true });
  gitlab.addNote(first, "alice", "Thank you", { replyTo: note });
  gitlab.addNote(first, "carol", "Only for the team", { internal: true });
  gitlab.addIssue(project, { title: "A secret hole", author: "carol", confidential: true });
  const closed = { state: "closed", closed_at: gitlab.time(), discussion_locked: true };
  gitlab.addIssue(project, { iid: 4, title: "An old question", author: "dave", ...closed });
}

function addMergeRequests(gitlab, project, { base, heads, fork, merge }) {
  const from = (name) => ({ source_branch: name, sha: heads[name], base_sha: base });
  const merged = gitlab.addMergeRequest(project, {
    ...{ title: "Use a digit", author: "bob", ...from("feature"), labels: [project.labels[0]] },
    ...{ state: "merged", merged_at: gitlab.time(), merge_user: "alice", merge_commit_sha: merge },
    ...{ approvers: ["alice"], reviewers: { alice: "approved" } },
  });
  gitlab.addAward(merged, "carol", "rocket");
  const place = {
    base_sha: base,
    start_sha: base,
    head_sha: heads.feature,
    old_path: "story",
    new_path: "story",
  };
  const at = (old_line, new_line) => ({ position: { ...place, position_type: "text", old_line, new_line } });
  const question = gitlab.addNote(merged, "alice", "Why a digit?", at(null, 2));
  gitlab.addAward(gitlab.addNote(merged, "bob", "It is shorter", { replyTo: question }), "alice", "smile");
  gitlab.addNote(merged, "carol", "I liked this line", at(2, null));
  gitlab.addNote(merged, "carol", "Good work");
  gitlab.clockOffset += 1000;
  gitlab.addNote(merged, "alice", "approved this merge request", { system: true });
  gitlab.clockOffset -= 1000;
  gitlab.addMergeRequest(project, {
    ...{ title: "Draft: An idea", author: "dave", draft: true, ...from("idea"), source_project_id: fork.id },
    reviewers: { bob: "requested_changes", carol: "unreviewed" },
  });
  const closed = { state: "closed", closed_at: gitlab.time() };
  gitlab.addMergeRequest(project, {
    title: "Drop the story",
    author: "carol",
    ...from("dropped"),
    ...closed,
  });
}
