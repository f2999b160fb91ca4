import * as v from "valibot";
import type { Issue, IssueKey, Post, Review } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { byId, reactionAnswerSchema, sinceQuery } from "../shared/common-fields.js";
import { JsonSpool } from "../shared/json-spool.js";
import type { ListedIssue } from "../shared/reader.js";
import { hasStatus, unlessStatus } from "../shared/statuses.js";
import { OLDEST_FIRST, PAGES, rootOf } from "./api.js";
import { BulkList } from "./bulk.js";
import type { LinkedFiles } from "./linked-files.js";
import {
  eventSchema,
  type FoundLineComment,
  type FoundPull,
  lineCommentSchema,
  madeUpReview,
  pullSchema,
  reviewSchema,
} from "./pull-records.js";
import { commentSchema, type Found, type FoundComment, type FoundIssue, issueSchema } from "./records.js";

export type DueIssue = IssueKey & Pick<ListedIssue, "entry">;

const summarySchema = v.object({ comments: v.number(), created_at: v.pipe(v.string(), v.isoTimestamp()) });

/** Reads a repository's issues and pull requests with all their posts. */
export class IssueReader {
  readonly #client: ForgeClient;
  readonly #repositoryId: string;
  readonly #root: string;
  readonly #files: LinkedFiles;
  #comments: BulkList<FoundComment> | undefined;
  #lineComments: BulkList<FoundLineComment> | undefined;
  #pulls: BulkList<FoundPull> | undefined;

  constructor(client: ForgeClient, { id, path }: ForgeRepository, files: LinkedFiles) {
    this.#client = client;
    this.#repositoryId = id;
    this.#root = rootOf(path);
    this.#files = files;
  }

