/** Shows a saved project as Gitea's API would, with the JSON fields that Gitea's and Forgejo's importers read. */
import type {
  Attachment,
  Issue,
  IssueKey,
  Label,
  Post,
  Reaction,
  Release,
  Review,
} from "../../format/forge/metadata.js";
import { ownFieldsOfLabel } from "../gitea/writer.js";
import type { OpenMetadata } from "../projects/open-project.js";
import { publishedReviews } from "../projects/posts.js";
import type { Translation } from "../projects/translation.js";
import type { Account } from "../shared/writer.js";
import type { Offer } from "./import-server.js";
import type { PullCommits } from "./pull-commits.js";

/** The path of every project on gitbale's server. The token tells projects apart. */
export const OFFERED_PATH = "gitbale/backup";

export interface ImportedProject {
  metadata: OpenMetadata;
  translation: Translation;
  description: string;
  defaultBranch: string | undefined;
  /** The repository's address on the new forge. */
  url: string;
  /** The account on the new forge that gets a person's posts. Without one, only the person's name is shown. */
  accountOf(name: string): Account | undefined;
  /** The commits of a pull request's head, and of the start of its diff. Each is absent if the snapshot lacks it. */
  commitsOf(pull: Issue): PullCommits;
}

const PAGE_SIZE = 50;
/** A comment's id is its issue's number times this factor, plus its position. */
const COMMENTS_PER_ISSUE = 1_000_000;

/** The importer's words differ from those of Gitea's own API, and it takes any other word for a pending review. */
const STATES: Partial<Record<Review["verdict"], string>> = {
  approved: "APPROVED",
  "changes-requested": "CHANGES_REQUESTED",
  commented: "COMMENTED",
  requested: "REQUEST_REVIEW",
};

/** The importer credits a comment on a line to the review's author. So a reply by someone else becomes a review of its own. */
function reviewsToImport(issue: Issue): Review[] {
  return publishedReviews(issue).flatMap((review) => [
    { ...review, comments: review.comments.filter(({ author }) => author === review.author) },
    ...review.comments
      .filter(({ author }) => author !== review.author)
      .map(
        (reply): Review => ({
          ...reply,
          body: "",
          attachments: [],
          reactions: [],
          verdict: "commented",
          comments: [reply],
        }),
      ),
  ]);
}

export class GiteaAnswers {
  readonly #project: ImportedProject;
  readonly #offer: Offer;
  readonly #releases: Release[];
  readonly #labels: Label[];
  /** The saved issues and pull requests, by the numbers that they get. */
  readonly #keys: Map<number, IssueKey>;
  readonly #strangers = new Map<string, number>();
  #last: { number: number; issue: Issue } | undefined;

  constructor(project: ImportedProject, offer: Offer) {
    const { metadata, translation } = project;
    this.#project = project;
    this.#offer = offer;
    this.#releases = metadata.saved.releases();
    this.#labels = translation.allLabels();
    this.#keys = new Map(metadata.saved.keys.map((key) => [translation.numberOf(key), key]));
  }

