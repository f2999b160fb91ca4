/** Flattens records into named texts, so that two versions of a record can be compared property by property. */
import type {
  Attachment,
  Issue,
  Label,
  Milestone,
  Post,
  Protection,
  Release,
} from "../../format/forge/metadata.js";
import type { RepositorySettings } from "../../format/forge/settings.js";
import { GITEA_LINK, inSeconds, reviewPostsOf, withLinks } from "../projects/posts.js";

/** A property that a record lacks is `undefined` or "". */
export type Facts = Record<string, string | number | boolean | undefined>;

/** What a forge can be expected to show of a post. Both the saved and the live post are seen through it. */
export interface View {
  hasAccount(name: string): boolean;
  /** Whether the forge's API can be expected to name this person as the author of posts. */
  showsAuthor(name: string): boolean;
  /** Gives an attachment as it is compared, or `undefined` to leave the attachment out. */
  fileOf(file: Attachment): Attachment | undefined;
  /** The saved attachments, whose links may still stand in a text. */
  linked: Attachment[];
}

/** Forges move a due date to the start or the end of its day. */
const asDay = (time: string | undefined): string | undefined => time?.slice(0, 10);
const asSet = (items: string[]): string => [...new Set(items)].sort().join(", ");

function prefixed(prefix: string, facts: Facts): Facts {
  return Object.fromEntries(Object.entries(facts).map(([name, value]) => [`${prefix}, ${name}`, value]));
}

/** A restore changes the links to attachments, also those to the files of other posts. So all links look alike. */
function textOf({ body, attachments }: Post, { linked }: View): string {
  return withLinks(body, [...attachments, ...linked], () => "<file>")
    .replace(GITEA_LINK, "<file>")
    .replaceAll("\r\n", "\n")
    .trim();
}

function contentFacts(post: Post, view: View): Facts {
  const files = post.attachments.flatMap((file) => view.fileOf(file) ?? []);
  return {
    text: textOf(post, view),
    files: asSet(files.map(({ name, size }) => (size === undefined ? name : `${name} (${size} bytes)`))),
  };
}

/** `saved` is the saved version of the post, which may be the post itself. */
function postFacts(post: Post, saved: Post | undefined, view: View): Facts {
  const isShown = !saved || (!saved.isImported && view.showsAuthor(saved.author));
  return {
    author: isShown ? post.author : undefined,
    time: inSeconds(post.created),
    ...contentFacts(post, view),
    reactions: asSet(post.reactions.map(({ author, content }) => `${content} by ${author}`)),
  };
}

/** A reaction to a review can be restored only by acting as its author's account. */
function reviewPostFacts(post: Post, saved: Post | undefined, view: View): Facts {
  return postFacts(
    { ...post, reactions: post.reactions.filter(({ author }) => view.showsAuthor(author)) },
    saved,
    view,
  );
}

/** `saved` is the saved version of the issue, which may be the issue itself. */
export function issueFacts(
  issue: Issue,
  saved: Issue,
  names: { labels: string[]; milestone: string | undefined },
  view: View,
): Facts {
  const { pull } = issue;
  const [own, expected] = [reviewPostsOf(issue), reviewPostsOf(saved)];
  return Object.assign(
    {
      title: issue.title.trim(),
      state: pull?.merged ? "merged" : issue.state,
      ...postFacts(issue, saved, view),
      "closing time":
        issue.state === "closed" && saved.closed && !pull?.merged ? inSeconds(issue.closed) : undefined,
      "due date": asDay(issue.due),
      lock: issue.isLocked || undefined,
      labels: asSet(names.labels),
      milestone: names.milestone,
      assignees: asSet(issue.assignees.filter(view.hasAccount)),
      "base branch": pull?.base.branch,
      "time of merge": inSeconds(pull?.merged?.time),
      "merge commit": pull?.merged?.commit,
    },
    ...issue.comments.map((comment, i) =>
      prefixed(`comment ${i + 1}`, postFacts(comment, saved.comments[i], view)),
    ),
    ...own.reviews.map((review, i) =>
      prefixed(`review ${i + 1}`, {
        verdict: review.verdict,
        ...reviewPostFacts(review, expected.reviews[i], view),
      }),
    ),
    ...own.lines.map((comment, i) =>
      prefixed(`comment ${i + 1} on a line`, {
        place: `${comment.path}:${comment.line || 1} (${comment.side})`,
        ...reviewPostFacts(comment, expected.lines[i], view),
      }),
    ),
  );
}

export function releaseFacts(release: Release, view: View): Facts {
  const { title, tag, isDraft, isPrerelease } = release;
  return { title: title || tag, draft: isDraft, prerelease: isPrerelease, ...contentFacts(release, view) };
}

export function labelFacts({ color, description }: Label): Facts {
  return { color, description };
}

export function milestoneFacts({ description, state, due }: Milestone): Facts {
  return { description, state, "due date": asDay(due) };
}

export function protectionFacts(rule: Protection): Facts {
  return {
    "direct pushes": rule.allowsPush,
    "forced pushes": rule.allowsForcePush,
    approvals: rule.requiredApprovals,
    checks: asSet(rule.requiredChecks),
    signatures: rule.requiresSignatures,
  };
}

/** The settings to compare. An absent setting is not compared. */
export type ComparedSettings = Partial<
  Pick<
    RepositorySettings,
    | "visibility"
    | "defaultBranch"
    | "description"
    | "website"
    | "topics"
    | "isArchived"
    | "hasIssues"
    | "hasPulls"
    | "hasWiki"
    | "parent"
    | "details"
  >
>;

/** The facts of `settings`, as far as `expected` has such a setting. */
export function settingsFacts(settings: ComparedSettings, expected: ComparedSettings): Facts {
  const details = Object.keys(expected.details ?? {}).map((name) => [
    name,
    JSON.stringify(settings.details?.[name]),
  ]);
  const ifExpected = (name: keyof ComparedSettings, value: Facts[string]): Facts[string] =>
    expected[name] === undefined ? undefined : value;
  return {
    visibility: ifExpected("visibility", settings.visibility),
    "default branch": ifExpected("defaultBranch", settings.defaultBranch),
    description: ifExpected("description", settings.description),
    website: ifExpected("website", settings.website),
    topics: ifExpected("topics", asSet(settings.topics?.map((topic) => topic.toLowerCase()) ?? [])),
    archived: ifExpected("isArchived", settings.isArchived),
    "has issues": ifExpected("hasIssues", settings.hasIssues),
    "has pull requests": ifExpected("hasPulls", settings.hasPulls),
    "has a wiki": ifExpected("hasWiki", settings.hasWiki),
    "fork of": ifExpected("parent", settings.parent?.toLowerCase()),
    ...Object.fromEntries(details),
  };
}
