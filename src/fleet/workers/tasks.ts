/** A task is the work on one repository. It is plain data, so that it can be sent to another thread or machine. */

import {
  checkDrillOptions,
  type DrillOptions,
  type DrillResult,
  drillRepository,
} from "../../backup/drill/drill.js";
import { restore } from "../../backup/restore/restore.js";
import { backupTask } from "../../backup/save/backup.js";
import { type ErrorCode, toGitbaleError } from "../../base/core/errors.js";
import type { Finding } from "../../base/findings/findings.js";
import { Job, type JobOptions } from "../../base/jobs/job.js";
import { NoSnapshotThatOld, openStore } from "../../store/choose.js";
import { type ForgetOptions, type ForgetResult, forgetRepository } from "../../store/forget/forget.js";
import { checkPolicy } from "../../store/forget/retention.js";

function drill(options: DrillOptions & { name: string }): Promise<DrillResult> {
  const job = new Job(options);
  return job.finish(async () => {
    checkDrillOptions(options);
    const open = await openStore(job, options, true);
    return drillRepository(job, open, open.storedRepositories[0], options);
  });
}

function forget(options: ForgetOptions & { name: string; isStoredName?: boolean }): Promise<ForgetResult> {
  const job = new Job(options);
  return job.finish(async () => {
    checkPolicy(options);
    return forgetRepository(job, (await openStore(job, options)).storedRepositories[0], options);
  });
}

/** The code for upkeep and for metadata is loaded only when a task needs it, so that backups and drills start faster. */
const optimize: typeof import("./optimize-task.js").measuredOptimize = async (options) =>
  (await import("./optimize-task.js")).measuredOptimize(options);

const metadata: typeof import("../../forge/save/backup-metadata.js").backupMetadata = async (task) =>
  (await import("../../forge/save/backup-metadata.js")).backupMetadata(task);

const COMMANDS = { backup: backupTask, metadata, drill, forget, restore, optimize };

export type Kind = keyof typeof COMMANDS;
export type ResultOf<K extends Kind> = Awaited<ReturnType<(typeof COMMANDS)[K]>>;

export interface Task<K extends Kind = Kind> {
  kind: K;
  options: Parameters<(typeof COMMANDS)[K]>[0] & { store?: string; name: string };
}

export interface Problem {
  code: ErrorCode;
  message: string;
}

/**
 * A task's result or error. `isTooEarly` says that a restore has failed only because the repository had no snapshot yet
 * at the time that `--at` asks for.
 */
export type Outcome<K extends Kind = Kind> =
  { result: ResultOf<K> } | { error: Problem; findings?: Finding[]; isTooEarly?: boolean };

export interface Failure extends Problem {
  name: string;
}

/**
 * Runs a task, and returns any error as an outcome instead of throwing it, so that one repository's failure stops no
 * other.
 */
export async function runTask<K extends Kind>(
  { kind, options }: Task<K>,
  jobOptions: JobOptions,
): Promise<Outcome<K>> {
  try {
    const command = COMMANDS[kind] as (options: unknown) => Promise<ResultOf<K>>;
    return { result: await command({ ...options, ...jobOptions }) };
  } catch (caught) {
    const { code, message, findings } = toGitbaleError(caught);
    return { error: { code, message }, findings, isTooEarly: caught instanceof NoSnapshotThatOld };
  }
}