  /** Returns the JSON for a path below `/api/v1`, or `undefined` if there is nothing at that path. */
  answer(path: string, query: URLSearchParams): unknown {
    if (path === "/version") return { version: "1.22.0" };
    if (path === "/settings/api") return { max_response_items: PAGE_SIZE, default_paging_num: PAGE_SIZE };
    const page = <T>(all: T[]): T[] => {
      const [limit, number] = [Number(query.get("limit")), Math.max(1, Number(query.get("page")))];
      return limit > 0 ? all.slice((number - 1) * limit, number * limit) : number > 1 ? [] : all;
    };
    const listed = (type: IssueKey["type"]): number[] =>
      page([...this.#keys].filter(([, key]) => key.type === type).map(([number]) => number));
    const route = path.replace(`/repos/${OFFERED_PATH}`, "");
    const [first, second] = route.match(/\d+/g)?.map(Number) ?? [];
    switch (route.replace(/\d+/g, "N")) {
      case "":
        return this.#repository();
      case "/topics":
        return { topics: [] };
      case "/labels":
        return page(this.#labels).map(labelOf);
      case "/milestones":
        return page(this.#project.metadata.saved.list("milestones") ?? []).map(
          ({ title, description, state, due, created, updated, closed }) => ({
            title,
            description,
            state,
            due_on: due,
            created_at: created,
            updated_at: updated,
            // GitLab does not say when a milestone was closed, and Gitea would show the year 1970.
            closed_at: state === "closed" ? (closed ?? updated) : undefined,
          }),
        );
      case "/releases":
        return page([...this.#releases.keys()]).map((position) => this.#release(position));
      case "/releases/N/assets/N":
        return this.#release(first - 1).assets[second - 1];
      case "/issues":
        return listed("issue").map((number) => this.#issueAnswer(number));
      case "/pulls":
        return listed("pull").map((number) => this.#pullAnswer(number));
      case "/issues/N/reactions":
        return page(this.#reactions(this.#issue(first).reactions));
      case "/issues/N/comments":
        return page([...this.#issue(first).comments.entries()]).map(([i, comment]) =>
          this.#post(comment, first * COMMENTS_PER_ISSUE + i),
        );
      case "/issues/comments/N/reactions":
        return page(
          this.#reactions(
            this.#issue(Math.floor(first / COMMENTS_PER_ISSUE)).comments[first % COMMENTS_PER_ISSUE]
              .reactions,
          ),
        );
      case "/pulls/N/reviews":
        return page([...reviewsToImport(this.#issue(first)).entries()]).map(([i, review]) =>
          this.#review(review, i + 1),
        );
      case "/pulls/N/reviews/N/comments":
        return this.#lineComments(reviewsToImport(this.#issue(first))[second - 1]);
      default:
        return undefined;
    }
  }

  /** Finds a release's file by the SHA-256 in its URL. */
  fileOf(sha256: string): Attachment | undefined {
    return this.#releases.flatMap(({ attachments }) => attachments).find((file) => file.sha256 === sha256);
  }

  /** The importer asks about one issue many times in a row. */
  #issue(number: number): Issue {
    if (this.#last?.number !== number)
      this.#last = { number, issue: this.#project.metadata.saved.issue(this.#keys.get(number) as IssueKey) };
    return this.#last.issue;
  }

  /**
   * The importer gives a post to an account if the repository's address is on the importing forge, and the account has
   * both the id and the name. No account has a negative id, so such a user is shown only by name.
   */
  #user({ author, isImported }: Pick<Post, "author" | "isImported">): { id: number; login: string } {
    const account = isImported ? undefined : this.#project.accountOf(author);
    if (account) return { id: account.id, login: account.name };
    if (!this.#strangers.has(author)) this.#strangers.set(author, -1000 - this.#strangers.size);
    return { id: this.#strangers.get(author) as number, login: author };
  }

  #repository(): object {
    const { description, defaultBranch, url } = this.#project;
    const [owner, name] = OFFERED_PATH.split("/");
    return {
      name,
      full_name: OFFERED_PATH,
      owner: { login: owner },
      private: true,
      description,
      default_branch: defaultBranch,
      html_url: url,
      clone_url: `${this.#offer.origin}/${OFFERED_PATH}.git`,
    };
  }

  #post(post: Post, id: number): object {
    return {
      id,
      user: this.#user(post),
      body: post.body,
      created_at: post.created,
      updated_at: post.updated ?? post.created,
    };
  }

  #reactions(reactions: Reaction[]): object[] {
    const distinct = new Map(
      reactions.map((reaction) => [`${reaction.author} ${reaction.content}`, reaction]),
    );
    return [...distinct.values()].map((reaction) => ({
      user: this.#user(reaction),
      content: reaction.content,
    }));
  }

  #release(position: number): { assets: object[] } {
    const release = this.#releases[position];
    const answer = {
      ...this.#post(release, position + 1),
      author: this.#user(release),
      tag_name: release.tag,
      target_commitish: release.target,
      name: release.title,
      draft: release.isDraft,
      prerelease: release.isPrerelease,
      published_at: release.created,
      assets: release.attachments.filter(this.#project.metadata.hasFile).map(({ name, size, sha256 }, i) => ({
        id: i + 1,
        name,
        size,
        created_at: release.created,
        browser_download_url: `${this.#offer.filesUrl}/${sha256}`,
      })),
    };
    return answer;
  }

  #issueAnswer(number: number): object {
    const issue = this.#issue(number);
    const { translation } = this.#project;
    const milestone = translation.milestoneOf(issue);
    return {
      ...this.#post(issue, number),
      number,
      // Some of Gitea's databases refuse a longer title, which would fail the whole import.
      title: [...issue.title].slice(0, 255).join(""),
      state: issue.state,
      closed_at: issue.state === "closed" ? issue.closed : undefined,
      is_locked: issue.isLocked,
      labels: [...new Map(translation.labelsOf(issue).map((label) => [label.name, labelOf(label)])).values()],
      milestone: milestone === undefined ? undefined : { title: milestone },
    };
  }

  /**
   * Every head is given as a branch of the repository itself, as the importer would otherwise fetch from the fork. A
   * fork's branch gets the fork's owner into its name, so that it is not taken for a branch of this repository.
   */
  #pullAnswer(number: number): object {
    const issue = this.#issue(number);
    const { head, base, merged } = issue.pull as NonNullable<Issue["pull"]>;
    const commits = this.#project.commitsOf(issue);
    const repo = this.#repository();
    const branch =
      head.repository === undefined
        ? head.branch
        : `${head.repository.split("/")[0] || "fork"}/${head.branch}`;
    return {
      ...this.#issueAnswer(number),
      // Older importers fail without a patch, though nothing reads it.
      patch_url: `${this.#offer.filesUrl}/empty.patch`,
      merged: merged !== undefined,
      merged_at: merged?.time,
      merge_commit_sha: merged?.commit,
      merge_base: commits.base,
      head: { ref: branch, sha: commits.head, repo },
      base: { ref: base.branch, sha: commits.base, repo },
    };
  }

  /** Only an official review counts towards a protection rule. The review of someone without an account is not one. */
  #review(review: Review, id: number): object {
    const user = this.#user(review);
    const official =
      user.id > 0 &&
      !review.isDismissed &&
      (review.raw as { official?: boolean } | undefined)?.official === true;
    return {
      id,
      user,
      state: STATES[review.verdict],
      body: review.body,
      commit_id: review.commit,
      submitted_at: review.created,
      official,
    };
  }

  #lineComments({ comments }: Review): object[] {
    return comments.map((comment, i) => ({
      ...this.#post(comment, i + 1),
      path: comment.path,
      commit_id: comment.commit,
      // Forgejo drops a comment that has no hunk. Gitea has no comments on a whole file, so those go on the first line.
      diff_hunk: comment.diffHunk ?? `@@ -${comment.line || 1} +${comment.line || 1} @@`,
      [comment.side === "old" ? "original_position" : "position"]: comment.line || 1,
    }));
  }
}

function labelOf({ name, color, description, raw }: Label): object {
  return { ...ownFieldsOfLabel(raw), name, color, description };
}
