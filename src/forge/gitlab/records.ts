/** Turns the answers of GitLab's API into the common form. Reactions and attachments start empty. */
import * as v from "valibot";
import type { Issue, Label, Milestone, Reaction, Release } from "../../format/forge/metadata.js";
import { flagSchema, idSchema, listSchema, textSchema } from "../../network/forges/kind.js";
import { byId, optionalTimeSchema, timeSchema } from "../shared/common-fields.js";
import { rawFields } from "../shared/raw-fields.js";
import { usernameSchema } from "./api.js";

/**
 * The JSON fields that change although nobody has edited the record, that depend on who asks, or that repeat another
 * field.
 */
const UNSTABLE = [
  ...["subscribed", "user", "description_html", "text_color", "expired", "upcoming_release"],
  ...["user_notes_count", "upvotes", "downvotes", "merge_requests_count", "blocking_issues_count"],
  ...["open_issues_count", "closed_issues_count", "open_merge_requests_count", "issue_stats"],
  ...["merge_status", "detailed_merge_status", "has_conflicts", "blocking_discussions_resolved"],
  ...["pipeline", "head_pipeline", "reference", "references", "assignee", "commands_changes"],
  ...["task_status", "has_tasks", "task_completion_status", "evidences", "commit_path", "tag_path"],
];

/** An answer's JSON for `raw`, without the fields in `moved`, which the common form has. */
export function rawOf(answer: Record<string, unknown>, moved: object): Record<string, unknown> {
  return rawFields(answer, [...UNSTABLE, ...Object.keys(moved)]);
}

/** GitLab also allows a colour of three digits. Anything else becomes grey. */
function colorOf(text: string): string {
  const digits = text.replace("#", "").toLowerCase();
  if (/^[0-9a-f]{3}$/.test(digits)) return digits.replace(/./g, "$&$&");
  return /^[0-9a-f]{6}$/.test(digits) ? digits : "808080";
}

const LABEL_FIELDS = { id: idSchema, name: v.string(), color: textSchema, description: textSchema };

export const labelSchema = v.pipe(
  v.looseObject(LABEL_FIELDS),
  v.transform(
    (found): Label => ({
      id: found.id,
      name: found.name,
      color: colorOf(found.color),
      description: found.description,
      raw: rawOf(found, LABEL_FIELDS),
    }),
  ),
);

const MILESTONE_FIELDS = {
  id: idSchema,
  title: v.string(),
  description: textSchema,
  state: textSchema,
  due_date: optionalTimeSchema,
  created_at: optionalTimeSchema,
  updated_at: optionalTimeSchema,
};

export const milestoneSchema = v.pipe(
  v.looseObject(MILESTONE_FIELDS),
  v.transform(
    (found): Milestone => ({
      id: found.id,
      title: found.title,
      description: found.description,
      state: found.state === "closed" ? "closed" : "open",
      due: found.due_date,
      created: found.created_at,
      updated: found.updated_at,
      raw: rawOf(found, MILESTONE_FIELDS),
    }),
  ),
);

/** GitHub's names for the emoji that GitLab names differently. */
const REACTIONS = new Map([
  ["thumbsup", "+1"],
  ["thumbsdown", "-1"],
  ["tada", "hooray"],
  ["laughing", "laugh"],
  ["smile", "laugh"],
  ["hearts", "heart"],
]);

export const awardSchema = v.pipe(
  v.object({ name: v.string(), user: usernameSchema }),
  v.transform(({ name, user }): Reaction => ({ author: user, content: REACTIONS.get(name) ?? name })),
);

/** An epic or an iteration. Its other fields, such as its state, change without the issue. */
const containerSchema = v.nullish(v.object({ id: v.number(), title: textSchema }));

const ISSUE_FIELDS = {
  id: idSchema,
  iid: v.number(),
  title: v.string(),
  description: textSchema,
  state: v.string(),
  author: usernameSchema,
  created_at: timeSchema,
  updated_at: timeSchema,
  closed_at: optionalTimeSchema,
  due_date: optionalTimeSchema,
  confidential: flagSchema,
  discussion_locked: flagSchema,
  labels: listSchema(labelSchema),
  milestone: v.nullish(v.object({ id: idSchema, title: v.string() })),
  assignees: listSchema(usernameSchema),
};

