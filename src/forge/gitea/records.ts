/** Turns the answers of Gitea's API into the common form. Reactions take requests of their own, and start empty. */
import * as v from "valibot";
import type {
  Attachment,
  Issue,
  LineComment,
  Milestone,
  Post,
  Reaction,
  Release,
  Review,
} from "../../format/forge/metadata.js";
import { flagSchema, idSchema, listSchema, textSchema } from "../../network/forges/kind.js";
import {
  byId,
  labelAnswerSchema,
  loginSchema,
  milestoneAnswerSchema,
  optionalTimeSchema,
  RELEASE_FIELDS,
  reactionAnswerSchema,
  stateSchema,
  timeSchema,
} from "../shared/common-fields.js";
import { rawFields } from "../shared/raw-fields.js";

export const assetSchema = v.object({
  uuid: v.pipe(v.string(), v.regex(/^[\w-]+$/)),
  name: v.string(),
  size: v.number(),
  browser_download_url: textSchema,
  /** Only Forgejo has this field. */
  type: textSchema,
});

type Asset = v.InferOutput<typeof assetSchema>;

/** The attachments of a post whose text is `body`. */
export function attachmentsOf(assets: Asset[], body: string): Attachment[] {
  return assets.map(({ uuid, name, size, browser_download_url: url, type }) => {
    if (type === "external") return { id: uuid, name, url, isExternal: true };
    const links = new Set(body.match(new RegExp(`[^\\s"'()<>[\\]]{0,300}attachments/${uuid}`, "g")));
    return { id: uuid, name, url, size, links: links.size > 0 ? [...links] : undefined };
  });
}

/** Gitea names the author of an imported reaction with the kind of forge that it came from, as in `sam(github)`. */
export const reactionSchema = v.pipe(
  reactionAnswerSchema,
  v.transform((reaction): Reaction => {
    const [, author] = /^(.+)\(\w*\)$/.exec(reaction.author) ?? [];
    return author ? { ...reaction, author, isImported: true } : reaction;
  }),
);

/** Gitea gives a milestone without a due date one in the year 9999. */
export const milestoneSchema = v.pipe(
  milestoneAnswerSchema,
  v.transform(
    (milestone): Milestone =>
      milestone.due?.startsWith("999") ? { ...milestone, due: undefined } : milestone,
  ),
);

const POST_FIELDS = {
  id: idSchema,
  user: loginSchema,
  original_author: textSchema,
  body: textSchema,
  created_at: timeSchema,
  updated_at: optionalTimeSchema,
  assets: listSchema(assetSchema),
};

/** `moved` names the further JSON fields that the common form has, and that `raw` therefore leaves out. */
function postOf(
  found: v.InferOutput<v.ObjectSchema<typeof POST_FIELDS, undefined>>,
  moved: string[] = [],
): Post {
  return {
    id: found.id,
    author: found.original_author || found.user,
    isImported: found.original_author ? true : undefined,
    body: found.body,
    created: found.created_at,
    updated: found.updated_at,
    reactions: [],
    attachments: attachmentsOf(found.assets, found.body),
    raw: rawFields(found, [...Object.keys(POST_FIELDS), ...moved]),
  };
}

export const commentSchema = v.pipe(
  v.looseObject(POST_FIELDS),
  v.transform((found) => postOf(found)),
);

const ISSUE_FIELDS = {
  number: v.number(),
  title: v.string(),
  state: stateSchema,
  closed_at: optionalTimeSchema,
  due_date: optionalTimeSchema,
  is_locked: flagSchema,
  labels: listSchema(labelAnswerSchema),
  milestone: v.nullish(v.object({ id: idSchema, title: v.string() })),
  assignees: listSchema(loginSchema),
  comments: v.nullish(v.number(), 0),
  pull_request: v.nullish(v.unknown()),
};

/** An issue, or the part of a pull request that it has in common with an issue. */
export const issueSchema = v.pipe(
  v.looseObject({ ...POST_FIELDS, ...ISSUE_FIELDS }),
  v.transform((found) => {
    const issue: Issue = {
      number: found.number,
      title: found.title,
      state: found.state,
      ...postOf(found, [...Object.keys(ISSUE_FIELDS), "assignee", "repository"]),
      closed: found.closed_at,
      due: found.due_date,
      isLocked: found.is_locked,
      labels: byId(found.labels).map(({ raw, ...label }) => label),
      milestone: found.milestone ?? undefined,
      assignees: found.assignees.toSorted(),
      comments: [],
    };
    return { issue, isPull: Boolean(found.pull_request) };
  }),
);

