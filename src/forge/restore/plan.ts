/** Decides how much access a restored repository gets. The rule is that nobody gains any. */
import { localTime } from "../../base/core/format.js";
import { VISIBILITIES } from "../../format/forge/settings.js";
import type { Addition } from "../importer/people-gaps.js";
import { whyStrangers } from "../projects/place-projects.js";
import type { Owner } from "./owners.js";
import type { Surveyed } from "./survey.js";
import type { Target } from "./target.js";
import { isOutdated, type NewestBackups, type RestoredTeams, timeOfAccess } from "./teams.js";

export interface Plan extends Surveyed {
  owner: Owner;
  teams: RestoredTeams;
  /** Whether a user name on this forge means the same person as in the backup. */
  trustsNames: boolean;
  /** Why nobody is given access, or `undefined` if the recorded access is restored. */
  whyNoAccess: string | undefined;
  /** Why the repository stays private although it was not. */
  whyPrivate: string | undefined;
  isPublic: boolean;
  /** The plan of the repository that this one is a fork of, if that is restored too. */
  parent?: Plan;
  /** Set once the repository has been filled. */
  isFilled?: boolean;
  /** The changes that the forge takes only when the repository is public. */
  oncePublic?: Addition[];
  /** The teams, collaborators and assignees that did not get their access, as a comparison names them. The restore adds to this list as it goes. */
  withheld: string[];
}

export function whyNoAccessTo(
  project: Surveyed,
  { client }: Target,
  newest: NewestBackups,
): string | undefined {
  const why = whyStrangers(project, client);
  if (why) return `${why}, where the same user name may be a stranger`;
  return project.metadata && isOutdated(project, newest)
    ? `its record of ${localTime(new Date(timeOfAccess(project)).toISOString())} is older than the forge's newest backup, and may name people who have left`
    : undefined;
}

export function planFor(
  project: Surveyed,
  target: Target,
  owner: Owner,
  teams: RestoredTeams,
  newest: NewestBackups,
): Plan {
  const wasPrivate = (project.settings?.visibility ?? "private") === "private";
  const whyPrivate =
    wasPrivate || isAsPublicAsBefore(project, target, owner)
      ? undefined
      : whyNotPublic(project, target, owner);
  return {
    ...project,
    owner,
    teams,
    trustsNames: whyStrangers(project, target.client) === undefined,
    whyNoAccess: whyNoAccessTo(project, target, newest),
    whyPrivate,
    isPublic: !wasPrivate && whyPrivate === undefined,
    withheld: [],
  };
}

/** Whether an earlier restore or a person has published a finished repository already, to no wider an audience than it had. */
function isAsPublicAsBefore({ hasAllRefs, live, settings }: Surveyed, target: Target, owner: Owner): boolean {
  if (!hasAllRefs || !settings || live?.visibility !== settings.visibility) return false;
  const isWider = VISIBILITIES.indexOf(owner.visibility) > VISIBILITIES.indexOf(settings.owner.visibility);
  return !isWider && !(settings.needsLogin && !target.needsLogin);
}

function whyNotPublic(project: Surveyed, target: Target, owner: Owner): string | undefined {
  const { settings } = project;
  const why = whyStrangers(project, target.client);
  if (why || !settings) return why;
  if (settings.visibility !== "public") return "this forge may have other accounts than the old one";
  if (project.isDisplaced) return "another repository has taken its path since";
  if (settings.needsLogin && !target.needsLogin)
    return "the old forge showed nothing without a login, and this one may";
  // A repository that is not private is visible to whoever may see its owner.
  const isSameAudience =
    owner.visibility === settings.owner.visibility &&
    (owner.visibility === "public" || !(owner.origins.length > 1 || owner.hasOthers));
  return isSameAudience ? undefined : `other people may see its owner ${owner.path} here`;
}
