import * as v from "valibot";
import { hasCode } from "../../base/core/errors.js";
import type {
  Attachment,
  Collaborator,
  Issue,
  IssueKey,
  IssueType,
  Label,
  Milestone,
  Post,
  Protection,
  Release,
  Review,
} from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { encodePath, flagSchema, textSchema } from "../../network/forges/kind.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import type { HttpResponse } from "../../network/transport/http-request.js";
import { byId, labelAnswerSchema, loginSchema, sinceQuery, timeSchema } from "../shared/common-fields.js";
import type { IssueList, ListedIssue, Reader, Reading } from "../shared/reader.js";
import { PAGES, readProtection, readTeams } from "./access.js";
import {
  assetSchema,
  attachmentsOf,
  commentIdOf,
  commentSchema,
  issueSchema,
  lineCommentSchema,
  milestoneSchema,
  pullSchema,
  reactionSchema,
  releaseSchema,
  reviewSchema,
} from "./records.js";

export const reading: Reading = {
  rights: {
    issues: "the scope read:issue, and an account that may read the repository's issues",
    "pull requests":
      "the scopes read:issue and read:repository, and an account that may read the repository's pull requests",
    labels: "the scope read:issue, and an account that may read the repository's issues",
    milestones: "the scope read:issue, and an account that may read the repository's issues",
    releases: "the scope read:repository, and an account that may read the repository's releases",
    protection: "an account that is an administrator of the repository",
    collaborators: "an account that is an administrator of the repository",
    teams: "the scope read:organization, and an account that is an owner of the organisation",
    attachments: "the scopes read:issue and read:repository",
  },
  reader: (client, repository) => new GiteaReader(client, repository),
  teams: readTeams,
};

class GiteaReader implements Reader {
  readonly clockSlack = 1000;
  readonly blindSpots: string[];
  readonly #client: ForgeClient;
  readonly #repository: ForgeRepository;
  /** The repository's path in the API. */
  readonly #root: string;

  constructor(client: ForgeClient, repository: ForgeRepository) {
    this.#client = client;
    this.#repository = repository;
    this.#root = `/repos/${encodePath(repository.path)}`;
    this.blindSpots =
      repository.canPush === false
        ? ["draft releases are not saved, as only an account with write access sees them"]
        : [];
  }

