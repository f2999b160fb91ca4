/** Finds or makes the users, organisations and groups that get the restored repositories. */
import { GitbaleError } from "../../base/core/errors.js";
import { groupBy } from "../../base/core/grouping.js";
import type { Job } from "../../base/jobs/job.js";
import { type OwnerSettings, ownerOfPath, type Visibility } from "../../format/forge/settings.js";
import { Forge } from "../../network/forges/forge.js";
import { isStagedFor, removeStaged } from "../importer/staging.js";
import { whyStrangers } from "../projects/place-projects.js";
import type { FoundOwner, NewRepository } from "../shared/writer.js";
import type { Surveyed } from "./survey.js";
import type { Target } from "./target.js";

export interface Owner extends Pick<FoundOwner, "sharesAll"> {
  path: string;
  type: NewRepository["owner"];
  visibility: Visibility;
  /** False only in a dry run, for an owner that would be made. */
  exists: boolean;
  /** The name of one repository from each owner that its repositories come from. Their people must not gain access to each other's. */
  origins: string[];
  /** Whether it has repositories that this restore has not made, to which a new member might gain access. */
  hasOthers: boolean;
}

const sameName = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();

/**
 * Prepares the owner `path` for its `projects`. `all` are the projects of every owner, since a GitLab group's members
 * also have access to its subgroups. Throws if the owner may be a stranger, or is a user who has no account here.
 */
export async function prepareOwner(
  job: Job,
  target: Target,
  path: string,
  projects: Surveyed[],
  all: Surveyed[],
): Promise<Owner> {
  const { writer, client, me, accounts } = target;
  const isNamed = target.forge.owner !== "";
  const top = path.split("/")[0];
  const family = all.filter((project) => sameName(project.target.split("/")[0], top));
  const origins = [
    ...groupBy(family, ({ forge, path }) => `${forge}${path.split("/")[0].toLowerCase()}`).values(),
  ].map(([{ name }]) => name);
  const why = projects.map((project) => whyStrangers(project, client)).find(Boolean);
  const [{ settings, path: former }] = projects.toSorted(
    (a, b) => Date.parse(b.main.manifest.time) - Date.parse(a.main.manifest.time),
  );
  const wasUser = !why && settings?.owner.type === "user" && sameName(ownerOfPath(former), path);
  const found = await writer.findOwner(path);
  const refuse = (problem: string): never => {
    throw new GitbaleError(
      "REFUSED",
      `${problem}, and would get access. If that is right, restore to ${client.base}${path}; otherwise name another owner in the URL`,
    );
  };

  if (!found && wasUser) {
    await accounts.find(path, `the owner of ${former}`);
    throw new GitbaleError(
      "NOT_FOUND",
      `its owner ${path} has no account on the forge. Make the account, and run the restore again`,
    );
  }
  if (!found) {
    const isAsRecorded = !why && origins.length === 1 && !(settings?.needsLogin && !target.needsLogin);
    const wanted: OwnerSettings = isAsRecorded && settings ? settings.owner : { visibility: "private" };
    await makeOwner(target, path, wanted);
    if (!isNamed && settings?.owner.type === undefined)
      job.findings.add(
        "restored-differently",
        path,
        `${path} becomes an organisation, as the backup does not say whether it was one or a person's account`,
      );
    const hasOthers = path !== top && (await hasOtherRepositories(job, target, top, family));
    return {
      path,
      type: "organisation",
      visibility: wanted.visibility,
      exists: !target.isDryRun,
      origins,
      hasOthers,
    };
  }
  const type = found.type === "organisation" ? "organisation" : sameName(path, me.name) ? "self" : "user";
  if (type === "user" && !isNamed && !wasUser)
    refuse(`${path} is a person's account here, who may be a stranger`);
  const isExpected = !why && settings?.owner.type !== "user";
  if (type === "organisation" && !isNamed && !isExpected && !(await writer.isMember(path, me)))
    refuse(
      `${path} is an organisation here that the token's account does not belong to. Its members may be strangers`,
    );
  return {
    path,
    type,
    visibility: found.visibility,
    sharesAll: found.sharesAll,
    exists: true,
    origins,
    hasOthers: await hasOtherRepositories(job, target, top, family),
  };
}

/** A missing parent group is made as visible as its subgroup, which is the least that GitLab allows. */
async function makeOwner(target: Target, path: string, settings: OwnerSettings): Promise<void> {
  const parent = ownerOfPath(path);
  if (parent && !(await target.writer.findOwner(parent)))
    await makeOwner(target, parent, { visibility: settings.visibility });
  if (!target.isDryRun) await target.writer.createOwner(path, settings);
}

/** Also deletes what an interrupted restore has left under a temporary name. */
async function hasOtherRepositories(
  job: Job,
  target: Target,
  owner: string,
  projects: Surveyed[],
): Promise<boolean> {
  const { client, isDryRun, writer } = target;
  if (isDryRun && !(await writer.findOwner(owner))) return false;
  const { repositories, errors } = await new Forge(job, client.kind, { base: client.base, owner }).list();
  const restored = new Set(
    projects.filter(({ stage }) => stage !== "original").map((project) => project.target.toLowerCase()),
  );
  let hasOthers = errors.length > 0;
  for (const { path, isGroup } of repositories.values()) {
    if (isGroup || restored.has(path.toLowerCase())) continue;
    if (!projects.some((project) => isStagedFor(project.target, path))) hasOthers = true;
    else if (!isDryRun) await removeStaged(client, path);
  }
  return hasOthers;
}
