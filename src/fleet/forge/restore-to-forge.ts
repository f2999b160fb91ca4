/** Restores one repository, or all of a store, to a forge that does not have them yet. */
import type { RestoreOptions, RestoreResult } from "../../backup/restore/restore.js";
import { warnOfUnusedIdentity } from "../../backup/restore/unused-identity.js";
import { withSnapshot } from "../../backup/restore/with-snapshot.js";
import { GitbaleError, listed } from "../../base/core/errors.js";
import { Findings } from "../../base/findings/findings.js";
import { flagWith, quoted } from "../../base/findings/remedy.js";
import { Job } from "../../base/jobs/job.js";
import type { OptionsOf } from "../../base/jobs/options.js";
import { parseListen } from "../../forge/importer/import-server.js";
import { findProjects, type Project, projectAround } from "../../forge/projects/find-projects.js";
import { placeProjects } from "../../forge/projects/place-projects.js";
import { type ForgeRestore, restoreProjects } from "../../forge/restore/restore-forge.js";
import { openTarget, type Target } from "../../forge/restore/target.js";
import { withoutScheme } from "../../format/forge/settings.js";
import { parseForgeAddress } from "../../network/forges/address.js";
import { noSnapshotsError, type OpenStore, openStore } from "../../store/choose.js";
import { MARKER } from "../../store/records/marker.js";
import { StoredRepository } from "../../store/repositories/stored-repository.js";
import type { FORGE_RESTORE } from "./forge-options.js";

type Options = RestoreOptions & OptionsOf<typeof FORGE_RESTORE> & { jobs?: number; originalNames?: boolean };

/** Reads the options that need no server. The returned function then asks the forge at `url`. */
function targetAt(job: Job, url: string, options: Options): () => Promise<Target> {
  const { forgeKind, listen, dryRun } = options;
  if (options.originalNames)
    job.ignoreOption("--original-names", "on a forge, where a repository gets its recorded path");
  const address = parseForgeAddress(url, forgeKind);
  const place = listen === undefined ? undefined : parseListen(listen);
  if (place && address.kind.name !== "gitea")
    job.ignoreOption("--listen", "on a forge other than Gitea and Forgejo");
  return () => openTarget(job, address, place, Boolean(dryRun));
}

export async function restoreAllToForge(
  job: Job,
  options: Options,
  at: Date | undefined,
): Promise<ForgeRestore> {
  const connect = targetAt(job, options.destination, options);
  const open = await openStore(job, options, true);
  if (open.markerProblem) job.findings.add("damaged-store-file", MARKER, open.markerProblem);
  if (open.storedRepositories.length === 0) throw noSnapshotsError(open.store);
  const found = await findProjects(job, open, at, options.objectsOnly);
  if (found.projects.length === 0) {
    // A missing key fails every repository alike, and is said once.
    const [first] = found.failures;
    if (
      !found.hasReadAny &&
      found.failures.length > 1 &&
      found.failures.every(({ code }) => code === "REFUSED")
    )
      throw new GitbaleError(first.code, first.message);
    if (first) return { repositories: [], failures: found.failures };
    throw new GitbaleError(
      "NOT_FOUND",
      job.findings.warnings.join("\n") || `every repository of ${open.store.describe()} is retired`,
    );
  }
  const target = await connect();
  const { placed, failures } = placeProjects(found.projects, target.client, target.forge.owner);
  const gone = placed.filter(({ isGone }) => isGone).map(({ name }) => name);
  if (gone.length > 0)
    job.findings.add(
      "needs-attention",
      "deleted repositories",
      `these were deleted or hidden on the old forge, and come back as they last were, even public. To leave one out, retire it first:${listed(gone, Infinity)}`,
    );
  const restored = await restoreProjects(job, target, placed, found.projects, options.jobs);
  if (restored.repositories.length > 0 && !options.dryRun) adviseOnNextBackup(job, target, found.projects);
  return {
    repositories: restored.repositories,
    failures: [...found.failures, ...failures, ...restored.failures],
  };
}

/** Only the user can say whether the new forge replaces the old one, or is a rehearsal. */
function adviseOnNextBackup(job: Job, { client }: Target, projects: Project[]): void {
  for (const forge of new Set(projects.flatMap(({ settings }) => settings?.forge ?? [])))
    if (withoutScheme(forge) !== withoutScheme(client.base))
      job.findings.add(
        "forge-replaced",
        forge,
        `if this forge replaces ${forge}, give its first backup ${quoted(flagWith("--moved-from", forge.slice(0, -1)))}, so that the repositories keep their names in the store`,
      );
}

/** `options.destination` is the URL that the repository is to have. */
export async function restoreOneToForge(job: Job, options: Options): Promise<RestoreResult> {
  const [, owner, name] =
    /^(https?:\/\/[^/]+\/.+?)\/+([^/]+?)(?:\.git)?\/*$/i.exec(options.destination) ?? [];
  const noOwner = new GitbaleError(
    "USAGE",
    "--create takes the repository's URL on the forge, such as https://git.example.com/OWNER/NAME",
  );
  if (!name) throw noOwner;
  const connect = targetAt(job, owner, options);
  return withSnapshot(job, options, async (repository, manifest, open) => {
    warnOfUnusedIdentity(job, options, [manifest]);
    if (manifest.metadata)
      throw new GitbaleError(
        "USAGE",
        `'${repository.name}' comes back along with its repository; give --name ${quoted([manifest.metadata.of])}`,
      );
    const project = await projectAround(job, open, repository, manifest, options.objectsOnly);
    const target = await connect();
    if (target.forge.owner === "") throw noOwner;
    const placed = { ...project, target: `${target.forge.owner}/${name}`, isDisplaced: false };
    const stored = project.metadata ? await allProjects(job, repository, open) : [];
    const { repositories, failures } = await restoreProjects(job, target, [placed], stored);
    if (failures.length > 0) throw new GitbaleError(failures[0].code, failures[0].message);
    const all = new Findings();
    all.adopt(job.findings.all);
    return { ...repositories[0], ...all.reportedWithSkipped };
  });
}

/** The projects of the store that has `repository`. Their findings do not concern the restore of one. */
async function allProjects(
  parent: Job,
  { store, identities }: StoredRepository,
  open: OpenStore,
): Promise<Project[]> {
  const job = new Job(parent.childOptions());
  return job.finish(async () => {
    const found = await StoredRepository.find(store, undefined);
    const storedRepositories = found.map(({ name }) => new StoredRepository(store, name, identities));
    return (await findProjects(job, { ...open, findings: job.findings, storedRepositories }, undefined))
      .projects;
  });
}
