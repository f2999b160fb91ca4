/** Adds to imported issues what Gitea takes only from people and teams that have access. Each addition is made once. */
import * as v from "valibot";
import { GitbaleError } from "../../base/core/errors.js";
import type { Issue, Review } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { rootOf } from "../gitea/writer.js";
import { nameOfIssue } from "../history/layout.js";
import { reviewPostsOf } from "../projects/posts.js";
import type { Attempt } from "../shared/attempt.js";
import { loginSchema } from "../shared/common-fields.js";
import type { Reader } from "../shared/reader.js";
import { pairReviewPosts, type SavedProject } from "./fill-gaps.js";

/** A change that is still to be made, as the arguments of an `Attempt`. */
export type Addition = Parameters<Attempt>;

/** The teams that have been asked for a review. */
function askedTeams({ pull }: Issue): string[] {
  const teamOf = ({ raw }: Review): string | undefined =>
    (raw as { team?: { name?: string } } | undefined)?.team?.name;
  return pull?.reviews.flatMap((review) => (review.verdict === "requested" && teamOf(review)) || []) ?? [];
}

/** Gitea's list of possible assignees lacks those who may only read, and its answer about one person overlooks most teams. */
async function hasAccess(client: ForgeClient, root: string, name: string): Promise<boolean> {
  const path = `${root}/collaborators/${encodeURIComponent(name)}/permission`;
  const { permission } = await client.get(path, v.object({ permission: v.string() }));
  return (
    permission !== "none" || (await client.get(`${root}/assignees`, v.array(loginSchema))).includes(name)
  );
}

/** Finds the assignees, the requests to teams for a review, and the reactions to reviews that a repository lacks. */
export async function findPeopleGaps(
  client: ForgeClient,
  path: string,
  reader: Reader,
  { metadata, translation, accountOf }: SavedProject,
  onUnassigned: (issue: string) => void,
): Promise<Addition[]> {
  const root = rootOf(path);
  const additions: Addition[] = [];
  for (const key of metadata.saved.keys) {
    const saved = metadata.saved.issue(key);
    const assignees = saved.assignees.filter((name) => accountOf(name));
    const teams = saved.state === "open" ? askedTeams(saved) : [];
    const { reviews, lines } = reviewPostsOf(saved);
    const hasReactions = [...reviews, ...lines].some((post) => post.reactions.length > 0);
    if (assignees.length + teams.length === 0 && !hasReactions) continue;
    const [subject, number] = [nameOfIssue(key), translation.numberOf(key)];
    const live = await reader.issue({ type: key.type, number });
    // A repository that was there before the restore may have another issue under this number.
    if (!live || Math.abs(Date.parse(live.created) - Date.parse(saved.created)) >= 1000) continue;

    const absent = assignees.filter((name) => !live.assignees.includes(name));
    if (absent.length > 0)
      additions.push([
        `the assignment of ${subject}`,
        async () => {
          const added: string[] = [];
          // Gitea fails with 500 if it is given an assignee who has no access.
          for (const name of absent) if (await hasAccess(client, root, name)) added.push(name);
          const json = { assignees: [...live.assignees, ...added] };
          if (added.length > 0) await client.change("PATCH", `${root}/issues/${number}`, { json });
          const left = absent.filter((name) => !added.includes(name));
          if (left.length === 0) return;
          onUnassigned(subject);
          throw new GitbaleError("REFUSED", `give ${left.join(" and ")} access, and run the restore again`);
        },
      ]);
    for (const team of teams.filter((name) => !askedTeams(live).includes(name)))
      additions.push([
        `the request to the team ${team} in ${subject}`,
        () =>
          client.change("POST", `${root}/pulls/${number}/requested_reviewers`, {
            json: { team_reviewers: [team] },
          }),
      ]);
    for (const { own, imported, commentId } of pairReviewPosts(saved, live))
      for (const { author, content, isImported } of own.reactions) {
        const isThere = imported.reactions.some((each) => each.author === author && each.content === content);
        if (isThere || isImported || !accountOf(author)) continue;
        const change = { json: { content }, headers: { sudo: author } };
        additions.push([
          `a reaction in ${subject}`,
          () => client.change("POST", `${root}/issues/comments/${commentId}/reactions`, change),
        ]);
      }
  }
  return additions;
}
