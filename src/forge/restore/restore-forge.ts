import type { RestoreResult } from "../../backup/restore/restore.js";
import { GitbaleError } from "../../base/core/errors.js";
import { oneLine } from "../../base/core/format.js";
import { groupBy } from "../../base/core/grouping.js";
import { Findings } from "../../base/findings/findings.js";
import { Job } from "../../base/jobs/job.js";
import { ownerOfPath, VISIBILITIES } from "../../format/forge/settings.js";
import { mapAtOnce } from "../../store/backends/store.js";
import type { Difference } from "../compare/differences.js";
import { failureOf, type Project, type ProjectFailure } from "../projects/find-projects.js";
import type { Placed } from "../projects/place-projects.js";
import { attemptsFor } from "../shared/attempt.js";
import { type Filled, fillRepository } from "./fill-repository.js";
import { finishRepository, readBack } from "./finish-repository.js";
import { prepareOwner } from "./owners.js";
import { type Plan, planFor, whyNoAccessTo } from "./plan.js";
import { type Surveyed, survey } from "./survey.js";
import type { Target } from "./target.js";
import { newestBackupsOf, restoreTeams } from "./teams.js";

export interface ForgeRestore {
  repositories: RestoreResult[];
  failures: ProjectFailure[];
}

/**
 * Restores projects to their places on a forge, `jobs` at once. One project's failure stops no other. `stored` are all
 * projects of the store, which show whose records are outdated.
 */
export async function restoreProjects(
  job: Job,
  target: Target,
  placed: Placed[],
  stored: Project[],
  jobs = 1,
): Promise<ForgeRestore> {
  const run = new Run(job, target);
  const surveyed: Surveyed[] = [];
  job.startPhase("Reading the forge", placed.length);
  for (const project of placed) {
    await run.step(project, async (child) => surveyed.push(await survey(child, target, project)));
    job.done++;
  }
  const plans = await planAll(job, target, surveyed, stored, run);
  await mapAtOnce(jobs, familiesOf(plans), (family) => run.restore(family));
  target.accounts.report(job.findings);
  const byName = (a: { name: string }, b: { name: string }): number => (a.name < b.name ? -1 : 1);
  return { repositories: run.results.sort(byName), failures: run.failures.sort(byName) };
}

/** Prepares the owners and their teams. The most visible go first, since a GitLab group must be as visible as its subgroups. */
async function planAll(
  job: Job,
  target: Target,
  all: Surveyed[],
  stored: Project[],
  run: Run,
): Promise<Plan[]> {
  const rank = ([{ settings }]: Surveyed[]): number =>
    VISIBILITIES.indexOf(settings?.owner.visibility ?? "private");
  const byOwner = [...groupBy(all, (project) => ownerOfPath(project.target).toLowerCase()).values()];
  const newest = newestBackupsOf(stored);
  const plans: Plan[] = [];
  for (const projects of byOwner.sort(
    (a, b) => rank(b) - rank(a) || a[0].target.split("/").length - b[0].target.split("/").length,
  )) {
    try {
      const owner = await prepareOwner(job, target, ownerOfPath(projects[0].target), projects, all);
      const trusted = projects.filter(
        (project) => project.stage !== "original" && !whyNoAccessTo(project, target, newest),
      );
      const teams = await restoreTeams(job, target, owner, trusted, attemptsFor(job, target.isDryRun));
      plans.push(...projects.map((project) => planFor(project, target, owner, teams, newest)));
    } catch (error) {
      run.failures.push(...projects.map(({ name }) => failureOf(job, name, error)));
    }
  }
  return plans;
}

