/** Gives a filled repository its settings, and then reads it back from the forge. */
import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { BRANCHES } from "../../format/refs/names.js";
import { compareProject } from "../compare/compare-project.js";
import type { Difference } from "../compare/differences.js";
import { refsOf } from "../projects/open-project.js";
import { takesIssues } from "../projects/translation.js";
import { attemptsFor } from "../shared/attempt.js";
import type { FinalSettings } from "../shared/writer.js";
import { defaultRefOf } from "./fill-repository.js";
import type { Plan } from "./plan.js";
import type { Target } from "./target.js";

/** A repository whose snapshot has no settings gets the forge's usual ones. */
function finalSettingsOf({ settings, isPublic }: Plan, { client }: Target): FinalSettings {
  const usual = {
    description: "",
    topics: [],
    hasIssues: true,
    hasPulls: true,
    hasWiki: true,
    isArchived: false,
  };
  const isSameKind = settings?.kind === client.kind.name;
  return {
    ...usual,
    ...settings,
    details: isSameKind ? settings.details : {},
    isSameKind,
    isPublic,
  };
}

export async function finishRepository(job: Job, target: Target, plan: Plan): Promise<void> {
  if (plan.stage === "original") return;
  const { settings, whyPrivate } = plan;
  if (whyPrivate)
    job.findings.add(
      "access-withheld",
      "visibility",
      `it was ${settings?.visibility}, and stays private, as ${whyPrivate}. Only you can change that, in its settings on the forge`,
    );
  if (plan.target !== plan.path && (plan.isDisplaced || target.forge.owner === ""))
    job.findings.add("restored-differently", plan.path, `it was ${plan.path}, and is ${plan.target} here`);
  if (plan.stage !== "finished" && !target.isDryRun)
    await target.writer.finish(plan.target, finalSettingsOf(plan, target));
  for (const addition of plan.oncePublic ?? []) await attemptsFor(job, target.isDryRun)(...addition);
}

/** Lists what differs from the store. What the restore has withheld or could not express has its own warning. */
export async function readBack(job: Job, target: Target, plan: Plan): Promise<Difference[]> {
  const { client, reading, accounts, me } = target;
  const live = await target.writer.findRepository(plan.target);
  if (!live) throw new GitbaleError("CHANGED", `${plan.target} has gone from the forge`);
  const { description, website, topics, isArchived, details, isSameKind, hasIssues, hasPulls, hasWiki } =
    finalSettingsOf(plan, target);
  const isOriginal = plan.stage === "original";
  if (plan.settings?.isFork && !live.isFork)
    job.findings.add(
      "restored-differently",
      "fork",
      `it was a fork${plan.settings.parent ? ` of ${plan.settings.parent}` : ""}, and is a repository of its own here`,
    );
  const hasAccount = (name: string): boolean =>
    isOriginal || (plan.trustsNames && accounts.get(name) !== undefined);
  const differences = await compareProject(job, target, plan, live, {
    settings: {
      visibility: isOriginal || plan.isPublic ? plan.settings?.visibility : "private",
      defaultBranch: defaultRefOf(plan, await refsOf(plan.code))?.slice(BRANCHES.length),
      ...{ description, topics, isArchived, details },
      ...(isSameKind && { website, hasIssues, hasPulls, hasWiki }),
    },
    hasIssues: isOriginal || takesIssues(client.kind.name),
    hasAccess: isOriginal || !plan.whyNoAccess,
    isSameKind,
    isRestored: !isOriginal,
    hasAccount,
    // An earlier run may have imported the posts before their authors had accounts.
    showsAuthor: (name) => hasAccount(name) && plan.stage !== "finished" && plan.stage !== "unfinished",
    teams: async () => (plan.owner.type === "organisation" ? reading.teams(client, plan.owner.path) : []),
    creator: me.name,
  });
  return differences.filter(
    ({ name }) =>
      !plan.withheld.some((each) => `${name}, `.startsWith(`${each}, `)) &&
      !(plan.whyNoAccess && name.endsWith(", assignees")),
  );
}
