import { type BackupOptions, type BackupResult, checkedLfsStore } from "../backup/save/backup.js";
import { GitbaleError, toGitbaleError } from "../base/core/errors.js";
import { asSkipped, makeFinding, type Reported } from "../base/findings/findings.js";
import { absolutePath } from "../base/fs/paths.js";
import { isUrl } from "../base/fs/remote-addresses.js";
import { checkLists, Job } from "../base/jobs/job.js";
import { checkBooleans, checkOptionNames } from "../base/jobs/option-names.js";
import type { SkippedRef } from "../format/refs/ref-store.js";
import type { Store } from "../store/backends/store.js";
import { absolute, isArchive, openSharedStore } from "../store/open.js";
import { Recipients } from "../store/records/age.js";
import { ensureMarker, SHARING_FORMAT } from "../store/records/marker.js";
import { findSources, type SourceChoice, withRemotes } from "./find-repositories.js";
import type { ForgeChoice } from "./list-forges.js";
import { callRoll, completeCatalog, earlierScans } from "./roll-call.js";
import { runBackups } from "./run-backups.js";
import { type FleetOptions, portableSource, type QueueOptions } from "./workers/run-all.js";
import type { Failure } from "./workers/tasks.js";

export interface BackupManyOptions
  extends FleetOptions,
    QueueOptions,
    SourceChoice,
    ForgeChoice,
    Pick<BackupOptions, "full" | "recipients" | "identities" | "lfsStore" | "uncommitted" | "acceptMissing"> {
  /** A folder, or `s3://bucket/prefix`. */
  store: string;
  /** Only for a run of one repository. */
  name?: string;
}

export interface BackupManyResult extends Reported {
  repositories: BackupResult[];
  failures: Failure[];
  /** Repositories that an earlier scan or listing found and this one did not, unless they are retired. */
  gone: string[];
  /** Scanned folders that held repositories and now have none, and forges that were not listed in full. If there is any, the run is incomplete. */
  skipped: SkippedRef[];
}

/** Backs up many repositories. One that fails is listed in `failures`, and stops no other. */
export async function backupMany(options: BackupManyOptions): Promise<BackupManyResult> {
  checkOptionNames(options, [
    "store",
    "repositories",
    "scan",
    "list",
    "name",
    "full",
    "recipients",
    "lfsStore",
    "uncommitted",
    "acceptMissing",
    "exclude",
    "forge",
    "forgeKind",
    "noForks",
    "noArchived",
    "jobs",
    "queue",
  ]);
  checkLists(options, "repositories", "scan", "list", "exclude", "recipients", "forge");
  checkBooleans(options, ["noForks", "noArchived"]);
  checkChoice(options);
  const job = new Job(options);
  return job.finish(async () => {
    if (isArchive(job, options.store))
      throw new GitbaleError(
        typeof options.store !== "string" || /^-$|\.tar$/i.test(options.store) ? "USAGE" : "REFUSED",
        "many repositories need a folder or an S3 store; an archive holds only one",
      );
    // What would fail for every repository fails once, here.
    await Recipients.of(options.recipients);
    const lfsStore = checkedLfsStore(job.fs, options.lfsStore);
    const store = absolute(job, options.store);
    const roots = (options.scan ?? []).map((path) => absolutePath(job.fs, path));
    const hasForge = Boolean(options.forge?.length);
    let opened = roots.length > 0 || hasForge ? await openSharedStore(job, options.store) : undefined;
    // Under --name, a scan's names are not the store's.
    const earlier = opened && options.name === undefined ? await earlierScans(opened, roots) : undefined;
    const found = await job.run(
      findSources(job, options, [store, ...(lfsStore ? [lfsStore] : [])], earlier ?? new Map()),
    );
    const { failures } = found;
    const roll = hasForge
      ? await (await import("./forge-roll.js")).ForgeRoll.take(
          job,
          opened as Store,
          options,
          found.sources.length > 0,
        )
      : undefined;
    failures.push(...(roll?.failures ?? []));
    const sources = withRemotes(job, found.sources, roll?.sources ?? [], failures);
    if (options.name !== undefined && sources.length > 1)
      throw new GitbaleError("USAGE", "--name is for one repository, and there are several");
    let format = 0;
    if (sources.length > 0) {
      opened ??= await openSharedStore(job, options.store);
      format = await ensureMarker(opened, job.findings);
    }
    const isExpected =
      roll?.isExpected ||
      [...(earlier ?? [])].some(([root, names]) => !names.every(found.excludedBelow(root)));
    if (sources.length + failures.length === 0 && !isExpected)
      throw new GitbaleError("NOT_FOUND", "no repository was found to back up");
    const { full, recipients, uncommitted, acceptMissing } = options;
    const tasks = sources.map(({ name, repository, listed, gotWorkTrees }) => ({
      kind: "backup" as const,
      options: {
        store,
        repository: portableSource(job, repository, options.queue),
        ...(isUrl(job.fs, repository) && {
          listed,
          identities: options.identities?.map((path) => absolutePath(job.fs, path)),
        }),
        name: options.name ?? name,
        ...(gotWorkTrees && { gotWorkTrees }),
        full,
        recipients,
        lfsStore,
        uncommitted,
        acceptMissing,
      },
    }));
    // So that a repository keeps its name even if this run is cut short.
    await roll?.names.write();
    const run = await runBackups(job, format >= SHARING_FORMAT ? opened : undefined, tasks, sources, options);
    for (const { name, skipped } of uncommitted
      ? run.results.filter((each) => each.uncommitted === undefined)
      : []) {
      const loss = makeFinding(
        "not-saved",
        "uncommitted work",
        "the worker's gitbale is too old to save it",
        { repository: name },
      );
      skipped.push(asSkipped(loss));
      job.findings.include([loss]);
    }
    const result: BackupManyResult = {
      repositories: run.results,
      failures: [...failures, ...(roll?.withoutEmptyWikis(run.failures) ?? run.failures)],
      gone: [],
      ...job.findings.reportedWithSkipped,
    };
    try {
      const saved = run.results.map(({ name }) => name);
      if (opened && saved.length > 0) await completeCatalog(opened, saved);
      const calls = opened && earlier ? [await callRoll(job, opened, found, earlier, saved)] : [];
      await roll?.names.write(saved);
      if (roll) calls.push(await roll.call());
      result.gone = calls.flatMap(({ gone }) => gone);
      job.findings.addSkipped(
        "incomplete-listing",
        calls.flatMap(({ skipped }) => skipped),
      );
    } catch (error) {
      // What was saved must still be told.
      job.signal.throwIfAborted();
      job.findings.add("catalog-not-written", "the store's catalog", toGitbaleError(error).message);
    }
    return result;
  });
}

function checkChoice({
  scan,
  exclude,
  forge,
  forgeKind,
  noForks,
  noArchived,
  name,
}: BackupManyOptions): void {
  const refuse = (problem: string): never => {
    throw new GitbaleError("USAGE", problem);
  };
  if (forge?.length && name !== undefined) refuse("--name is for one repository, and a forge names its own");
  if (forge?.length) return;
  if (exclude?.length && !scan?.length) refuse("--exclude applies only to what --scan or --forge finds");
  if (forgeKind || noForks || noArchived)
    refuse("--forge-kind, --no-forks and --no-archived go with --forge");
}
