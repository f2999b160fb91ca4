/** Turns GitHub's answers about issues and releases into the common form. Reactions and linked files start empty. */
import * as v from "valibot";
import type { Issue, Post, Release } from "../../format/forge/metadata.js";
import { flagSchema, idSchema, listSchema, textSchema } from "../../network/forges/kind.js";
import {
  byId,
  labelAnswerSchema,
  loginSchema,
  optionalTimeSchema,
  RELEASE_FIELDS,
  stateSchema,
  timeSchema,
} from "../shared/common-fields.js";
import { rawFields } from "../shared/raw-fields.js";

/** A post, and whether a request for its reactions is worth making. */
export interface Found<T extends Post> {
  post: T;
  hasReactions: boolean;
}

/** A comment, and the number of the issue or pull request that it belongs to. */
export interface FoundComment<T extends Post = Post> extends Found<T> {
  number: number;
}

export const POST_FIELDS = {
  id: idSchema,
  user: loginSchema,
  body: textSchema,
  created_at: timeSchema,
  updated_at: optionalTimeSchema,
  reactions: v.nullish(v.object({ total_count: v.nullish(v.number(), 0) })),
  performed_via_github_app: v.nullish(v.object({ slug: textSchema })),
};

/** The author's role in the repository. It changes without an edit, and depends on who asks. */
export const ROLE = "author_association";

/** `omitted` names the further JSON fields that `raw` leaves out. */
export function foundPost(
  found: v.InferOutput<v.ObjectSchema<typeof POST_FIELDS, undefined>>,
  omitted: string[] = [],
): Found<Post> {
  const { id, user: author, body, created_at: created, updated_at: updated, reactions, ...rest } = found;
  const raw = rawFields({ ...rest, performed_via_github_app: rest.performed_via_github_app?.slug }, [
    ROLE,
    ...omitted,
  ]);
  return {
    post: { id, author, body, created, updated, reactions: [], attachments: [], raw },
    hasReactions: (reactions?.total_count ?? 0) > 0,
  };
}

/** The number at the end of an issue's or a pull request's URL, or 0. */
export const numberInUrlSchema = v.pipe(
  textSchema,
  v.transform((url) => Number(/\/(\d+)$/.exec(url)?.[1] ?? 0)),
);

export const commentSchema = v.pipe(
  v.looseObject({ ...POST_FIELDS, issue_url: numberInUrlSchema }),
  v.transform((found): FoundComment => ({ ...foundPost(found), number: found.issue_url })),
);

const ISSUE_FIELDS = {
  number: v.number(),
  title: v.string(),
  state: stateSchema,
  closed_at: optionalTimeSchema,
  locked: flagSchema,
  labels: listSchema(labelAnswerSchema),
  milestone: v.nullish(v.object({ id: idSchema, title: v.string() })),
  assignees: listSchema(loginSchema),
  comments: v.nullish(v.number()),
  pull_request: v.nullish(v.unknown()),
  // The lists of older servers lack this field, so `raw` would depend on where the issue was read.
  closed_by: v.nullish(v.object({ login: v.string() })),
};

/** The JSON fields that repeat others, or that change when another issue or a comment does. */
const NOT_OF_THE_ISSUE = [
  "assignee",
  "repository",
  "draft",
  "pinned_comment",
  "sub_issues_summary",
  "issue_dependencies_summary",
];

export interface FoundIssue extends Found<Issue> {
  isPull: boolean;
  commentCount: number | undefined;
  closedBy: string | undefined;
}

/** An issue, or the part of a pull request that it has in common with an issue. */
export const issueSchema = v.pipe(
  v.looseObject({ ...POST_FIELDS, ...ISSUE_FIELDS }),
  v.transform((found): FoundIssue => {
    const { post, hasReactions } = foundPost(found, [...Object.keys(ISSUE_FIELDS), ...NOT_OF_THE_ISSUE]);
    return {
      post: {
        number: found.number,
        title: found.title,
        state: found.state,
        ...post,
        closed: found.closed_at,
        isLocked: found.locked,
        labels: byId(found.labels).map(({ raw, ...label }) => label),
        milestone: found.milestone ?? undefined,
        assignees: found.assignees.toSorted(),
        comments: [],
      },
      hasReactions,
      isPull: Boolean(found.pull_request),
      commentCount: found.comments ?? undefined,
      closedBy: found.closed_by?.login,
    };
  }),
);

export const assetSchema = v.object({
  id: idSchema,
  name: v.string(),
  label: textSchema,
  content_type: textSchema,
  size: v.optional(v.number()),
  state: v.nullish(v.string(), "uploaded"),
  browser_download_url: textSchema,
});

export const releaseSchema = v.pipe(
  v.looseObject({
    ...POST_FIELDS,
    ...RELEASE_FIELDS,
    published_at: optionalTimeSchema,
    assets: listSchema(assetSchema),
  }),
  v.transform((found): Found<Release> => {
    // An upload that broke off leaves an entry without content.
    const assets = byId(found.assets.filter(({ state }) => state === "uploaded"));
    const forRaw = {
      ...found,
      user: found.author,
      // A release's `created_at` is the date of its commit.
      created_at: found.published_at ?? found.created_at,
      assets: assets.map(({ name, label, content_type }) => ({ name, label, content_type })),
    };
    const { post, hasReactions } = foundPost(forRaw, Object.keys(RELEASE_FIELDS));
    return {
      post: {
        tag: found.tag_name,
        title: found.name,
        ...post,
        attachments: assets.map(({ id, name, size, browser_download_url: url }) => ({ id, name, url, size })),
        target: found.target_commitish || undefined,
        isDraft: found.draft,
        isPrerelease: found.prerelease,
      },
      hasReactions,
    };
  }),
);
