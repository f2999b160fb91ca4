import { GitbaleError } from "../../base/core/errors.js";
import type { Reported, Skipped } from "../../base/findings/findings.js";
import { isUrl } from "../../base/fs/remote-addresses.js";
import { Job } from "../../base/jobs/job.js";
import { checkOptions } from "../../base/jobs/options.js";
import { checkRecipients } from "../../store/keys/key-files.js";
import { StoreLocation } from "../../store/location.js";
import { openOrCreate } from "../../store/open.js";
import { Recipients } from "../../store/records/age.js";
import { ANY_STORE_BUT_AN_ARCHIVE } from "../../store/registry.js";
import { rememberStore, warnIfVanished } from "../../store/used-stores.js";
import { untilRefsHold } from "../../transfer/remote/changing-refs.js";
import { findSource } from "./1-open-source.js";
import type { TakenSnapshot } from "./5-commit.js";
import { type BeginSnapshot, intoArchive, intoStore } from "./destination.js";
import { BACKUP_OPTIONS, type BackupOptions, type BackupTask, warnOfIdleOptions } from "./options.js";
import { type Deferred, deferIfFork } from "./sharing/defer.js";
import { checkPatterns, noteIdlePatterns } from "./source/omitted-refs.js";
import type { Source } from "./source/source.js";
import { type Defer, takeSnapshot } from "./take-snapshot.js";

interface BackupReport extends Reported {
  /** What could not be saved, and has not been accepted. */
  skipped: Skipped[];
  repository: string;
  seconds: number;
}

export interface BackupResult extends TakenSnapshot, BackupReport {}

/** Takes a verified snapshot of a repository. */
export function backup(options: BackupOptions): Promise<BackupResult> {
  return runBackup<never>(options, { isAlone: true });
}

/** Takes one backup of a run over many repositories. Warnings that concern the whole run are left to the caller. */
export async function backupTask(task: BackupTask): Promise<BackupResult | Deferred> {
  const outcome = await runBackup(task, { isAlone: false, defer: task.mayDefer ? deferIfFork : undefined });
  // A run over many repositories postpones the backups of forks to a second pass. A postponed backup returns no
  // findings, as the second pass reports them.
  return "deferred" in outcome ? { name: outcome.name, deferred: outcome.deferred } : outcome;
}

async function runBackup<D extends Deferred>(
  options: BackupTask,
  { isAlone, defer }: { isAlone: boolean; defer?: Defer<D> },
): Promise<(TakenSnapshot | D) & BackupReport> {
  checkOptions(options, BACKUP_OPTIONS);
  checkPatterns(options.omit);
  const start = performance.now();
  const job = new Job(options);
  return job.finish(async () => {
    const hasUrl = isUrl(job.fs, options.repository);
    const found = findSource(job, options);
    const name = options.name ?? found.name;
    job.findings.setRepository(name);
    const recipients = await Recipients.of(options.recipients);
    for (const doubt of recipients?.doubts() ?? []) job.findings.add("doubtful-key", "--recipient", doubt);
    const location = new StoreLocation(job.fs, options.store);
    if (options.acceptMissing && location.isArchive)
      throw new GitbaleError("USAGE", `only ${ANY_STORE_BUT_AN_ARCHIVE} can remember what is missing`);
    if (isAlone) warnOfIdleOptions(job, options, { hasUrl, hasLocal: !hasUrl });
    if ("dryRun" in options && options.dryRun)
      job.findings.add("option-ignored", "dryRun", "this backup is a real one; only backupMany takes dryRun");

    // A server that cannot be reached must fail the backup before a store is made.
    const read = await found.open();
    const readSource = async (): Promise<Source> => {
      const source = await read();
      if (isAlone) noteIdlePatterns(options.omit, source.findings.all, job.findings);
      return source;
    };
    // A run over many repositories may postpone a fork's backup to a second pass. A backup from a URL is never
    // postponed, as its objects would be fetched twice.
    const take = (begin: BeginSnapshot): Promise<TakenSnapshot | D> =>
      untilRefsHold(() => takeSnapshot(job, readSource, begin, options, hasUrl ? undefined : defer));
    const target = { name, origin: found.origin, recipients, task: options.task };
    const store = location.isArchive ? undefined : await openOrCreate(job, location);
    if (store && isAlone) {
      await checkRecipients(store, recipients, job.findings);
      await warnIfVanished(job, store);
    }
    const snapshot = await (store
      ? intoStore(job, store, target, take)
      : intoArchive(job, location, target, take));
    if (store && isAlone && "id" in snapshot) await rememberStore(job, store, snapshot);
    return {
      ...snapshot,
      repository: found.label,
      seconds: (performance.now() - start) / 1000,
      ...job.findings.reportedWithSkipped,
    };
  });
}
