/** Turns GitHub's answers about pull requests and their reviews into the common form. */
import * as v from "valibot";
import type { Issue, LineComment, Review } from "../../format/forge/metadata.js";
import { flagSchema, idSchema, listSchema, textSchema } from "../../network/forges/kind.js";
import { byId, loginSchema, optionalTimeSchema, timeSchema } from "../shared/common-fields.js";
import { rawFields } from "../shared/raw-fields.js";
import { type FoundComment, foundPost, numberInUrlSchema, POST_FIELDS, ROLE } from "./records.js";

export interface FoundPull {
  number: number;
  /** Its reviews are only those that have been requested. */
  pull: NonNullable<Issue["pull"]>;
  /** Only the answer about a single pull request has this count, and names who merged. */
  lineCommentCount: number | undefined;
  /** The further fields that the list and the answer about a single pull request both have. */
  raw: Record<string, unknown>;
}

const branchSchema = v.object({
  label: textSchema,
  ref: textSchema,
  sha: textSchema,
  repo: v.nullish(v.object({ id: idSchema, full_name: textSchema })),
});

/** A review that stands for something which GitHub does not count as a review. */
export function madeUpReview(
  id: string,
  author: string,
  created: string,
  verdict: Review["verdict"],
): Review {
  return { id, author, body: "", created, verdict, reactions: [], attachments: [], comments: [] };
}

export const pullSchema = v.pipe(
  v.object({
    id: idSchema,
    number: v.number(),
    state: textSchema,
    created_at: timeSchema,
    head: branchSchema,
    base: branchSchema,
    draft: flagSchema,
    merged_at: optionalTimeSchema,
    merge_commit_sha: textSchema,
    merged_by: v.nullish(v.object({ login: v.string() })),
    auto_merge: v.nullish(v.unknown(), null),
    review_comments: v.optional(v.number()),
    requested_reviewers: listSchema(v.object({ id: idSchema, login: v.string() })),
    requested_teams: listSchema(v.object({ id: idSchema, name: textSchema })),
  }),
  v.transform(({ head, base, created_at: created, ...found }): FoundPull => {
    const ofUsers = byId(found.requested_reviewers).map(({ id, login }) =>
      madeUpReview(`requested-user-${id}`, login, created, "requested"),
    );
    const ofTeams = byId(found.requested_teams).map(({ id, name }) => ({
      ...madeUpReview(`requested-team-${id}`, "", created, "requested"),
      raw: { team: name },
    }));
    return {
      number: found.number,
      pull: {
        head: {
          branch: head.ref,
          commit: head.sha || undefined,
          repository: head.repo && head.repo.id === base.repo?.id ? undefined : (head.repo?.full_name ?? ""),
        },
        // `base.sha` is no merge base. It is a commit that the base branch has pointed to at some time.
        base: { branch: base.ref },
        isDraft: found.draft,
        // Before a merge, `merge_commit_sha` names a trial merge that GitHub keeps making anew.
        merged: found.merged_at
          ? { time: found.merged_at, commit: found.merge_commit_sha || undefined, by: found.merged_by?.login }
          : undefined,
        reviews: [...ofUsers, ...ofTeams],
      },
      lineCommentCount: found.review_comments,
      raw: rawFields({
        id: found.id,
        head_label: head.label,
        // While the pull request is open, this commit moves without an edit.
        base_sha: found.state === "closed" ? base.sha : undefined,
        auto_merge: found.auto_merge,
      }),
    };
  }),
);

const VERDICTS = new Map<string, Review["verdict"]>([
  ["approved", "approved"],
  ["changes_requested", "changes-requested"],
  ["pending", "pending"],
]);

const verdictSchema = v.pipe(
  textSchema,
  v.transform((state) => VERDICTS.get(state.toLowerCase()) ?? "commented"),
);

/** A pending review has no time, so its `created` is "". */
export const reviewSchema = v.pipe(
  v.looseObject({
    id: idSchema,
    user: loginSchema,
    body: textSchema,
    state: textSchema,
    submitted_at: optionalTimeSchema,
    commit_id: textSchema,
  }),
  v.transform(
    ({ id, user, body, state, submitted_at, commit_id, ...rest }): Review => ({
      ...madeUpReview(id, user, submitted_at ?? "", v.parse(verdictSchema, state)),
      body,
      isDismissed: state === "DISMISSED" || undefined,
      commit: commit_id || undefined,
      raw: rawFields(rest, [ROLE]),
    }),
  ),
);

/** An event of an issue. Only the event of a dismissal still says what the review's verdict was. */
export const eventSchema = v.object({
  dismissed_review: v.nullish(v.object({ review_id: idSchema, state: verdictSchema })),
});

export interface FoundLineComment extends FoundComment<LineComment> {
  /** Absent for a comment from the time before GitHub had reviews. */
  reviewId: string | undefined;
}

const LINE_FIELDS = {
  pull_request_url: numberInUrlSchema,
  pull_request_review_id: v.nullish(idSchema),
  path: textSchema,
  diff_hunk: textSchema,
  original_line: v.nullish(v.number()),
  original_commit_id: textSchema,
  side: textSchema,
};

/** The JSON fields that follow each push to the pull request. The record keeps the place where the comment was made. */
const MOVING = ["line", "start_line", "position", "commit_id"];

export const lineCommentSchema = v.pipe(
  v.looseObject({ ...POST_FIELDS, ...LINE_FIELDS }),
  v.transform((found): FoundLineComment => {
    const { post, hasReactions } = foundPost(found, [...Object.keys(LINE_FIELDS), ...MOVING]);
    const place: Place = found.original_line
      ? { line: found.original_line, side: found.side === "LEFT" ? "old" : "new" }
      : endOfHunk(found.diff_hunk);
    return {
      post: {
        ...post,
        path: found.path,
        ...(found.subject_type === "file" ? WHOLE_FILE : place),
        commit: found.original_commit_id || undefined,
        diffHunk: found.diff_hunk || undefined,
      },
      hasReactions,
      number: found.pull_request_url,
      reviewId: found.pull_request_review_id ?? undefined,
    };
  }),
);

type Place = Pick<LineComment, "line" | "side">;

const WHOLE_FILE: Place = { line: 0, side: "new" };

/** An old comment has no line number, but its hunk ends with the line that the comment is about. */
function endOfHunk(hunk: string): Place {
  const [header = "", ...rest] = hunk.split("\n");
  const [, oldStart, newStart] = /^@@ -(\d{1,9})\S* \+(\d{1,9})/.exec(header) ?? [];
  const lines = rest.filter((line) => /^[ +-]/.test(line));
  if (oldStart === undefined || lines.length === 0) return WHOLE_FILE;
  const isOld = lines[lines.length - 1].startsWith("-");
  const count = lines.filter((line) => !line.startsWith(isOld ? "+" : "-")).length;
  return { line: Number(isOld ? oldStart : newStart) + count - 1, side: isOld ? "old" : "new" };
}
