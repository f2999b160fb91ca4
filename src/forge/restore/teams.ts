/** Makes an organisation's teams again, without giving anyone access to more than the backup records. */
import { Job } from "../../base/jobs/job.js";
import type { Team } from "../../format/forge/metadata.js";
import type { Project } from "../projects/find-projects.js";
import { openMetadata } from "../projects/open-project.js";
import type { Attempt } from "../shared/attempt.js";
import type { OwnerTeam } from "../shared/reader.js";
import type { Owner } from "./owners.js";
import type { Surveyed } from "./survey.js";
import type { Target } from "./target.js";

/** A record of access that is this much older than the newest backup has missed more than one night. */
const OUTDATED_AFTER_MS = 2 * 24 * 3600 * 1000;

/** When a project's collaborators and teams were read. */
export function timeOfAccess({ metadata }: Project): number {
  return metadata ? Date.parse(metadata.manifest.metadata?.accessFrom ?? metadata.manifest.time) : 0;
}

/** The time of each forge's newest backup of metadata, by `Project.forge`. */
export type NewestBackups = Map<string | undefined, number>;

export function newestBackupsOf(projects: Project[]): NewestBackups {
  const newest: NewestBackups = new Map();
  for (const { forge, metadata } of projects)
    if (metadata) newest.set(forge, Math.max(newest.get(forge) ?? 0, Date.parse(metadata.manifest.time)));
  return newest;
}

/** Whether a project's record of who has access is older than the newest backup, and so may name people who have left. */
export function isOutdated(project: Project, newest: NewestBackups): boolean {
  return (newest.get(project.forge) ?? 0) > timeOfAccess(project) + OUTDATED_AFTER_MS;
}

/** What has become of each saved team, by its name. `before` is the team as the forge had it already. */
export type RestoredTeams = Map<string, { isUsable: boolean; withheld?: string; before?: OwnerTeam }>;

/** Access that a repository lacks after a whole restore may have been taken away on purpose. */
export function reportLateGrant({ findings }: Job, subject: string): void {
  findings.add(
    "needs-attention",
    subject,
    `${subject} lacks the access that the backup records, and gets it with this restore. If it was taken away on purpose, take it away again afterwards`,
  );
}

/** `projects` are those of the owner's projects whose access may be restored. */
export async function restoreTeams(
  job: Job,
  target: Target,
  owner: Owner,
  projects: Surveyed[],
  attempt: Attempt,
): Promise<RestoredTeams> {
  const { writer, accounts, me } = target;
  const restored: RestoredTeams = new Map();
  const saved = await newestTeams(job, projects);
  if (saved.length === 0) return restored;
  const live =
    owner.exists && owner.type === "organisation"
      ? await target.reading.teams(target.client, owner.path)
      : [];
  const isRerun = projects.some(({ stage }) => stage === "finished");
  for (const team of saved) {
    const subject = `the team ${team.name} of ${owner.path}`;
    const before = live.find((each) => each.team.name.toLowerCase() === team.name.toLowerCase());
    const existing = before?.team;
    const absent = team.members.filter((name) => !existing?.members.includes(name));
    const withhold = (isUsable: boolean, withheld: string): unknown =>
      restored.set(team.name, { isUsable, withheld, before });
    if (owner.type !== "organisation") withhold(false, `${owner.path} is no organisation`);
    else if (owner.origins.length > 1)
      withhold(
        false,
        `${owner.path} gets repositories that did not have one owner on one forge, such as ${owner.origins.join(" and ")}`,
      );
    else if (existing?.members.some((name) => name !== me.name && !team.members.includes(name)))
      withhold(false, "the team here has further members");
    else if (owner.hasOthers && (!existing || absent.length > 0))
      withhold(
        existing !== undefined,
        `${absent.join(", ") || "it"} might gain access to the other repositories of ${owner.path}`,
      );
    else if (owner.sharesAll && absent.some((name) => name !== me.name))
      withhold(
        existing !== undefined,
        `every member of ${owner.path} may read all its repositories. Set its base permission to "No permission", and run the restore again`,
      );
    else {
      const isUsable =
        existing !== undefined || (await attempt(subject, () => writer.createTeam(owner.path, team)));
      restored.set(team.name, { isUsable, before });
      for (const name of isUsable ? team.members : []) {
        const account = await accounts.find(name, `a member of ${subject}`);
        if (!account || !absent.includes(name) || account.id === me.id) continue;
        const member = `${name} in ${subject}`;
        if ((await attempt(member, () => writer.addTeamMember(owner.path, team, account))) && isRerun)
          reportLateGrant(job, member);
      }
    }
  }
  return restored;
}

/** Each repository's metadata has its own copy of a team, and the newest copy counts. */
async function newestTeams(parent: Job, projects: Surveyed[]): Promise<Team[]> {
  const teams = new Map<string, Team>();
  for (const { metadata } of projects.toSorted((a, b) => timeOfAccess(a) - timeOfAccess(b))) {
    const job = new Job(parent.childOptions());
    // Metadata that cannot be read fails its own repository later.
    const own =
      metadata &&
      (await job.finish(async () => (await openMetadata(job, metadata)).saved.list("teams")).catch(() => []));
    parent.signal.throwIfAborted();
    for (const team of own ?? []) teams.set(team.name, team);
  }
  return [...teams.values()];
}