const branchSchema = v.object({
  label: textSchema,
  ref: textSchema,
  sha: textSchema,
  repo_id: v.nullish(v.number()),
  repo: v.nullish(v.object({ full_name: v.string() })),
});

export const pullSchema = v.pipe(
  v.object({
    head: branchSchema,
    base: branchSchema,
    merge_base: textSchema,
    draft: flagSchema,
    merged: flagSchema,
    merged_at: optionalTimeSchema,
    merge_commit_sha: textSchema,
    merged_by: v.nullish(v.object({ login: v.string() })),
    updated_at: timeSchema,
  }),
  v.transform(
    ({ head, base, ...found }): NonNullable<Issue["pull"]> => ({
      // `label` is the branch's name. `ref` becomes `refs/pull/N/head` once the branch is deleted.
      head: {
        branch: head.label || head.ref,
        commit: head.sha || undefined,
        repository: head.repo_id === base.repo_id ? undefined : (head.repo?.full_name ?? ""),
      },
      base: { branch: base.label || base.ref, mergeBase: found.merge_base || undefined },
      isDraft: found.draft,
      merged: found.merged
        ? {
            time: found.merged_at ?? found.updated_at,
            commit: found.merge_commit_sha || undefined,
            by: found.merged_by?.login,
          }
        : undefined,
      reviews: [],
    }),
  ),
);

const VERDICTS: Record<string, Review["verdict"]> = {
  APPROVED: "approved",
  REQUEST_CHANGES: "changes-requested",
  COMMENT: "commented",
  REQUEST_REVIEW: "requested",
};

const REVIEW_FIELDS = {
  id: idSchema,
  user: v.nullish(v.object({ login: v.string() })),
  body: textSchema,
  submitted_at: timeSchema,
  state: textSchema,
  dismissed: flagSchema,
  commit_id: textSchema,
  comments_count: v.nullish(v.number(), 0),
};

export const reviewSchema = v.pipe(
  v.looseObject({ ...REVIEW_FIELDS, html_url: textSchema }),
  v.transform((found) => {
    const review: Review = {
      id: found.id,
      // A review that is requested from a team has no user.
      author: found.user?.login ?? "",
      body: found.body,
      created: found.submitted_at,
      verdict: VERDICTS[found.state] ?? "pending",
      isDismissed: found.dismissed || undefined,
      commit: found.commit_id || undefined,
      reactions: [],
      attachments: [],
      comments: [],
      raw: rawFields(found, Object.keys(REVIEW_FIELDS)),
    };
    return { review, hasComments: found.comments_count > 0 };
  }),
);

/** Gitea keeps a review's attachments and reactions with a comment, whose id shows only in the review's URL. */
export function commentIdOf({ raw }: Review): string | undefined {
  return /#issuecomment-(\d+)$/.exec((raw as { html_url?: string } | undefined)?.html_url ?? "")?.[1];
}

const LINE_FIELDS = {
  path: textSchema,
  position: v.nullish(v.number(), 0),
  original_position: v.nullish(v.number(), 0),
  commit_id: textSchema,
  diff_hunk: textSchema,
};

export const lineCommentSchema = v.pipe(
  v.looseObject({ ...POST_FIELDS, ...LINE_FIELDS }),
  v.transform(
    (found): LineComment => ({
      ...postOf(found, Object.keys(LINE_FIELDS)),
      path: found.path,
      line: found.position || found.original_position,
      side: found.position === 0 && found.original_position > 0 ? "old" : "new",
      commit: found.commit_id || undefined,
      diffHunk: found.diff_hunk || undefined,
    }),
  ),
);

export const releaseSchema = v.pipe(
  v.looseObject({ ...POST_FIELDS, ...RELEASE_FIELDS }),
  v.transform(
    (found): Release => ({
      tag: found.tag_name,
      title: found.name,
      ...postOf({ ...found, user: found.author }, Object.keys(RELEASE_FIELDS)),
      target: found.target_commitish || undefined,
      isDraft: found.draft,
      isPrerelease: found.prerelease,
    }),
  ),
);