  async expect(issues: Iterable<DueIssue>): Promise<void> {
    const [client, root] = [this.#client, this.#root];
    const [commented, pulls] = [new Set<number>(), new Set<number>()];
    let oldest = Number.POSITIVE_INFINITY;
    for (const { type, number, entry } of issues) {
      const summary = v.is(summarySchema, entry) ? entry : undefined;
      if (summary?.comments !== 0) commented.add(number);
      if (type === "pull") pulls.add(number);
      oldest = Math.min(oldest, summary ? Date.parse(summary.created_at) : 0);
    }
    // No comment is older than its issue, so the lists can start at the oldest issue that is due.
    const since = Number.isFinite(oldest) && oldest > 0 ? new Date(oldest - 1000) : undefined;
    const query = OLDEST_FIRST + sinceQuery(since);
    const spool = new JsonSpool(client.job);
    this.#comments = new BulkList(spool, commented);
    this.#lineComments = new BulkList(spool, pulls);
    this.#pulls = new BulkList(spool, pulls);
    await this.#comments.fetch(client, `${root}/issues/comments?${query}`, commentSchema);
    await this.#lineComments.fetch(client, `${root}/pulls/comments?${query}`, lineCommentSchema);
    await this.#pulls.fetch(client, `${root}/pulls?state=all&${OLDEST_FIRST}`, pullSchema);
  }

  async read({ type, number, entry }: DueIssue): Promise<Issue | undefined> {
    const listed = v.safeParse(issueSchema, entry);
    const found = listed.success ? listed.output : await this.#find(number);
    if (!found || found.isPull !== (type === "pull")) return undefined;
    try {
      const issue = await this.complete(found, "issues", number);
      for (const comment of await this.#commentsOf(found))
        issue.comments.push(await this.complete(comment, "issues/comments"));
      if (found.isPull) await this.#addPull(found);
      return issue;
    } catch (error) {
      // The issue may have been deleted since it was listed.
      if (hasStatus(error, 404, 410) && !(await this.#find(number))) return undefined;
      throw error;
    }
  }

  /** Adds a post's reactions and linked files. The post lies at `place/id` below the repository's path in the API. */
  async complete<T extends Post>(
    found: Found<T>,
    place: string,
    id: string | number = found.post.id,
  ): Promise<T> {
    const { post } = found;
    post.attachments = post.attachments.concat(this.#files.in(post.body));
    if (!found.hasReactions) return post;
    const request = this.#client.all(`${this.#root}/${place}/${id}/reactions?${PAGES}`, reactionAnswerSchema);
    // A comment or a release that was deleted a moment ago must not fail the others.
    post.reactions = (await (place === "issues" ? request : unlessStatus(request, 404))) ?? [];
    return post;
  }

  /** GitHub redirects for an issue that has moved to another repository, but also after this repository is renamed. */
  async #find(number: number): Promise<FoundIssue | undefined> {
    const client = this.#client;
    const own = [this.#root, `/repositories/${this.#repositoryId}`].map(
      (root) => new URL(`${client.root}${root}/issues/${number}`),
    );
    const page = await unlessStatus(client.getPage(own[0], issueSchema), 404, 410);
    return own.some(({ pathname }) => pathname === page?.response.url.pathname) ? page?.value : undefined;
  }

  async #commentsOf({ post: issue, commentCount }: FoundIssue): Promise<FoundComment[]> {
    if (commentCount === 0) return [];
    // The count shows whether the bulk list has all comments of the issue, even if that list was cut short.
    const ahead = inOrder(this.#comments?.of(issue) ?? []);
    if (ahead.length === commentCount) return ahead;
    return inOrder(
      await this.#client.all(`${this.#root}/issues/${issue.number}/comments?${PAGES}`, commentSchema),
    );
  }

  async #addPull({ post: issue, closedBy }: FoundIssue): Promise<void> {
    // The list of pull requests does not say who merged one. Whoever merges a pull request also closes it, unless a bot
    // such as the merge queue does that for them.
    const closer = closedBy?.endsWith("[bot]") ? undefined : closedBy;
    const [ahead] = this.#pulls?.of(issue) ?? [];
    const { pull, raw, lineCommentCount } =
      ahead && (closer || !ahead.pull.merged)
        ? ahead
        : await this.#client.get(`${this.#root}/pulls/${issue.number}`, pullSchema);
    if (pull.merged) pull.merged.by = closer ?? pull.merged.by;
    const lineComments = lineCommentCount === 0 ? [] : await this.#lineCommentsOf(issue);
    issue.pull = { ...pull, reviews: [...(await this.#reviewsOf(issue, lineComments)), ...pull.reviews] };
    issue.raw = { ...(issue.raw as object), pull: raw };
  }

  async #lineCommentsOf(issue: Issue): Promise<FoundLineComment[]> {
    const ahead = this.#lineComments?.isComplete ? this.#lineComments.of(issue) : undefined;
    const path = `${this.#root}/pulls/${issue.number}/comments?${PAGES}`;
    return inOrder(ahead ?? (await this.#client.all(path, lineCommentSchema)));
  }

  async #reviewsOf({ number, created }: Issue, lineComments: FoundLineComment[]): Promise<Review[]> {
    const given = byId(
      await this.#client.all(`${this.#root}/pulls/${number}/reviews?${PAGES}`, reviewSchema),
    );
    const reviews = new Map(given.map((review) => [review.id, review]));
    for (const review of given) {
      review.created ||= created;
      review.attachments = this.#files.in(review.body);
    }
    if (given.some(({ isDismissed }) => isDismissed)) {
      const events = this.#client.items(`${this.#root}/issues/${number}/events?${PAGES}`, eventSchema);
      for await (const { dismissed_review: dismissed } of events) {
        const review = dismissed && reviews.get(dismissed.review_id);
        if (review) review.verdict = dismissed.state;
      }
    }
    for (const found of lineComments) {
      const comment = await this.complete(found, "pulls/comments");
      const id = found.reviewId ?? `comment-${comment.id}`;
      const review = reviews.get(id) ?? madeUpReview(id, comment.author, comment.created, "commented");
      review.comments.push(comment);
      reviews.set(id, review);
    }
    return [...reviews.values()];
  }
}

/** Sorts comments by their ids. A comment that two pages of a list both had is kept once. */
function inOrder<T extends FoundComment>(comments: T[]): T[] {
  const unique = new Map(comments.map((comment) => [comment.post.id, comment]));
  return [...unique.values()].sort((a, b) => Number(a.post.id) - Number(b.post.id));
}
