/** What the stand-in for GitLab holds, and the methods that fill it. Records have the fields of GitLab's API. */
import { hash } from "node:crypto";
import { newFolder } from "./files.js";
import { hosted } from "./git-servers.js";

export class Refusal extends Error {
  constructor(
    readonly status,
    message,
  ) {
    super(`${status} ${message}`);
  }
}

export function refuse(status, message) {
  throw new Refusal(status, message);
}

export const parentOf = (path) => path.replace(/\/?[^/]*$/, "");

const FEATURES = [
  "repository",
  "issues",
  "merge_requests",
  "wiki",
  "releases",
  "forking",
  "snippets",
  "builds",
];

/** Each `add` method returns the new record, which a test may change. `fields` replace the defaults. */
export class GitLabState {
  /** The most items on a page. */
  pageSize = 100;
  /** The sections of the reader, such as "protection", that get a 403. */
  denied = new Set();
  /** `{ limit, remaining?, resetIn? }` counts the API's requests down to a 429, which asks to wait `resetIn` seconds. */
  rateLimit = undefined;
  /** Whether there are approval rules, and whether a protection rule can name users. */
  isPaid = true;
  /** Set to refuse new top-level groups, as gitlab.com does. */
  isHosted = false;
  /** Set to refuse changes to the settings of an archived project. */
  freezesArchived = false;
  /** How many milliseconds the clock is ahead. Add to it to let time pass. */
  clockOffset = 0;
  users = [];
  groups = [];
  projects = [];
  #lastId = 0;
  #folder = newFolder();

  constructor(readonly url) {}

  now = () => Date.now() + this.clockOffset;
  time = () => new Date(this.now()).toISOString();
  nextId = () => ++this.#lastId;

  /** These find a record by its id or path. */
  user = (key) => find(this.users, key, "username");
  group = (key) => find(this.groups, key, "path");
  project = (key) => find(this.projects, key, "path");

  /** A user as other records show one. */
  person(name) {
    const { id, username } = this.user(name) ?? this.addUser(name);
    return { id, username, name: `The ${username}`, state: "active", web_url: `${this.url}/${username}` };
  }

  /** The groups above a project or group. */
  ancestorsOf = ({ path }) => this.groups.filter((group) => path.startsWith(`${group.path}/`));

  /** The access level that a user has as a member, directly or through a group above. */
  levelOf(user, holder) {
    const members = [holder, ...this.ancestorsOf(holder)].flatMap((each) => each.members);
    return Math.max(0, ...members.filter(({ id }) => id === user?.id).map((each) => each.access_level));
  }

  roleOf = (user, holder) => (user?.is_admin ? 60 : this.levelOf(user, holder));

  /** A member of a project or subgroup also sees the groups above it. */
  maySee(user, holder) {
    if (holder.visibility === "public" || (user && holder.visibility === "internal")) return true;
    const below = [...this.groups, ...this.projects].filter(({ path }) => path.startsWith(`${holder.path}/`));
    return [holder, ...below].some((each) => this.roleOf(user, each) > 0);
  }

  /** The user's token is `token-of-NAME`. */
  addUser(username, fields = {}) {
    return pushed(this.users, { id: this.nextId(), username, token: `token-of-${username}`, ...fields });
  }

  /** Also makes the groups above, if they are missing. */
  addGroup(path, fields = {}) {
    const { visibility = "private" } = fields;
    if (parentOf(path) && !this.group(parentOf(path))) this.addGroup(parentOf(path), { visibility });
    const empty = { description: "", members: [], labels: [], milestones: [] };
    return pushed(this.groups, {
      id: this.nextId(),
      path,
      name: path.split("/").at(-1),
      visibility,
      ...empty,
      ...fields,
    });
  }

  /**
   * Makes a project, and its group unless a user has that name. `repo` and `wiki` are its bare repositories. They start
   * as mirrors of the options `source` and `wikiSource`, or else empty.
   */
  addProject(path, { source, wikiSource, repository_object_format: format = "sha1", ...fields } = {}) {
    const { visibility = "private" } = fields;
    const owner = parentOf(path);
    if (!this.group(owner) && !this.user(owner)) this.addGroup(owner, { visibility });
    const id = this.nextId();
    const bare = (name, from) =>
      hosted(this.#folder, from, { name, options: from ? [] : [`--object-format=${format}`] });
    const project = {
      ...{ id, path, visibility, description: "", topics: [], archived: false, created_at: this.time() },
      ...Object.fromEntries(FEATURES.map((feature) => [`${feature}_access_level`, "enabled"])),
      ...{ members: [], shared_with_groups: [], labels: [], milestones: [], issues: [], merge_requests: [] },
      ...{ releases: [], protected_branches: [], protected_tags: [], approval_rules: [], files: new Map() },
      default_branch: source?.git("branch", "--show-current") ?? null,
      /** How many pushes have come while CI was switched on. */
      pipelines: 0,
      repo: bare(`${id}`, source),
      wiki: bare(`${id}.wiki`, wikiSource),
      ...fields,
    };
    if (!this.group(owner)) this.addMember(project, owner, 50);
    return pushed(this.projects, project);
  }

  /** `holder` is a project or a group, here and in the next two methods. */
  addMember(holder, name, access_level, expires_at = null) {
    return pushed(holder.members, { ...this.person(name), access_level, expires_at });
  }

  addLabel(holder, name, fields = {}) {
    const label = { id: this.nextId(), name, color: "#D9534F", description: null, priority: null };
    return pushed(holder.labels, { ...label, is_project_label: "repo" in holder, ...fields });
  }

  addMilestone(holder, title, fields = {}) {
    const milestone = { ...this.#stamped(), iid: holder.milestones.length + 1, title, description: "" };
    return pushed(holder.milestones, {
      ...milestone,
      state: "active",
      due_date: null,
      start_date: null,
      ...fields,
    });
  }

  /** `author` and `assignees` are names. `labels` and `milestone` are records. */
  addIssue(project, fields = {}) {
    return this.#addIssuable(project.issues, { confidential: false, due_date: null, ...fields });
  }

  /**
   * Like `addIssue`, and points `refs/merge-requests/N/head` to `sha`, which the project's repository must have.
   * `approvers` are names, and `reviewers` maps a name to a state such as "requested_changes".
   */
  addMergeRequest(project, fields = {}) {
    const request = this.#addIssuable(project.merge_requests, {
      ...{ source_branch: "feature", target_branch: "main", source_project_id: project.id, draft: false },
      ...{ target_project_id: project.id, merge_commit_sha: null, squash_commit_sha: null, merged_at: null },
      ...{ sha: null, base_sha: null, approvers: [], reviewers: {}, ...fields },
    });
    if (request.sha) project.repo.git("update-ref", `refs/merge-requests/${request.iid}/head`, request.sha);
    return request;
  }