function issueOf(found: v.InferOutput<v.ObjectSchema<typeof ISSUE_FIELDS, undefined>>, moved = {}): Issue {
  // A merge request is "locked" for the moment in which GitLab merges it, and is open until that has worked.
  const isClosed = ["closed", "merged"].includes(found.state);
  return {
    number: found.iid,
    title: found.title,
    state: isClosed ? "closed" : "open",
    id: found.id,
    author: found.author,
    body: found.description,
    created: found.created_at,
    updated: found.updated_at,
    closed: isClosed ? found.closed_at : undefined,
    due: found.due_date,
    isConfidential: found.confidential || undefined,
    isLocked: found.discussion_locked,
    labels: byId(found.labels).map(({ raw, ...label }) => label),
    milestone: found.milestone ?? undefined,
    assignees: found.assignees.toSorted(),
    reactions: [],
    attachments: [],
    comments: [],
    raw: rawOf(found, { ...ISSUE_FIELDS, ...moved }),
  };
}

/** An issue or a merge request as its list gives it, with what further requests need to know. */
export interface Entry {
  issue: Issue;
  /** The id of the other project that a merge request comes from. */
  forkId?: string;
  reviewers?: string[];
}

export const issueSchema = v.pipe(
  v.looseObject({ ...ISSUE_FIELDS, epic: containerSchema, iteration: containerSchema }),
  v.transform((found): Entry => ({ issue: issueOf(found) })),
);

const PULL_FIELDS = {
  source_branch: textSchema,
  target_branch: textSchema,
  source_project_id: v.nullish(idSchema),
  target_project_id: v.nullish(idSchema),
  sha: textSchema,
  draft: flagSchema,
  work_in_progress: flagSchema,
  merged_at: optionalTimeSchema,
  merge_user: v.nullish(usernameSchema),
  merged_by: v.nullish(usernameSchema),
};

export const mergeRequestSchema = v.pipe(
  v.looseObject({
    ...ISSUE_FIELDS,
    ...PULL_FIELDS,
    merge_commit_sha: textSchema,
    squash_commit_sha: textSchema,
    reviewers: listSchema(usernameSchema),
  }),
  v.transform((found): Entry => {
    const issue = issueOf(found, PULL_FIELDS);
    const isFromFork = found.source_project_id !== found.target_project_id;
    const merged = {
      time: found.merged_at ?? found.updated_at,
      // A fast-forward makes no merge commit. The branch then moves to the squashed commit, or else to the head.
      commit: found.merge_commit_sha || found.squash_commit_sha || found.sha || undefined,
      by: found.merge_user ?? found.merged_by ?? undefined,
    };
    issue.pull = {
      head: {
        branch: found.source_branch,
        commit: found.sha || undefined,
        repository: isFromFork ? "" : undefined,
      },
      base: { branch: found.target_branch },
      isDraft: found.draft || found.work_in_progress,
      merged: found.state === "merged" ? merged : undefined,
      reviews: [],
    };
    if (issue.pull.merged) issue.closed = merged.time;
    return {
      issue,
      forkId: (isFromFork && found.source_project_id) || undefined,
      reviewers: found.reviewers,
    };
  }),
);

const RELEASE_FIELDS = {
  /** GitLab leaves the tag out for an account that may not read the code. */
  tag_name: textSchema,
  name: textSchema,
  description: textSchema,
  author: usernameSchema,
  released_at: optionalTimeSchema,
  commit: v.nullish(v.object({ id: v.string() })),
  assets: v.nullish(
    v.object({ links: listSchema(v.looseObject({ id: idSchema, name: v.string(), url: v.string() })) }),
  ),
};

export const releaseSchema = v.pipe(
  v.looseObject({ ...RELEASE_FIELDS, created_at: timeSchema }),
  v.transform((found) => {
    const links = byId(found.assets?.links ?? []);
    const release: Release = {
      tag: found.tag_name,
      title: found.name,
      id: found.tag_name,
      author: found.author,
      body: found.description,
      // This is the date that GitLab shows, and the only one that a restore can set.
      created: found.released_at ?? found.created_at,
      target: found.commit?.id,
      isDraft: false,
      isPrerelease: false,
      reactions: [],
      attachments: [],
      raw: rawOf({ ...found, links }, RELEASE_FIELDS),
    };
    return { release, links };
  }),
);
