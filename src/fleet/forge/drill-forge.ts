/** Compares a store with a whole forge, or with one owner on it, for `drill --against`. */
import { GitbaleError } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import { Job } from "../../base/jobs/job.js";
import { compareProject } from "../../forge/compare/compare-project.js";
import type { Difference } from "../../forge/compare/differences.js";
import type { Expectation } from "../../forge/compare/expectation.js";
import { readingOf } from "../../forge/kinds.js";
import { failureOf, findProjects, type Project, projectAround } from "../../forge/projects/find-projects.js";
import { placeProjects } from "../../forge/projects/place-projects.js";
import { takesIssues } from "../../forge/projects/translation.js";
import type { OwnerTeam, Reading } from "../../forge/shared/reader.js";
import { ownerOfPath, withoutScheme } from "../../format/forge/settings.js";
import type { Forge } from "../../network/forges/forge.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { chooseSnapshot, type OpenStore } from "../../store/choose.js";
import type { Failure } from "../workers/tasks.js";
import { type ForgeChoice, listOwners } from "./list-forges.js";

export interface ForgeComparison {
  /** By the name of each repository in the store that was compared. */
  differences: Map<string, Difference[]>;
  failures: Failure[];
}

interface Choice extends Pick<ForgeChoice, "forgeKind"> {
  against: string;
  name?: string;
  snapshot?: string;
}

/** A repository that the forge has and the store lacks becomes a finding, unless `choice` picks one repository. */
export async function compareWithForge(job: Job, open: OpenStore, choice: Choice): Promise<ForgeComparison> {
  const { owners, skipped } = await listOwners(
    job,
    { forge: [choice.against], forgeKind: choice.forgeKind },
    [],
    false,
  );
  const problems = [
    ...skipped.map(({ reason }) => reason),
    ...owners.flatMap(({ listing }) => listing.errors),
  ];
  if (problems.length > 0)
    throw new GitbaleError("IO", `the forge's listing is incomplete: ${problems.join("; ")}`);
  if (owners.length === 0)
    throw new GitbaleError("NOT_FOUND", `${choice.against} shows the token no repository`);
  const [{ forge, isOneOfAll }] = owners;
  const owner = isOneOfAll ? "" : forge.owner;
  const live = owners
    .flatMap(({ listing }) => [...listing.repositories.values()])
    .filter(({ isGroup }) => !isGroup);

  const isOne = choice.name !== undefined || choice.snapshot !== undefined;
  // The drill itself has reported the snapshots that cannot be read, and what is left out of a restore does not matter.
  const quiet = new Job(job.childOptions());
  const all = await quiet.finish(async () =>
    isOne
      ? [await projectAround(quiet, open, ...(await chooseSnapshot(open, choice)))]
      : (await findProjects(quiet, open, undefined)).projects,
  );
  const { placed } = placeProjects(
    belongingTo(all, forge, owner),
    forge.client,
    isOneOfAll || all.some((each) => isBelow(each, owner)) ? "" : owner,
  );
  const byPath = new Map(live.map((repository) => [repository.path.toLowerCase(), repository]));
  const byRecord = new Map(live.map((repository) => [`${repository.id} ${repository.created}`, repository]));
  const unmatched = new Set(live);
  const reading = await readingOf(forge.client);
  const teams = new Map<string, Promise<OwnerTeam[]>>();
  const result: ForgeComparison = { differences: new Map(), failures: [] };
  for (const project of placed) {
    const { name, settings, target } = project;
    const renamed =
      settings?.created === undefined ? undefined : byRecord.get(`${settings.id} ${settings.created}`);
    const repository = renamed ?? byPath.get(target.toLowerCase());
    const isMoved = repository?.path.toLowerCase() !== target.toLowerCase();
    const differences: Difference[] = isMoved
      ? [{ name: "path", snapshot: project.path, live: repository?.path ?? null }]
      : [];
    result.differences.set(name, differences);
    if (!repository) continue;
    unmatched.delete(repository);
    const child = new Job(job.childOptions());
    const expected = expectationOf(project, repository, forge, reading, teams);
    await child
      .finish(() => compareProject(child, { forge, reading }, project, repository, expected))
      .then(
        (found) => result.differences.set(name, differences.concat(found)),
        (error) => result.failures.push(failureOf(job, name, error)),
      );
  }
  const without = placed.filter(({ metadata }) => !metadata).length;
  if (without > 0)
    job.findings.add(
      "left-out",
      "issues and releases",
      `the store has no issues, releases and access rules of ${counted(without, "repository", "repositories")}, so those are not compared; \`backup --metadata\` saves them`,
    );
  for (const { path } of isOne ? [] : unmatched)
    job.findings.add(
      "not-backed-up",
      path,
      "the forge has this repository, and the store has no backup of it",
    );
  return result;
}

function isBelow({ path }: Project, owner: string): boolean {
  return path.toLowerCase().startsWith(`${owner.toLowerCase()}/`);
}

/**
 * A store may hold other forges and other owners too. If none of its projects come from this forge or owner, the forge
 * is taken for one that the whole store was restored to.
 */
function belongingTo(all: Project[], { base }: Forge, owner: string): Project[] {
  const ifAny = (projects: Project[], test: (project: Project) => boolean): Project[] =>
    projects.some(test) ? projects.filter(test) : projects;
  const own = ifAny(all, ({ settings }) => withoutScheme(settings?.forge ?? "") === withoutScheme(base));
  return ifAny(own, (project) => isBelow(project, owner));
}

/** On another kind of forge than its own, a project is expected as a restore leaves it there. */
function expectationOf(
  { settings }: Project,
  live: ForgeRepository,
  { client }: Forge,
  reading: Reading,
  teams: Map<string, Promise<OwnerTeam[]>>,
): Expectation {
  const isSameKind = settings?.kind === client.kind.name;
  const { description, topics, isArchived, defaultBranch } = settings ?? {};
  const owner = ownerOfPath(live.path);
  return {
    settings: isSameKind
      ? { ...settings, website: settings.website ?? "", parent: live.parent && settings.parent }
      : { description, topics, isArchived, defaultBranch },
    hasIssues: isSameKind || takesIssues(client.kind.name),
    hasAccess: isSameKind,
    isSameKind,
    isRestored: !isSameKind,
    hasAccount: () => isSameKind,
    showsAuthor: () => isSameKind,
    async teams() {
      if (settings?.owner.type === "user") return [];
      if (!teams.has(owner)) teams.set(owner, reading.teams(client, owner));
      return teams.get(owner) as Promise<OwnerTeam[]>;
    },
  };
}
