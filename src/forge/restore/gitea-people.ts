import { listed } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { postsOf } from "../../format/forge/metadata.js";
import { findPeopleGaps } from "../importer/people-gaps.js";
import type { OpenMetadata } from "../projects/open-project.js";
import { Translation } from "../projects/translation.js";
import type { Account } from "../shared/writer.js";
import type { RepositoryToFill } from "./add-records.js";
import type { Plan } from "./plan.js";
import type { Target } from "./target.js";

export function accountsFor(
  { accounts }: Target,
  { trustsNames }: Plan,
): (name: string) => Account | undefined {
  return (name) => (trustsNames ? accounts.get(name) : undefined);
}

/** Looks up everyone who has written something, and warns of what Gitea cannot show as it was. */
export async function prepareIssues(
  job: Job,
  { accounts }: Target,
  plan: Plan,
  { saved }: OpenMetadata,
): Promise<void> {
  const confidential: string[] = [];
  const { pullOffset } = new Translation(saved, "gitea");
  const people = new Set(saved.releases().map(({ author }) => author));
  for (const issue of saved.issues()) {
    const posts = postsOf(issue);
    if (posts.some(({ isConfidential }) => isConfidential))
      confidential.push(`#${issue.number + (issue.pull ? pullOffset : 0)}`);
    for (const { author, isImported, reactions } of posts) {
      if (!isImported && author) people.add(author);
      for (const reaction of reactions) if (!reaction.isImported) people.add(reaction.author);
    }
    if (plan.trustsNames)
      for (const name of issue.assignees) await accounts.find(name, `an assignee in ${plan.path}`);
  }
  if (plan.trustsNames) for (const name of people) await accounts.findAuthor(name);
  if (confidential.length > 0)
    job.findings.add(
      "needs-attention",
      "confidential issues",
      `Gitea has no confidential issues or comments, so look at these before you give anyone access:${listed(confidential, Infinity)}`,
    );
  if (pullOffset > 0 && saved.keys.some(({ type }) => type === "pull"))
    job.findings.add(
      "restored-differently",
      "merge requests",
      `Gitea numbers pull requests along with issues, so merge request !N is now #N+${pullOffset}`,
    );
}

/** Someone without access of their own can react or be assigned only once the repository is public, so that may have to wait. */
export async function addPeopleToIssues(
  target: Target,
  plan: Plan,
  { reader, metadata, attempt }: RepositoryToFill,
): Promise<void> {
  const translation = new Translation(metadata.saved, "gitea");
  const project = { metadata, translation, accountOf: accountsFor(target, plan) };
  const additions = await findPeopleGaps(target.client, plan.target, reader, project, (issue) =>
    plan.withheld.push(`${issue}, assignees`),
  );
  if (plan.isPublic && plan.stage !== "finished" && !plan.settings?.isArchived) plan.oncePublic = additions;
  else for (const addition of additions) await attempt(...addition);
}
