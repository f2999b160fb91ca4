import { GitbaleError } from "../../base/core/errors.js";
import type { Reported, Skipped } from "../../base/findings/findings.js";
import { type FileSystem, statusOf } from "../../base/fs/file-system.js";
import { absolutePath, liesInside } from "../../base/fs/paths.js";
import { isUrl } from "../../base/fs/remote-addresses.js";
import { checkLists, Job, type JobOptions } from "../../base/jobs/job.js";
import { checkBooleans, checkOptionNames } from "../../base/jobs/option-names.js";
import { withoutSecrets } from "../../network/settings/remote-url.js";
import { findRepository, type RepositoryPaths } from "../../repository/gitdir/discovery.js";
import { ANY_STORE_BUT_AN_ARCHIVE } from "../../store/backends/registry.js";
import { TarSink } from "../../store/backends/tar-store.js";
import { StoreLocation, type StoreTarget } from "../../store/location.js";
import { createArchive, openOrCreate } from "../../store/open.js";
import { Recipients } from "../../store/records/age.js";
import { ARCHIVE_FORMAT } from "../../store/records/formats.js";
import { ensureMarker } from "../../store/records/marker.js";
import { RepositoryLock } from "../../store/repositories/repository-lock.js";
import { StoredRepository } from "../../store/repositories/stored-repository.js";
import { rememberStore, warnIfVanished } from "../../store/used-stores.js";
import { untilRefsHold } from "../../transfer/remote/changing-refs.js";
import type { SharingPlan } from "./4-write-files.js";
import { readLocalSource } from "./local/local-source.js";
import { type ListedOnForge, nameOfRemote, originOfRemote } from "./remote/remote-origin.js";
import { defaultName, originOf } from "./source/origin.js";
import type { Source } from "./source/source.js";
import { type Deferred, type TakenSnapshot, takeSnapshot } from "./take-snapshot.js";

export interface BackupOptions extends JobOptions {
  /** A folder, `s3://bucket/prefix`, a `.tar` file, or a stream for such a file. */
  store: StoreTarget;
  /** A path or a URL. Default: `GIT_DIR`, else at or above the current folder. */
  repository?: string;
  /** Default: the repository's folder name, or its URL's path, without `.git`. */
  name?: string;
  full?: boolean;
  /** age public keys to encrypt to. */
  recipients?: readonly string[];
  /** Files of age's secret keys. With them, a backup from a URL can learn from an encrypted store what not to fetch. */
  identities?: readonly string[];
  /** A forge's own folder of LFS files, in which to look too. */
  lfsStore?: string;
  /** Also saves each work tree's index, its edited and untracked files, and an operation under way. */
  uncommitted?: boolean;
  /** Records what cannot be saved now as known, so that it makes neither this snapshot nor later ones incomplete. */
  acceptMissing?: boolean;
  /** @internal The id of the queued job that this is a try at. */
  task?: string;
  /** @internal */
  plan?: SharingPlan;
  /** @internal */
  listed?: ListedOnForge;
  /** @internal */
  gotWorkTrees?: string[];
  /** @internal */
  linkedWorkTrees?: string[];
  /** @internal As in `ListedOnForge`, for a repository on disk. */
  replaces?: boolean;
}

export interface BackupResult extends TakenSnapshot, Reported {
  /** What could not be saved, and has not been accepted. */
  skipped: Skipped[];
  repository: string;
  seconds: number;
}

/** Takes a verified snapshot of a repository. */
export function backup(options: BackupOptions): Promise<BackupResult> {
  return backupOrDefer({ ...options, mayDefer: false, isWholeRun: true }) as Promise<BackupResult>;
}

