/** Reads what people have said about an issue or a merge request: notes, award emoji, approvals and reviewers' states. */
import * as v from "valibot";
import type { Issue, Post, Reaction, Review } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { flagSchema, idSchema, listSchema, textSchema } from "../../network/forges/kind.js";
import { byId, optionalTimeSchema, timeSchema } from "../shared/common-fields.js";
import { unlessStatus } from "../shared/statuses.js";
import { PAGES, sortedBy, usernameSchema } from "./api.js";
import { awardSchema, rawOf } from "./records.js";

const NOTE_FIELDS = {
  id: idSchema,
  author: usernameSchema,
  body: textSchema,
  created_at: timeSchema,
  updated_at: optionalTimeSchema,
  system: flagSchema,
  internal: flagSchema,
  /** The older name of `internal`. */
  confidential: flagSchema,
};

const positionSchema = v.looseObject({
  head_sha: textSchema,
  old_path: textSchema,
  new_path: textSchema,
  old_line: v.nullish(v.number()),
  new_line: v.nullish(v.number()),
});

const noteSchema = v.looseObject({ ...NOTE_FIELDS, position: v.nullish(positionSchema) });

/** A discussion's notes. Each keeps the discussion's id, which shows what it replies to. */
const discussionSchema = v.pipe(
  v.object({ id: v.string(), notes: listSchema(noteSchema) }),
  v.transform(({ id, notes }) => notes.map((note) => ({ ...note, discussion_id: id }))),
);

function postOf(note: v.InferOutput<typeof noteSchema>): Post {
  return {
    id: note.id,
    author: note.author,
    body: note.body,
    created: note.created_at,
    updated: note.updated_at,
    isConfidential: note.internal || note.confidential || undefined,
    reactions: [],
    attachments: [],
    raw: rawOf(note, { ...NOTE_FIELDS, noteable_id: 0, noteable_iid: 0, noteable_type: 0, project_id: 0 }),
  };
}

/** GitLab has no record for a review, so a review's id is made from that of its note, or from its author's name. */
function reviewOf(id: string, author: string, created: string, verdict: Review["verdict"]): Review {
  return { id, author, body: "", created, verdict, reactions: [], attachments: [], comments: [] };
}

/** Each note on a diff is a review of its own, because Gitea's importer credits a line comment to its review's author. */
function reviewOfLine(post: Post, position: v.InferOutput<typeof positionSchema>): Review {
  const isOld = !position.new_line && Boolean(position.old_line);
  const commit = position.head_sha || undefined;
  const path = (isOld && position.old_path) || position.new_path || position.old_path;
  const line = position.new_line || position.old_line || 0;
  return {
    ...reviewOf(`note-${post.id}`, post.author, post.created, "commented"),
    isConfidential: post.isConfidential,
    commit,
    comments: [{ ...post, path, line, side: isOld ? "old" : "new", commit }],
  };
}

async function reactionsAt(client: ForgeClient, path: string): Promise<Reaction[]> {
  const all = await client.all(`${path}/award_emoji?${PAGES}`, awardSchema);
  // Two emoji may have the same name in the common form.
  const keyOf = ({ author, content }: Reaction): string => `${author} ${content}`;
  return sortedBy([...new Map(all.map((each) => [keyOf(each), each])).values()], keyOf);
}

/**
 * Adds the reactions, comments and reviews to the issue or merge request at `path` in the API. System notes, such as
 * "changed the description", go into `raw`.
 */
export async function addDiscussions(
  client: ForgeClient,
  path: string,
  issue: Issue,
  reviewers: string[] = [],
): Promise<void> {
  const { pull } = issue;
  const systemNotes: Post[] = [];
  issue.reactions = await reactionsAt(client, path);
  for (const note of byId((await client.all(`${path}/discussions?${PAGES}`, discussionSchema)).flat())) {
    const post = postOf(note);
    if (note.system) {
      systemNotes.push(post);
      continue;
    }
    // The note may have been deleted since the list was read.
    post.reactions = (await unlessStatus(reactionsAt(client, `${path}/notes/${note.id}`), 404)) ?? [];
    if (pull && note.position) pull.reviews.push(reviewOfLine(post, note.position));
    else issue.comments.push(post);
  }
  issue.raw = {
    ...(issue.raw as object),
    system_notes: systemNotes.map(({ reactions, attachments, updated, raw, ...note }) => note),
  };
  if (!pull) return;
  pull.reviews.push(...(await verdictsOn(client, path, issue, reviewers, systemNotes)));
  pull.reviews.sort((a, b) => Date.parse(a.created) - Date.parse(b.created));
}

const approvalsSchema = v.object({
  approved_by: listSchema(v.object({ user: usernameSchema, approved_at: optionalTimeSchema })),
});

const reviewerSchema = v.object({ user: usernameSchema, state: textSchema, created_at: optionalTimeSchema });

/** The approvals, the requests for changes, and the reviews that are still awaited. */
async function verdictsOn(
  client: ForgeClient,
  path: string,
  { created }: Issue,
  reviewers: string[],
  systemNotes: Post[],
): Promise<Review[]> {
  const timeOf = (user: string, event: string): string | undefined =>
    systemNotes.findLast(({ author, body }) => author === user && body.startsWith(event))?.created;
  const verdicts = new Map<string, Review>();
  const add = (user: string, verdict: Review["verdict"], time = created): unknown =>
    verdicts.set(user, reviewOf(`${verdict}-${user}`, user, time, verdict));

  const states =
    reviewers.length > 0 ? await unlessStatus(client.all(`${path}/reviewers`, reviewerSchema), 404) : [];
  // An old GitLab names the reviewers, and has no states for them.
  if (!states) for (const user of reviewers) add(user, "requested");
  for (const { user, state, created_at: asked } of states ?? []) {
    if (state === "requested_changes")
      add(user, "changes-requested", timeOf(user, "requested changes") ?? asked);
    else if (state !== "reviewed") add(user, "requested", asked);
  }
  const approvals = await client.find(`${path}/approvals`, approvalsSchema);
  for (const { user, approved_at: time } of approvals?.approved_by ?? [])
    add(user, "approved", timeOf(user, "approved this merge request") ?? time);
  return sortedBy([...verdicts.values()], ({ id }) => id);
}
