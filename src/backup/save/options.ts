import type { Job, JobOptions } from "../../base/jobs/job.js";
import {
  flag,
  looseFlag,
  type OptionsOf,
  ofType,
  required,
  text,
  textList,
} from "../../base/jobs/options.js";
import type { StoreTarget } from "../../store/location.js";
import type { SharingPlan } from "./chains/chain.js";
import type { ListedOnForge } from "./remote/remote-origin.js";

/** The options that a run over many repositories hands to each backup. */
export const SNAPSHOT_OPTIONS = {
  /** Begins a new chain of bundles, and reads every file again. */
  full: looseFlag,
  /**
   * Refs to leave out, with all that only they reach: names, namespaces such as `refs/pull`, or globs. The snapshot
   * records the patterns.
   */
  omit: textList,
  /** age public keys to encrypt to. */
  recipients: textList,
  /**
   * Files of age decryption keys. A backup from a URL uses the keys to find out which objects an encrypted store has,
   * so that it fetches only new objects.
   */
  identities: ofType<readonly string[]>(),
  /** A forge's own folder of LFS files, which is searched as well as the repository's. */
  lfsStore: text,
  /** Also saves each work tree's index, its edited and untracked files, and an operation under way. */
  uncommitted: flag,
  /**
   * Accepts the loss of whatever cannot be saved now, so that the loss makes neither this snapshot nor later
   * snapshots incomplete.
   */
  acceptMissing: flag,
};

export const BACKUP_OPTIONS = {
  /** A folder, a store on a server, a `.tar` file, or a stream for such a file. */
  store: required(ofType<StoreTarget>()),
  /** A path or a URL. Default: `GIT_DIR`, else at or above the current folder. */
  repository: text,
  /** Default: the repository's folder name, or its URL's path, without `.git`. */
  name: text,
  ...SNAPSHOT_OPTIONS,
};

export interface BackupOptions extends JobOptions, OptionsOf<typeof BACKUP_OPTIONS> {}

/**
 * The options that a run over many repositories sends to one backup. The backup may run in a queue worker of another
 * gitbale release.
 */
export interface BackupTask extends BackupOptions {
  /**
   * The id of the queued job. If the queue retries the job, the retry may take over the first try's lock in the store.
   */
  task?: string;
  /**
   * Lets the backup of a fork return a list of the fork's new commits instead of taking a snapshot. See
   * `sharing/defer.ts`.
   */
  mayDefer?: boolean;
  sharing?: SharingPlan;
  listed?: ListedOnForge;
  /** The top folders of work trees that a scan has found, and that the repository itself may not know. */
  gotWorkTrees?: string[];
  linkedWorkTrees?: string[];
  /** Set if this repository takes over a name in the store that was last backed up from another path or URL. */
  replaces?: boolean;
}

/**
 * Warns of the options that have no effect. `hasUrl` and `hasLocal` say whether any source is a URL, or a path on disk.
 */
export function warnOfIdleOptions(
  job: Job,
  { identities, recipients, uncommitted }: Pick<BackupOptions, "identities" | "recipients" | "uncommitted">,
  { hasUrl, hasLocal }: { hasUrl: boolean; hasLocal: boolean },
): void {
  if (identities?.length && !recipients?.length)
    job.ignoreOption("--identity", "without --recipient, so this backup is not encrypted");
  else if (identities?.length && !hasUrl)
    job.ignoreOption("--identity", "on a backup that fetches from no URL");
  // Other backup programs encrypt with a passphrase alone, so even one from the environment gets this warning.
  if (job.passphrase.given !== undefined && !recipients?.length)
    job.ignoreOption("the passphrase", "without --recipient, so this backup is not encrypted");
  if (uncommitted && hasUrl && !hasLocal)
    job.ignoreOption("--uncommitted", "on a URL, as a server gives out only commits");
}