/** Without `isWholeRun`, it is a task of a run over many repositories, which tells once what concerns them all. */
export async function backupOrDefer(
  options: BackupOptions & { mayDefer?: boolean; isWholeRun?: boolean },
): Promise<BackupResult | Deferred> {
  checkOptionNames(options, [
    "store",
    "repository",
    "name",
    "full",
    "recipients",
    "lfsStore",
    "uncommitted",
    "acceptMissing",
  ]);
  checkLists(options, "recipients");
  checkBooleans(options, ["uncommitted", "acceptMissing"]);
  const start = performance.now();
  const job = new Job(options);
  return job.finish(async () => {
    const url = isUrl(job.fs, options.repository) ? options.repository : undefined;
    const found = url === undefined ? findLocal(job, options) : findRemote(job, url, options);
    const name = options.name ?? found.name;
    job.findings.setRepository(name);
    const recipients = await Recipients.of(options.recipients);
    for (const doubt of recipients?.doubts() ?? []) job.findings.add("doubtful-key", "--recipient", doubt);
    const location = new StoreLocation(job.fs, options.store);
    if (options.acceptMissing && location.isArchive)
      throw new GitbaleError("USAGE", `only ${ANY_STORE_BUT_AN_ARCHIVE} can remember what is missing`);
    if (options.isWholeRun)
      warnOfIdleOptions(job, options, { hasUrl: url !== undefined, hasLocal: url === undefined });
    if ((options as { dryRun?: unknown }).dryRun)
      job.findings.add("option-ignored", "dryRun", "this backup is a real one; only backupMany takes dryRun");
    const readSource = await found.open();
    const store = !location.isArchive
      ? await openOrCreate(job, location)
      : createArchive(job, location, {
          name,
          source: found.origin,
          encryption: recipients?.encryption ?? null,
        });
    if (options.isWholeRun) await warnIfVanished(job, store);
    const storedRepository = new StoredRepository(store, name);
    const format = await ensureMarker(
      store,
      job.findings,
      store instanceof TarSink ? ARCHIVE_FORMAT.version : undefined,
    );
    const take = (lock?: RepositoryLock): Promise<TakenSnapshot | Deferred> =>
      untilRefsHold(() =>
        takeSnapshot(job, storedRepository, readSource, {
          format,
          mayDefer: options.mayDefer === true,
          plan: options.plan,
          full: options.full === true,
          acceptMissing: options.acceptMissing === true,
          replaces: (options.replaces ?? options.listed?.replaces) === true,
          recipients,
          lock,
        }),
      );
    const snapshot = await (store instanceof TarSink
      ? take()
      : RepositoryLock.hold(job, storedRepository, "backup", take, options.task));
    await store.finish?.();
    if ("deferred" in snapshot) return snapshot;
    if (options.isWholeRun) await rememberStore(job, store, snapshot);
    return {
      ...snapshot,
      repository: found.label,
      seconds: (performance.now() - start) / 1000,
      ...job.findings.reportedWithSkipped,
    };
  });
}

export function warnOfIdleOptions(
  job: Job,
  { identities, recipients, uncommitted }: Pick<BackupOptions, "identities" | "recipients" | "uncommitted">,
  { hasUrl, hasLocal }: { hasUrl: boolean; hasLocal: boolean },
): void {
  if (identities?.length && !recipients?.length)
    job.ignoreOption("--identity", "without --recipient, so this backup is not encrypted");
  else if (identities?.length && !hasUrl)
    job.ignoreOption("--identity", "on a backup that fetches from no URL");
  if (uncommitted && hasUrl && !hasLocal)
    job.ignoreOption("--uncommitted", "on a URL, as a server gives out only commits");
}

/** A repository that is to be saved. */
interface Found {
  name: string;
  label: string;
  origin: string;
  /** Returns a function that reads its refs anew each time. */
  open(): Promise<() => Promise<Source>>;
}

function findLocal(job: Job, options: BackupOptions): Found {
  const paths = findRepository(job.fs, options.repository);
  const lfsStore = checkedLfsStore(job.fs, options.lfsStore);
  refuseStoreInside(job, options.store, paths);
  // A stream may well end in a file of the work tree.
  const storePath = typeof options.store === "string" ? options.store : "/dev/stdout";
  const uncommitted = options.uncommitted === true;
  const { gotWorkTrees, linkedWorkTrees } = options;
  return {
    name: defaultName(paths),
    label: paths.commonDir,
    origin: originOf(job.fs, paths),
    open: async () => () =>
      readLocalSource(job, paths, { storePath, lfsStore, uncommitted, gotWorkTrees, linkedWorkTrees }),
  };
}

function findRemote(job: Job, url: string, options: BackupOptions): Found {
  checkLists(options, "identities");
  if (options.lfsStore !== undefined)
    job.findings.add(
      "option-ignored",
      "--lfs-store",
      "--lfs-store is not read for a URL, whose LFS files come from its server",
    );
  return {
    name: nameOfRemote(job, url),
    label: withoutSecrets(url),
    origin: originOfRemote(job, url, options.listed),
    open: async () => (await import("./remote/remote-source.js")).openRemoteSource(job, url, options),
  };
}

/** Its full path. One that is not there would make every LFS file seem lost. */
export function checkedLfsStore(fs: FileSystem, folder: string | undefined): string | undefined {
  if (folder === undefined) return undefined;
  if (typeof folder !== "string" || folder === "")
    throw new GitbaleError("USAGE", "name one folder of LFS files");
  if (!statusOf(fs, folder)?.isDirectory())
    throw new GitbaleError("NOT_FOUND", `${folder} is not a folder of LFS files`);
  return absolutePath(fs, folder);
}

function refuseStoreInside({ fs }: Job, store: StoreTarget, { commonDir }: RepositoryPaths): void {
  if (typeof store !== "string" || store.includes("://") || !liesInside(fs, store, commonDir)) return;
  throw new GitbaleError(
    "REFUSED",
    `${absolutePath(fs, store)} lies inside the repository; a backup belongs elsewhere`,
  );
}
