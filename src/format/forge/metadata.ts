/**
 * The common form of a forge's issues, pull requests, releases and access rules. Each record keeps the forge's own
 * fields in `raw`. Times are in ISO 8601, and people are named by their user names.
 */
import * as v from "valibot";

const text = v.string();
const optionalText = v.optional(text);
const optionalFlag = v.optional(v.boolean());
const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const raw = v.optional(v.unknown());

/** A file that is attached to a post or a release. */
const attachmentSchema = v.object({
  /** The forge's id for the file, or else its URL. The content that an id stands for never changes. */
  id: text,
  name: text,
  /** Where the forge gave the file out. */
  url: text,
  /** The exact strings by which the post's text refers to the file. A restore replaces them. */
  links: v.optional(v.array(text)),
  size: v.optional(count),
  /** The file's id among the LFS files of the metadata. Absent if the file could not be saved. */
  sha256: optionalText,
  /** Where the saved file lies in a checkout of the metadata. */
  path: optionalText,
  /** Set for a release's link to a file that the forge itself does not hold. Such a file is not saved. */
  isExternal: optionalFlag,
});

/** `content` is GitHub's name for the reaction, such as `+1` or `hooray`, or else the forge's own name. */
const reactionSchema = v.object({ author: text, isImported: optionalFlag, content: text });

/** What every piece of writing has: an issue, a comment, a review or a release. */
const POST = {
  id: text,
  author: text,
  /** Set if `author` is only a name from an earlier import, and no account of the forge. */
  isImported: optionalFlag,
  body: text,
  created: text,
  updated: optionalText,
  reactions: v.array(reactionSchema),
  attachments: v.array(attachmentSchema),
  /** Set if the forge hides the post from some who may read the repository, as GitLab can. */
  isConfidential: optionalFlag,
  raw,
};

const postSchema = v.object(POST);

const lineCommentSchema = v.object({
  ...POST,
  path: text,
  /** The line's number in the file, on the old or the new side of the diff. 0 for a comment on the whole file. */
  line: count,
  side: v.picklist(["old", "new"]),
  commit: optionalText,
  diffHunk: optionalText,
});

const reviewSchema = v.object({
  ...POST,
  /** "requested" is a review that was asked for and not given, and "pending" a draft that only its author sees. */
  verdict: v.picklist(["approved", "changes-requested", "commented", "requested", "pending"]),
  isDismissed: optionalFlag,
  commit: optionalText,
  comments: v.array(lineCommentSchema),
});

/** `color` is six lower-case hex digits. */
const LABEL = { id: text, name: text, color: text, description: text };

export const labelSchema = v.object({ ...LABEL, raw });

export const milestoneSchema = v.object({
  id: text,
  title: text,
  description: text,
  state: v.picklist(["open", "closed"]),
  due: optionalText,
  created: optionalText,
  updated: optionalText,
  closed: optionalText,
  raw,
});

const pullSchema = v.object({
  /** `repository` is set if the branch lies in another repository, usually a fork. It is "" if that is unknown. */
  head: v.object({ branch: text, commit: optionalText, repository: optionalText }),
  /** `mergeBase` is the commit that the pull request's diff starts from, if the forge says. */
  base: v.object({ branch: text, mergeBase: optionalText }),
  isDraft: v.boolean(),
  merged: v.optional(v.object({ time: text, commit: optionalText, by: optionalText })),
  reviews: v.array(reviewSchema),
});

/** An issue, or with `pull` a pull or merge request. */
export const issueSchema = v.object({
  ...POST,
  number: count,
  title: text,
  state: v.picklist(["open", "closed"]),
  closed: optionalText,
  due: optionalText,
  isLocked: v.boolean(),
  /**
   * The labels and the milestone as they were when the issue was last read. Renaming a label changes no issue, so the
   * entry with the same id in the repository's list is the newer one.
   */
  labels: v.array(v.object(LABEL)),
  milestone: v.optional(v.object({ id: text, title: text })),
  assignees: v.array(text),
  comments: v.array(postSchema),
  pull: v.optional(pullSchema),
});

export const releaseSchema = v.object({
  ...POST,
  tag: text,
  /** The branch or commit from which the forge makes the tag, if a draft has no tag yet. */
  target: optionalText,
  title: text,
  isDraft: v.boolean(),
  isPrerelease: v.boolean(),
});

/** A rule that protects branches or tags. */
export const protectionSchema = v.object({
  target: v.picklist(["branch", "tag"]),
  /** A name, or a glob of names. */
  pattern: text,
  /** Whether everyone who may write to the repository may also push without a pull request. */
  allowsPush: v.boolean(),
  allowsForcePush: v.boolean(),
  requiredApprovals: count,
  requiredChecks: v.array(text),
  requiresSignatures: v.boolean(),
  raw,
});

export const collaboratorSchema = v.object({
  name: text,
  /** The forge's own word for the permission, such as `write` or `developer`. */
  permission: text,
  /** Set for a GitLab group that the project is shared with. */
  isGroup: optionalFlag,
  raw,
});

/** A team of the repository's owner that has access to the repository. */
export const teamSchema = v.object({
  name: text,
  description: text,
  /** The team's permission on the repository, in the forge's own words. Equal texts mean equal rights. */
  permission: text,
  /** Whether the team has access to every repository of its owner, also to future ones. */
  includesAll: v.boolean(),
  members: v.array(text),
  raw,
});

export type Attachment = v.InferOutput<typeof attachmentSchema>;
export type Reaction = v.InferOutput<typeof reactionSchema>;
export type Post = v.InferOutput<typeof postSchema>;
export type LineComment = v.InferOutput<typeof lineCommentSchema>;
export type Review = v.InferOutput<typeof reviewSchema>;
export type Label = v.InferOutput<typeof labelSchema>;
export type Milestone = v.InferOutput<typeof milestoneSchema>;
export type Issue = v.InferOutput<typeof issueSchema>;
export type Release = v.InferOutput<typeof releaseSchema>;
export type Protection = v.InferOutput<typeof protectionSchema>;
export type Collaborator = v.InferOutput<typeof collaboratorSchema>;
export type Team = v.InferOutput<typeof teamSchema>;

/** GitLab numbers its issues and its merge requests separately, so a number alone does not identify either. */
export type IssueType = "issue" | "pull";

export interface IssueKey {
  type: IssueType;
  number: number;
}

/** An issue itself, followed by its comments, its reviews and their comments on lines. */
export function postsOf(issue: Issue): Post[] {
  const reviews = issue.pull?.reviews ?? [];
  return [issue, ...issue.comments, ...reviews, ...reviews.flatMap(({ comments }) => comments)];
}
