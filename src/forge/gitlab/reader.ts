import * as v from "valibot";
import {
  type Attachment,
  type Collaborator,
  type Issue,
  type IssueKey,
  type IssueType,
  type Label,
  type Milestone,
  type Protection,
  postsOf,
  type Release,
} from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { textSchema } from "../../network/forges/kind.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import type { HttpResponse } from "../../network/transport/http-request.js";
import { HttpError } from "../../network/transport/http-session.js";
import { byId, timeSchema } from "../shared/common-fields.js";
import type { IssueList, ListedIssue, Reader, Reading } from "../shared/reader.js";
import { hasStatus, unlessStatus } from "../shared/statuses.js";
import { PAGES, projectRoot, sortedBy } from "./api.js";
import { addDiscussions } from "./discussions.js";
import { ProjectFiles } from "./files.js";
import {
  collaboratorsOf,
  type Member,
  type ProjectAccess,
  projectAccessSchema,
  readMembers,
  readTeams,
  seesConfidential,
} from "./members.js";
import { readProtection } from "./protection.js";
import {
  type Entry,
  issueSchema,
  labelSchema,
  mergeRequestSchema,
  milestoneSchema,
  releaseSchema,
} from "./records.js";

const withRole = (role: string): string =>
  `the scope read_api, and an account with at least the role ${role}`;

export const reading: Reading = {
  rights: {
    issues: withRole("Reporter"),
    "pull requests": withRole("Reporter"),
    labels: withRole("Guest"),
    milestones: withRole("Reporter"),
    releases: withRole("Reporter"),
    protection: withRole("Maintainer"),
    collaborators: withRole("Reporter"),
    teams: `${withRole("Guest")} in the project's group and in each group above it`,
    attachments: `${withRole("Reporter")}, on GitLab 17.4 or later`,
  },
  reader: (client, repository) => new GitLabReader(client, repository),
  teams: readTeams,
};

const TYPES = {
  issue: { list: "issues", schema: issueSchema },
  pull: { list: "merge_requests", schema: mergeRequestSchema },
};

const CONFIDENTIAL =
  "confidential issues and internal notes are not saved, as only an account with at least the role Reporter sees them all";

class GitLabReader implements Reader {
  /** A new note moves its issue's time only if that time is more than a minute old. */
  readonly clockSlack = 61_000;
  /** The token's role takes a request, so this is complete only once one of `lists` has been read. */
  readonly blindSpots: string[] = [];
  readonly #client: ForgeClient;
  readonly #repository: ForgeRepository;
  /** The project's path in the API. It has the project's id, which a rename during the run does not change. */
  readonly #root: string;
  readonly #files: ProjectFiles;
  readonly #forkPaths = new Map<string, string>();
  #access: ProjectAccess | undefined;
  #members: Member[] | undefined;
  #hasCheckedRole = false;

  constructor(client: ForgeClient, repository: ForgeRepository) {
    this.#client = client;
    this.#repository = repository;
    this.#root = projectRoot(repository.id);
    this.#files = new ProjectFiles(client, repository);
  }

