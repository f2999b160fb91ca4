/** What the stand-in for GitHub knows, and the helpers that fill and edit it. Records hold the API's own fields. */
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { newFolder, put } from "./files.js";
import { Repo } from "./git.js";
import { hosted } from "./git-servers.js";

/** `url` is the forge's address. */
export function newState(url) {
  const root = newFolder();
  let lastId = 100;
  const stamped = () => ({ id: ++lastId, created_at: hub.now(), updated_at: hub.now() });
  const post = ({ user = "keeper", body = "", ...fields }) => {
    hub.addUser(user);
    return { ...stamped(), user, body, reactions: [], ...fields };
  };
  const touch = (record) => Object.assign(record, { updated_at: hub.now() });
  const addOwner = (login, fields) => {
    if (!hub.owner(login)) hub.owners.set(login.toLowerCase(), { id: ++lastId, login, ...fields });
    return hub.owner(login);
  };
  const addTo = (map, record) => map.set(record.id, record).get(record.id);

  const hub = {
    /** The forge's clock, in milliseconds. It stands still until it is set, or `tick` moves it on. */
    time: Date.parse("2024-03-01T12:00:00Z"),
    now: () => new Date(hub.time).toISOString().replace(/\.\d+Z/, "Z"),
    tick(seconds = 60) {
      hub.time += 1000 * seconds;
    },
    owners: new Map(),
    repositories: new Map(),
    /** The content of the files that texts link to, by their paths. */
    uploads: new Map(),
    owner: (login) => hub.owners.get(login.toLowerCase()),
    repository: (path) => hub.repositories.get(path.toLowerCase()),

    addUser: (login, fields = {}) => addOwner(login, { type: "User", site_admin: false, ...fields }),
    addOrganisation: (login, { members = [], ...fields } = {}) =>
      addOwner(login, {
        type: "Organization",
        default_repository_permission: "read",
        members: new Set(["keeper", ...members].map((name) => hub.addUser(name).login)),
        teams: [],
        ...fields,
      }),
    /** `repositories` gives a role for each path, such as `{ "team/app": "write" }`. */
    addTeam(owner, name, { members = [], repositories = {}, ...fields } = {}) {
      for (const member of members) hub.owner(owner).members.add(hub.addUser(member).login);
      const slug = name.toLowerCase().replace(/\W+/g, "-");
      const team = {
        id: ++lastId,
        name,
        slug,
        description: null,
        privacy: "secret",
        permission: "pull",
        ...fields,
      };
      hub.owner(owner).teams.push(Object.assign(team, { members: new Set(members), repositories }));
      return team;
    },

    /**
     * Makes a private repository with the refs of the test `Repo` `source`, or an empty one. An owner that is missing
     * becomes an organisation. `parent` is another repository. The result's `git` is the bare `Repo` on the server.
     */
    addRepository(path, source?, fields = {}) {
      const [owner, name] = path.split("/");
      const repository = {
        ...stamped(),
        path: `${hub.addOrganisation(owner).login}/${name}`,
        git: hosted(root, source, { name: String(lastId) }),
        wiki: undefined,
        ...{ private: true, archived: false, description: null, homepage: null, topics: [] },
        ...{
          default_branch: "main",
          has_issues: true,
          has_wiki: true,
          has_projects: true,
          is_template: false,
        },
        hasActions: true,
        lastNumber: 0,
        /** By their numbers. The other maps are by ids. */
        issues: new Map(),
        ...{ comments: new Map(), lineComments: new Map(), labels: new Map(), milestones: new Map() },
        ...{ releases: new Map(), rulesets: new Map(), protections: new Map(), collaborators: new Map() },
        ...fields,
      };
      repository.git.git("config", "receive.hideRefs", "refs/pull");
      repository.git.git("symbolic-ref", "HEAD", `refs/heads/${repository.default_branch}`);
      hub.repositories.set(path.toLowerCase(), repository);
      return repository;
    },
    /** Gives a wiki the history of `source`, or else a first page, as a person would in the browser. */
    addWiki(repository, source?) {
      const pages = source ?? Repo.init("-b", "master");
      if (!source) pages.commit("Initial Home page", { "Home.md": "Welcome to the wiki!\n" });
      repository.wiki = hosted(root, pages, { name: `${repository.id}.wiki` });
      return repository.wiki;
    },
    addLabel: (repository, name, fields = {}) =>
      addTo(repository.labels, {
        id: ++lastId,
        name,
        color: "ededed",
        description: null,
        default: false,
        ...fields,
      }),
    addMilestone: (repository, title, fields = {}) =>
      addTo(repository.milestones, {
        ...stamped(),
        ...{ number: repository.milestones.size + 1, title, description: null, state: "open", due_on: null },
        closed_at: fields.state === "closed" ? hub.now() : null,
        ...fields,
      }),

    /** `user` and `assignees` are names. `labels` and `milestone` are what their helpers return. */
    addIssue(repository, fields = {}) {
      const number = ++repository.lastNumber;
      const isClosed = fields.state === "closed";
      const issue = {
        ...{
          repository,
          number,
          title: `Issue ${number}`,
          state: "open",
          locked: false,
          labels: [],
          assignees: [],
        },
        ...{ closed_at: isClosed ? hub.now() : null, closed_by: isClosed ? "keeper" : null },
        ...{ comments: new Map(), events: [] },
        ...post(fields),
      };
      for (const name of issue.assignees) hub.addUser(name);
      repository.issues.set(number, issue);
      return issue;
    },
    /**
     * Opens a pull request from the branch `head` of `fork`, or of the repository itself, and sets `refs/pull/N/head`.
     * With `sha`, no Git runs and no ref is set. `reviewers` are the names of those asked for a review.
     */
    addPull(
      repository,
      { head, base = "main", fork = repository, sha, draft = false, reviewers = [], ...fields },
    ) {
      const issue = hub.addIssue(repository, fields);
      const ref = `refs/pull/${issue.number}/head`;
      if (!sha) repository.git.git("fetch", "-q", "--no-tags", fork.git.path, `refs/heads/${head}:${ref}`);
      for (const name of reviewers) hub.addUser(name);
      issue.pull = {
        ...{ id: ++lastId, head, base, fork, draft, reviewers, merged_at: null },
        ...{ sha: sha ?? repository.git.id(ref), baseSha: sha ?? repository.git.id(base) },
        ...{ reviews: [], lineComments: new Map() },
      };
      return issue;
    },
    /** Makes a merge commit on the base branch, with the files of the pull request's head. */
    merge(issue, user = "keeper") {
      const [{ git }, { base, sha }] = [issue.repository, issue.pull];
      const baseSha = git.id(base);
      const commit = git.git(
        "commit-tree",
        "-m",
        `Merge #${issue.number}`,
        "-p",
        baseSha,
        "-p",
        sha,
        `${sha}^{tree}`,
      );
      git.git("update-ref", `refs/heads/${base}`, commit);
      Object.assign(issue.pull, {
        baseSha,
        commit,
        merged_at: hub.now(),
        merged_by: hub.addUser(user).login,
      });
      return hub.edit(issue, { state: "closed", closed_at: hub.now(), closed_by: user });
    },
    addComment(issue, fields = {}) {
      return addTo(issue.repository.comments, addTo(touch(issue).comments, { issue, ...post(fields) }));
    },
    /** `state` is APPROVED, CHANGES_REQUESTED, COMMENTED or PENDING. `comments` are as for `addLineComment`. */
    addReview(issue, { comments = [], ...fields } = {}) {
      const review = { issue, state: "COMMENTED", commit_id: issue.pull.sha, ...post(fields) };
      touch(issue).pull.reviews.push(review);
      for (const comment of comments) hub.addLineComment(review, comment);
      return review;
    },
    /** Takes `path`, `line`, `side`, `in_reply_to_id`, `subject_type` and `isOutdated`. */
    addLineComment({ issue, id, user, commit_id }, { line = 1, ...fields } = {}) {
      const comment = {
        ...{ issue, pull_request_review_id: id, original_commit_id: commit_id, original_line: line },
        ...{
          path: "story",
          side: "RIGHT",
          subject_type: "line",
          diff_hunk: `@@ -${line},0 +${line} @@\n+text`,
        },
        ...post({ user, ...fields }),
      };
      return addTo(issue.repository.lineComments, addTo(touch(issue).pull.lineComments, comment));
    },
    dismiss(review) {
      const dismissed_review = { review_id: review.id, state: review.state.toLowerCase() };
      touch(review.issue).events.push({ id: ++lastId, event: "review_dismissed", dismissed_review });
      review.state = "DISMISSED";
    },
    /** Reacts to an issue, a comment or a release. That moves no time. */
    react: (record, user, content) =>
      record.reactions.push({ id: ++lastId, user: hub.addUser(user).login, content }),
    /** Stores a file as if it were dropped into a text, and returns the link. Without a name, it is an image. */
    attach(content, name?) {
      const path = `/user-attachments/${name ? `files/${++lastId}/${encodeURIComponent(name)}` : `assets/${randomUUID()}`}`;
      hub.uploads.set(path, Buffer.from(content));
      return url + path;
    },

    /** `files` gives the content for each name. */
    addRelease(repository, tag, { files = {}, ...fields } = {}) {
      const release = addTo(repository.releases, {
        ...{
          tag_name: tag,
          name: tag,
          target_commitish: "main",
          draft: false,
          prerelease: false,
          assets: new Map(),
        },
        published_at: fields.draft ? null : hub.now(),
        ...post(fields),
      });
      for (const [name, content] of Object.entries(files)) hub.addAsset(release, name, content);
      return release;
    },
    /** `{ state: "starter" }` makes an upload that broke off. */
    addAsset(release, name, content, fields = {}) {
      const file = put(join(root, "assets", String(++lastId)), content);
      const size = Buffer.byteLength(content);
      return addTo(release.assets, {
        ...stamped(),
        name,
        file,
        size,
        label: "",
        state: "uploaded",
        download_count: 0,
        ...fields,
      });
    },
    addCollaborator: (repository, user, role = "write") =>
      repository.collaborators.set(hub.addUser(user).login, role),
    /** `rule` is the body of the API's request, and may also have `required_signatures`. */
    protect: (repository, branch, rule = {}) => repository.protections.set(branch, rule),
    /** `ruleset` is the body of the API's request. */
    addRuleset: (repository, ruleset) =>
      addTo(repository.rulesets, {
        ...stamped(),
        target: "branch",
        enforcement: "active",
        bypass_actors: [],
        ...ruleset,
      }),

    /** Changes any record, and moves only that record's time. */
    edit: (record, fields) => touch(Object.assign(record, fields)),
    /** Deletes an issue, or a comment of either kind. Deleting a comment does not move its issue's time. */
    remove(record) {
      const { repository, comments, pull } = record.issue ?? record;
      const posts = record.issue ? [record] : [...comments.values(), ...(pull?.lineComments.values() ?? [])];
      for (const map of [repository.comments, repository.lineComments, comments, pull?.lineComments])
        for (const { id } of posts) map?.delete(id);
      if (!record.issue) repository.issues.delete(record.number);
    },
    /** Moves an issue, without its comments, to another repository. The old number then redirects. */
    transfer(issue, target) {
      hub.remove(issue);
      const moved = hub.addIssue(target, { title: issue.title, body: issue.body, user: issue.user });
      issue.repository.moved = { ...issue.repository.moved, [issue.number]: moved };
      return moved;
    },
  };
  hub.addUser("keeper", { site_admin: true });
  return hub;
}
