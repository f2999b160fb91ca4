/** Gives a repository its collaborators and teams again, or lists what is withheld. */
import { listed } from "../../base/core/errors.js";
import { oneLine } from "../../base/core/format.js";
import type { Job } from "../../base/jobs/job.js";
import type { Account, Grantees } from "../shared/writer.js";
import type { RepositoryToFill } from "./add-records.js";
import type { Plan } from "./plan.js";
import type { Target } from "./target.js";
import { reportLateGrant } from "./teams.js";

/** Returns who has access afterwards. `filling.reader` is absent in a dry run, if the repository is. */
export async function giveAccess(
  job: Job,
  { accounts, me }: Target,
  plan: Plan,
  {
    path,
    writer,
    reader,
    metadata,
    attempt,
  }: Omit<RepositoryToFill, "reader"> & Partial<Pick<RepositoryToFill, "reader">>,
): Promise<Grantees> {
  const collaborators = metadata.saved.list("collaborators") ?? [];
  const teams = metadata.saved.list("teams") ?? [];
  const grantees = { users: new Set([me.name]), teams: new Set<string>() };
  if (plan.whyNoAccess) {
    const all = [
      ...collaborators.map(({ name, permission }) => `${name} (${permission})`),
      ...teams.map(
        ({ name, permission, members }) =>
          `the team ${name} (${permission}): ${members.join(", ") || "no members"}`,
      ),
    ];
    if (all.length > 0)
      job.findings.add(
        "access-withheld",
        "collaborators and teams",
        `nobody is given access, as ${plan.whyNoAccess}. These had access:${listed(all.map(oneLine), Infinity)}`,
      );
    // The token's account may be a stranger to a rule that names its user name.
    return { users: new Set(), teams: new Set() };
  }

  const grant = async (subject: string, change: () => Promise<void>): Promise<boolean> => {
    const isGranted = await attempt(subject, change);
    if (isGranted && plan.stage === "finished") reportLateGrant(job, subject);
    return isGranted;
  };
  if (plan.owner.type === "user") grantees.users.add(plan.owner.path);
  const present = new Set(
    collaborators.length > 0 ? (await reader?.collaborators())?.map(({ name }) => name) : [],
  );
  for (const collaborator of collaborators) {
    const { name, permission, isGroup } = collaborator;
    if (isGroup) {
      job.findings.add(
        "access-withheld",
        name,
        `it was shared with ${name} (${permission}), which may have other members here`,
      );
      plan.withheld.push(`collaborator ${name}`);
      continue;
    }
    const account = await accounts.find(name, `a collaborator on ${plan.path}`);
    const add = (): Promise<void> => writer.addCollaborator(path, collaborator, account as Account);
    if (account && (present.has(name) || (await grant(`the collaborator ${name}`, add))))
      grantees.users.add(name);
  }
  for (const team of teams) {
    const { isUsable, withheld, before } = plan.teams.get(team.name) ?? { isUsable: false };
    if (withheld) {
      job.findings.add(
        "access-withheld",
        `team ${team.name}`,
        `the team ${team.name} (${team.members.join(", ")}) is not restored as it was, as ${withheld}`,
      );
      plan.withheld.push(`team ${team.name}`);
    }
    const hasIt = team.includesAll || before?.permissionOn(path) === team.permission;
    const add = (): Promise<void> => writer.addTeamRepository(plan.owner.path, team, path);
    if (!isUsable || !(hasIt || (await grant(`the team ${team.name}`, add)))) continue;
    grantees.teams.add(team.name);
    for (const name of team.members) if (await accounts.find(name)) grantees.users.add(name);
  }
  return grantees;
}