  /** Merge requests need the repository, whatever their own setting says. */
  get #types(): IssueType[] {
    const { hasIssues, hasPulls, hasCode } = this.#repository;
    return [...(hasIssues ? ["issue" as const] : []), ...(hasPulls && hasCode ? ["pull" as const] : [])];
  }

  async labels(): Promise<Label[]> {
    const path = `${this.#root}/labels?include_ancestor_groups=true&${PAGES}`;
    return this.#types.length > 0 ? byId(await this.#client.all(path, labelSchema)) : [];
  }

  async milestones(): Promise<Milestone[]> {
    const path = `${this.#root}/milestones?include_ancestors=true&${PAGES}`;
    return this.#types.length > 0 ? byId(await this.#client.all(path, milestoneSchema)) : [];
  }

  async *releases(): AsyncGenerator<Release> {
    if (!this.#repository.hasCode || this.#repository.details.releases_access_level === "disabled") return;
    const all = await this.#client.all(`${this.#root}/releases?${PAGES}`, releaseSchema);
    if (all.some(({ release }) => release.tag === ""))
      throw new HttpError("REFUSED", "GitLab hides the tags of the releases from this token", 403);
    for (const { release, links } of sortedBy(all, ({ release }) => `${release.created} ${release.tag}`))
      yield { ...release, attachments: this.#files.ofRelease(links, release.body) };
  }

  async protection(): Promise<Protection[]> {
    return this.#repository.hasCode
      ? readProtection(this.#client, this.#root, () => this.#readMembers())
      : [];
  }

  /** The members are always read afresh, as a restore asks again after it has added some. */
  async collaborators(): Promise<Collaborator[]> {
    this.#members = await readMembers(this.#client, this.#root);
    return collaboratorsOf(this.#members, await this.#readAccess());
  }

  async #readMembers(): Promise<Member[]> {
    this.#members ??= await readMembers(this.#client, this.#root);
    return this.#members;
  }

  async #readAccess(): Promise<ProjectAccess> {
    this.#access ??= await this.#client.get(this.#root, projectAccessSchema);
    return this.#access;
  }

  /** A note moves the time of its issue, so no list of comments is needed. */
  lists(since?: Date): IssueList[] {
    const filter = since ? `&updated_after=${since.toISOString()}` : "";
    return this.#types.map((type) => ({ types: [type], items: this.#list(type, filter) }));
  }

  /** The oldest come first, so that an issue which is made or edited meanwhile moves no other to an earlier page. */
  #listPath(type: IssueType, filter: string): string {
    const query = `scope=all&state=all&with_labels_details=true&order_by=created_at&sort=asc&${PAGES}`;
    return `${this.#root}/${TYPES[type].list}?${query}${filter}`;
  }

  async *#list(type: IssueType, filter: string): AsyncGenerator<ListedIssue> {
    if (!this.#hasCheckedRole) {
      const seesAll = await seesConfidential(this.#client, this.#root, await this.#readAccess());
      if (!seesAll && this.blindSpots.length === 0) this.blindSpots.push(CONFIDENTIAL);
      this.#hasCheckedRole = true;
    }
    const schema = v.looseObject({ iid: v.number(), updated_at: timeSchema });
    for await (const entry of this.#client.items(this.#listPath(type, filter), schema))
      yield { type, number: entry.iid, updated: entry.updated_at, entry };
  }

  /** Asks the list for one issue. The issue's own path gives other fields, and only the names of its labels. */
  async #findEntry({ type, number }: IssueKey): Promise<Entry | undefined> {
    const found = await this.#client.all(this.#listPath(type, `&iids[]=${number}`), TYPES[type].schema);
    return found.find(({ issue }) => issue.number === number);
  }

  async issue(key: IssueKey & Pick<ListedIssue, "entry">): Promise<Issue | undefined> {
    const { list, schema } = TYPES[key.type];
    const listed = v.safeParse(schema, key.entry);
    const entry = listed.success ? listed.output : await this.#findEntry(key);
    if (!entry) return undefined;
    const { issue, forkId, reviewers } = entry;
    const path = `${this.#root}/${list}/${key.number}`;
    try {
      await addDiscussions(this.#client, path, issue, reviewers);
      if (issue.pull) issue.pull.base.mergeBase = await this.#mergeBaseOf(path);
    } catch (error) {
      // A 404 may also mean a missing right, so the list must confirm that the issue is gone.
      if (hasStatus(error, 404) && !(await this.#findEntry(key))) return undefined;
      throw error;
    }
    if (issue.pull && forkId) issue.pull.head.repository = await this.#pathOfFork(forkId);
    for (const post of postsOf(issue)) post.attachments = this.#files.linkedIn(post.body);
    return issue;
  }

  async #mergeBaseOf(path: string): Promise<string | undefined> {
    const schema = v.object({ diff_refs: v.nullish(v.object({ base_sha: textSchema })) });
    return (await this.#client.get(path, schema)).diff_refs?.base_sha || undefined;
  }

  /** Returns "" for a fork that the token may not see. */
  async #pathOfFork(id: string): Promise<string> {
    const schema = v.object({ path_with_namespace: v.string() });
    const path =
      this.#forkPaths.get(id) ??
      (await unlessStatus(this.#client.get(projectRoot(id), schema), 403, 404))?.path_with_namespace ??
      "";
    this.#forkPaths.set(id, path);
    return path;
  }

  async download<T>({ id }: Attachment, take: (response: HttpResponse) => Promise<T>): Promise<T> {
    return this.#client.download(this.#files.urlOf(id), take);
  }
}