/** Groups each repository with its forks, and their forks. A parent comes before its forks. */
function familiesOf(plans: Plan[]): Plan[][] {
  const placeOf = ({ settings }: Plan, path: string | undefined): string =>
    `${settings?.forge}${path?.toLowerCase()}`;
  const byPlace = new Map(
    plans.filter(({ isDisplaced }) => !isDisplaced).map((plan) => [placeOf(plan, plan.path), plan]),
  );
  const ancestorsOf = (plan: Plan): Plan[] => (plan.parent ? [...ancestorsOf(plan.parent), plan.parent] : []);
  for (const plan of plans) {
    const parent =
      plan.settings?.parent === undefined ? undefined : byPlace.get(placeOf(plan, plan.settings.parent));
    if (parent && parent !== plan && !ancestorsOf(parent).includes(plan)) plan.parent = parent;
  }
  const families = groupBy(plans, (plan) => ancestorsOf(plan)[0] ?? plan);
  return [...families.values()].map((family) =>
    family.sort((a, b) => ancestorsOf(a).length - ancestorsOf(b).length),
  );
}

/** The results, failures and findings of one restore. */
class Run {
  readonly results: RestoreResult[] = [];
  readonly failures: ProjectFailure[] = [];
  readonly #job: Job;
  readonly #target: Target;
  readonly #findings = new Map<string, Findings>();

  constructor(job: Job, target: Target) {
    this.#job = job;
    this.#target = target;
  }

  /** Runs one step for a project as a job of its own, whose temporary files then go. Returns `undefined` if it fails. */
  async step<T>({ name }: Placed, action: (job: Job) => Promise<T>): Promise<T | undefined> {
    const job = new Job(this.#job.childOptions());
    const findings = this.#findings.get(name) ?? new Findings();
    this.#findings.set(name, findings);
    job.findings.setRepository(name);
    try {
      return await job.finish(() => action(job));
    } catch (error) {
      this.failures.push(failureOf(this.#job, name, error));
      return undefined;
    } finally {
      findings.adopt(job.findings.all);
      this.#job.findings.include(job.findings.all);
    }
  }

  /** Forks are finished before their parent, since making a parent public makes its forks public on Gitea. */
  async restore(family: Plan[]): Promise<void> {
    const target = this.#target;
    const filled = new Map<Plan, Filled>();
    for (const plan of family) {
      const counts = await this.step(plan, (job) => fillRepository(job, target, plan));
      if (counts) filled.set(plan, counts);
      plan.isFilled = counts !== undefined && plan.stage !== "original";
    }
    for (const plan of [...filled.keys()].reverse())
      if (!(await this.step(plan, (job) => finishRepository(job, target, plan).then(() => true))))
        filled.delete(plan);
    for (const [plan, counts] of filled) {
      const differences = target.isDryRun ? [] : await this.step(plan, (job) => this.#compare(job, plan));
      if (differences) this.results.push(this.#resultOf(plan, counts, differences));
    }
  }

  async #compare(job: Job, plan: Plan): Promise<Difference[]> {
    const differences = await readBack(job, this.#target, plan).catch((error) => {
      if (error instanceof GitbaleError)
        error.message = `it is restored, but could not be read back: ${error.message}`;
      throw error;
    });
    for (const { name, snapshot, live } of differences)
      job.findings.add(
        "forge-differs",
        oneLine(name),
        oneLine(`${snapshot ?? "absent"} in the snapshot, ${live ?? "absent"} on the forge`),
      );
    return differences;
  }

  #resultOf(
    plan: Plan,
    { issues, pulls, releases, ...counts }: Filled,
    differences: Difference[],
  ): RestoreResult {
    const { id, time } = plan.main.manifest;
    const { client, isDryRun } = this.#target;
    const wasThere = plan.stage === "finished" || plan.stage === "original";
    return {
      id,
      name: plan.name,
      time,
      destination: client.base + plan.target,
      dryRun: isDryRun,
      bare: true,
      ...counts,
      files: 0,
      uncommitted: false,
      forge: { wasThere, wiki: plan.wiki !== undefined, issues, pulls, releases, differences },
      ...(this.#findings.get(plan.name) as Findings).reportedWithSkipped,
    };
  }
}