  /**
   * Reads a list that exists only while issues or pull requests are switched on. An empty repository and a mirror have
   * no pull requests, although their settings may say so.
   */
  async *#ofTracker<T>(path: string, schema: v.GenericSchema<unknown, T>): AsyncGenerator<T> {
    const { hasIssues, hasPulls } = this.#repository;
    try {
      if (hasIssues || hasPulls) yield* this.#client.items(this.#root + path, schema);
    } catch (error) {
      if (hasIssues || !hasCode(error, "NOT_FOUND")) throw error;
      const { empty, mirror } = await this.#client.get(
        this.#root,
        v.object({ empty: flagSchema, mirror: flagSchema }),
      );
      if (!empty && !mirror) throw error;
    }
  }

  async #allOfTracker<T extends { id: string }>(
    path: string,
    schema: v.GenericSchema<unknown, T>,
  ): Promise<T[]> {
    const all: T[] = [];
    for await (const each of this.#ofTracker(path, schema)) all.push(each);
    return byId(all);
  }

  labels(): Promise<Label[]> {
    return this.#allOfTracker(`/labels?${PAGES}`, labelAnswerSchema);
  }

  milestones(): Promise<Milestone[]> {
    return this.#allOfTracker(`/milestones?state=all&${PAGES}`, milestoneSchema);
  }

  async *releases(): AsyncGenerator<Release> {
    if (this.#repository.details.has_releases !== false)
      yield* this.#client.items(`${this.#root}/releases?${PAGES}`, releaseSchema);
  }

  protection(): Promise<Protection[]> {
    return readProtection(this.#client, this.#root);
  }

  async collaborators(): Promise<Collaborator[]> {
    const collaborators: Collaborator[] = [];
    for (const name of (await this.#client.all(`${this.#root}/collaborators?${PAGES}`, loginSchema)).sort()) {
      const path = `${this.#root}/collaborators/${encodeURIComponent(name)}/permission`;
      const { permission } = await this.#client.get(path, v.object({ permission: v.string() }));
      collaborators.push({ name, permission });
    }
    return collaborators;
  }

  /**
   * Issues and pull requests are listed separately. A joint list would silently lack the type that the token may not
   * read.
   */
  lists(since?: Date): IssueList[] {
    const { hasIssues, hasPulls } = this.#repository;
    const query = PAGES + sinceQuery(since);
    const types = [...(hasIssues ? ["issue" as const] : []), ...(hasPulls ? ["pull" as const] : [])];
    return [
      ...types.map((type) => ({ types: [type], items: this.#listIssues(type, query) })),
      ...(since && types.length > 0 ? [{ types: [], items: this.#listCommented(query) }] : []),
    ];
  }

  async *#listIssues(type: IssueType, query: string): AsyncGenerator<ListedIssue> {
    const schema = v.looseObject({ number: v.number(), updated_at: timeSchema });
    for await (const entry of this.#ofTracker(`/issues?state=all&type=${type}s&${query}`, schema))
      yield { type, number: entry.number, updated: entry.updated_at, entry };
  }

  async *#listCommented(query: string): AsyncGenerator<ListedIssue> {
    const schema = v.object({ issue_url: textSchema, pull_request_url: textSchema, updated_at: timeSchema });
    for await (const comment of this.#ofTracker(`/issues/comments?${query}`, schema)) {
      const number = Number(/\d+$/.exec(comment.pull_request_url || comment.issue_url)?.[0]);
      if (number)
        yield { type: comment.pull_request_url ? "pull" : "issue", number, updated: comment.updated_at };
    }
  }

  async issue({ type, number, entry }: IssueKey & Pick<ListedIssue, "entry">): Promise<Issue | undefined> {
    const client = this.#client;
    const path = `${this.#root}/issues/${number}`;
    const found = v.safeParse(issueSchema, entry);
    const { issue, isPull } = (found.success ? found.output : await client.find(path, issueSchema)) ?? {};
    if (!issue || isPull !== (type === "pull")) return undefined;
    issue.reactions = await client.all(`${path}/reactions?${PAGES}`, reactionSchema);
    // The count of comments in an issue's JSON is a stored number that can be wrong, so the comments are always asked for.
    issue.comments = await client.all(`${path}/comments`, commentSchema);
    for (const comment of issue.comments) await this.#addReactions(comment, comment.id);
    if (isPull) {
      issue.pull = await client.get(`${this.#root}/pulls/${number}`, pullSchema);
      issue.pull.reviews = await this.#reviewsOf(number);
    }
    return issue;
  }

  async #reviewsOf(number: number): Promise<Review[]> {
    const path = `${this.#root}/pulls/${number}/reviews`;
    const reviews: Review[] = [];
    for (const { review, hasComments } of await this.#client.all(`${path}?${PAGES}`, reviewSchema)) {
      if (hasComments)
        review.comments = byId(await this.#client.all(`${path}/${review.id}/comments`, lineCommentSchema));
      for (const comment of review.comments) await this.#addExtras(comment, comment.id);
      const commentId = commentIdOf(review);
      if (commentId && review.verdict !== "requested") await this.#addExtras(review, commentId);
      reviews.push(review);
    }
    return byId(reviews);
  }

  async #addReactions(post: Post, commentId: string): Promise<void> {
    const path = `${this.#root}/issues/comments/${commentId}/reactions`;
    post.reactions = (await this.#client.find(path, v.nullish(v.array(reactionSchema)))) ?? [];
  }

  /** Adds the reactions and the attachments, which the answers about reviews lack. */
  async #addExtras(post: Post, commentId: string): Promise<void> {
    await this.#addReactions(post, commentId);
    const path = `${this.#root}/issues/comments/${commentId}/assets`;
    post.attachments = attachmentsOf(
      (await this.#client.find(path, v.nullish(v.array(assetSchema)))) ?? [],
      post.body,
    );
  }

  /** The file's own URL is not used, as a Gitea behind a proxy may give an address that must not get the token. */
  download<T>({ id }: Attachment, take: (response: HttpResponse) => Promise<T>): Promise<T> {
    return this.#client.download(new URL(`attachments/${id}`, this.#client.base), take);
  }
}