  #addIssuable(list, fields) {
    const iid = (list.at(-1)?.iid ?? 0) + 1;
    return pushed(list, {
      ...{
        ...this.#stamped(),
        iid,
        title: `Number ${iid}`,
        description: null,
        state: "opened",
        closed_at: null,
      },
      ...{ author: "root", assignees: [], labels: [], milestone: null, discussion_locked: null },
      ...{ notes: [], awards: [], ...fields },
    });
  }

  /**
   * Adds a note, with fields such as `system`, `internal`, `position`, or `replyTo` for another note. As on GitLab, the
   * issue's time moves only if it is more than a minute old.
   */
  addNote(issue, author, body, { replyTo, ...fields } = {}) {
    const note = { ...this.#stamped(), author, body, system: false, internal: false, awards: [] };
    if (this.now() - Date.parse(issue.updated_at) > 60_000) issue.updated_at = note.created_at;
    const thread = {
      discussion: replyTo?.discussion ?? hash("sha1", `${note.id}`),
      position: replyTo?.position,
    };
    return pushed(issue.notes, { ...note, ...thread, ...fields });
  }

  /** `post` is an issue, a merge request or a note. */
  addAward(post, user, name) {
    return pushed(post.awards, { ...this.#stamped(), name, user: this.person(user) });
  }

  /** Returns the link for a text, `/uploads/SECRET/NAME`. */
  addUpload(project, name, content) {
    const path = `uploads/${hash("md5", `${this.nextId()}`)}/${name}`;
    project.files.set(path, Buffer.from(content));
    return `/${path}`;
  }

  /** `path` is `PACKAGE/VERSION/NAME`. Returns the file's URL. */
  addPackageFile(project, path, content) {
    project.files.set(`packages/generic/${path}`, Buffer.from(content));
    return `${this.url}/api/v4/projects/${project.id}/packages/generic/${path}`;
  }

  /** `links` maps a name to a URL. */
  addRelease(project, tag_name, { links = {}, ...fields } = {}) {
    const times = { created_at: this.time(), released_at: this.time() };
    return pushed(project.releases, {
      ...{ tag_name, name: tag_name, description: "", author: "root", ...times, ...fields },
      links: Object.entries(links).map(([name, url]) => ({
        id: this.nextId(),
        name,
        url,
        link_type: "other",
      })),
    });
  }

  /** `push`, `merge` and `unprotect` are lists of access levels and users' names. */
  protectBranch(project, name, { push = [40], merge = [40], unprotect = [], ...fields } = {}) {
    return pushed(project.protected_branches, {
      ...{ id: this.nextId(), name, allow_force_push: false, ...fields },
      push_access_levels: this.#levels(push),
      merge_access_levels: this.#levels(merge),
      unprotect_access_levels: this.#levels(unprotect),
    });
  }

  protectTag(project, name, { create = [40] } = {}) {
    return pushed(project.protected_tags, { name, create_access_levels: this.#levels(create) });
  }

  /** `users` are names, and `branches` are records of protected branches. With no users, anyone may approve. */
  addApprovalRule(project, name, approvals_required, { users = [], branches = [], ...fields } = {}) {
    const rule = { id: this.nextId(), name, rule_type: users.length > 0 ? "regular" : "any_approver" };
    return pushed(project.approval_rules, { ...rule, approvals_required, users, branches, ...fields });
  }

  /** An entry for a user has an access level too, which means nothing. */
  #levels(allowed) {
    return allowed.map((each) => ({
      id: this.nextId(),
      access_level: typeof each === "number" ? each : 30,
      access_level_description: `${each}`,
      user_id: typeof each === "number" ? null : this.person(each).id,
      group_id: null,
    }));
  }

  #stamped() {
    const time = this.time();
    return { id: this.nextId(), created_at: time, updated_at: time };
  }
}

const find = (records, key, name) =>
  records.find((each) => `${each.id}` === `${key}` || each[name].toLowerCase() === `${key}`.toLowerCase());

function pushed(list, record) {
  list.push(record);
  return record;
}
