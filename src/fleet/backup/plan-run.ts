/** Finds and names all the repositories of a run. It writes nothing. */
import { GitbaleError } from "../../base/core/errors.js";
import { absolutePath } from "../../base/fs/paths.js";
import { isUrl } from "../../base/fs/remote-addresses.js";
import type { Job } from "../../base/jobs/job.js";
import type { Store } from "../../store/backends/store.js";
import { Catalog, type ScanRecord } from "../../store/repositories/catalog.js";
import {
  type FoundSources,
  findSources,
  type NamedSource,
  namesExcludedBy,
  withRemotes,
} from "../discover/find-repositories.js";
import type { Scan } from "../discover/scan-records.js";
import type { ForgeSources } from "../forge/forge-sources.js";
import { excludedFrom } from "../forge/wanted.js";
import { type LocalNames, nameLocalRepositories } from "../names/local-names.js";
import type { Naming, Superseded } from "../names/naming.js";
import type { Failure } from "../workers/tasks.js";
import { backupCommand } from "./backup-command.js";
import type { BackupManyOptions } from "./backup-many.js";

export interface RunPlan {
  sources: NamedSource[];
  failures: Failure[];
  scans: Scan[];
  /** The folder that `--moved-from` names, with the record of its earlier scans. */
  movedScan: Pick<Scan, "root" | "earlier"> | undefined;
  forges: ForgeSources | undefined;
  superseded: Superseded[];
}

/**
 * Finds the repositories that the options select, and gives each its name in the store. A scan does not enter the
 * `skipped` folders.
 */
export async function planRun(
  job: Job,
  store: Store,
  options: BackupManyOptions,
  skipped: string[],
): Promise<RunPlan> {
  const { fs } = job;
  const { name, exclude = [], movedFrom } = options;
  const formerFolder =
    movedFrom === undefined || isUrl(fs, movedFrom) ? undefined : absolutePath(fs, movedFrom);
  const naming: Naming = {
    job,
    store,
    movedFrom: undefined,
    commandIfMovedFrom: (place) => backupCommand(fs, { ...options, acceptMissing: false, movedFrom: place }),
  };
  // With --name, the scan is neither recorded nor compared with earlier scans. A scan's record lists repositories by
  // the names that the scan gives them, and --name overrides those.
  const roots =
    name === undefined ? [...new Set((options.scan ?? []).map((path) => absolutePath(fs, path)))] : [];
  if (formerFolder !== undefined && roots.includes(formerFolder))
    throw new GitbaleError("USAGE", "--moved-from names a folder that this run still scans");
  const records = new Map<string, ScanRecord>();
  for (const root of [...roots, ...(formerFolder ? [formerFolder] : [])])
    records.set(root, await new Catalog(store).scanOf(root, job.findings));
  const earlier = new Map([...records].map(([root, { names }]) => [root, new Set(names)]));
  const found = await job.run(findSources(job, options, skipped, earlier));
  const local: LocalNames =
    name === undefined
      ? await nameLocalRepositories(
          { ...naming, movedFrom: formerFolder, earlier, checksAll: options.dryRun === true },
          found.local,
        )
      : {
          names: new Map(found.local.map((each) => [each, each.repository])),
          moved: new Set(),
          superseded: [],
          failures: [],
        };
  const failures = [...found.failures, ...local.failures];
  // Only a dry run checks here whether --name belongs to another repository. A real backup makes that check itself.
  if (name !== undefined && options.dryRun && found.local.length === 1) {
    const typed = { ...found.local[0], wanted: name, root: undefined };
    const checked = await nameLocalRepositories({ ...naming, earlier, checksAll: true }, [typed]);
    failures.push(...checked.failures);
    if (checked.failures.length > 0) local.names.clear();
  }
  const onDisk = found.local.flatMap((each): NamedSource[] => {
    const { repository, gotWorkTrees, linkedWorkTrees } = each;
    const given = local.names.get(each);
    return given === undefined
      ? []
      : [
          {
            name: given,
            repository,
            gotWorkTrees,
            linkedWorkTrees,
            replaces: local.moved.has(given) || undefined,
          },
        ];
  });
  const named = withRemotes(job, onDisk, found.remotes, failures);
  const forges = options.forge?.length
    ? await (await import("../forge/forge-sources.js")).findForgeSources(
        { ...naming, movedFrom: formerFolder ? undefined : movedFrom },
        options,
        named.length > 0,
      )
    : undefined;
  failures.push(...(forges?.failures ?? []));
  const sources = withRemotes(job, named, forges?.sources ?? [], failures);
  if (name !== undefined && sources.length > 1)
    throw new GitbaleError("USAGE", "--name is for one repository, and there are several");
  // Warn if --moved-from had no effect. If the folder that it names used to have repositories, the flag has an effect
  // even when none of them has moved: the run reports them as gone.
  const leftThere = formerFolder === undefined ? 0 : (earlier.get(formerFolder)?.size ?? 0);
  if (movedFrom !== undefined && local.moved.size + leftThere + (forges?.names.movedCount ?? 0) === 0)
    job.findings.add(
      "option-ignored",
      "--moved-from",
      `--moved-from has no effect, as no repository of this run was last saved from ${movedFrom}; it is needed only once`,
    );
  noteIdleGlobs(job, exclude, found, forges);
  return {
    sources: sources.map((source) => ({ ...source, name: name ?? source.name })),
    failures,
    scans: roots.map((root) => ({
      root,
      earlier: records.get(root) as ScanRecord,
      found: new Map([
        ...(found.unreadable.get(root) ?? []),
        ...found.local
          .filter((each) => each.roots.has(root))
          .map((each) => [local.names.get(each) ?? each.wanted, each.repository] as const),
      ]),
      isExcluded: namesExcludedBy(exclude, [root]),
    })),
    movedScan: formerFolder
      ? { root: formerFolder, earlier: records.get(formerFolder) as ScanRecord }
      : undefined,
    forges,
    superseded: [...local.superseded, ...(forges?.names.superseded ?? [])],
  };
}

/**
 * Adds a note for each `--exclude` glob that matches nothing. This is not a warning, as a glob may be meant for future
 * repositories.
 */
function noteIdleGlobs(
  job: Job,
  globs: readonly string[],
  { matchedGlobs }: FoundSources,
  forges: ForgeSources | undefined,
): void {
  const matchesOnForge = (glob: string): boolean =>
    (forges?.owners ?? []).some((owner) => {
      const isExcluded = excludedFrom(owner, [glob]);
      return [...owner.listing.repositories.values()].some(({ path }) => isExcluded(`${path}.wiki`));
    });
  for (const glob of globs.filter((each) => !matchedGlobs.has(each) && !matchesOnForge(each)))
    job.findings.add("nothing-matched", "--exclude", `--exclude ${glob} matches nothing`, { id: glob });
}
