import { type BackupOptions, type BackupResult, checkedLfsStore } from "../backup/save/backup.js";
import { GitbaleError } from "../base/core/errors.js";
import { checkLists, Job } from "../base/jobs/job.js";
import { checkOptionNames } from "../base/jobs/option-names.js";
import { absolute, isArchive, openSharedStore } from "../store/open.js";
import { Recipients } from "../store/records/age.js";
import { ensureMarker } from "../store/records/marker.js";
import { findSources, type SourceChoice } from "./find-repositories.js";
import { type FleetOptions, type QueueOptions, runAll } from "./workers/run-all.js";
import type { Failure } from "./workers/tasks.js";

export interface BackupManyOptions
  extends FleetOptions,
    QueueOptions,
    SourceChoice,
    Pick<BackupOptions, "full" | "recipients" | "lfsStore" | "uncommitted"> {
  /** A folder, or `s3://bucket/prefix`. */
  store: string;
  /** Only for a run of one repository. */
  name?: string;
}

export interface BackupManyResult {
  repositories: BackupResult[];
  failures: Failure[];
  warnings: string[];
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
    "jobs",
    "queue",
  ]);
  checkLists(options, "repositories", "scan", "list", "recipients");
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
    const { sources, failures } = await job.run(findSources(job, options));
    if (sources.length + failures.length === 0)
      throw new GitbaleError("NOT_FOUND", "no repository was found to back up");
    if (options.name !== undefined && sources.length > 1)
      throw new GitbaleError("USAGE", "--name is for one repository, and there are several");
    if (sources.length > 0)
      await ensureMarker(await openSharedStore(job, options.store), (message) => job.warn(message));
    const { full, recipients, uncommitted } = options;
    const store = absolute(job, options.store);
    const tasks = sources.map(({ name, repository }) => ({
      kind: "backup" as const,
      options: { store, repository, name: options.name ?? name, full, recipients, lfsStore, uncommitted },
    }));
    const run = await runAll(job, tasks, options);
    for (const result of uncommitted ? run.results.filter((each) => !each.uncommitted) : [])
      result.skipped.push({ name: "uncommitted work", reason: "the worker's gitbale is too old to save it" });
    return { repositories: run.results, failures: [...failures, ...run.failures], warnings: job.warnings };
  });
}
