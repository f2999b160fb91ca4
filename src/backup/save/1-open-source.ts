/** Step 1: finds the repository, on disk or on a server, and reads its refs. Either kind gives a `Source`. */
import { GitbaleError } from "../../base/core/errors.js";
import { type FileSystem, statusOf } from "../../base/fs/file-system.js";
import { absolutePath, liesInside } from "../../base/fs/paths.js";
import { isUrl } from "../../base/fs/remote-addresses.js";
import type { Job } from "../../base/jobs/job.js";
import { checkOptions, textList } from "../../base/jobs/options.js";
import { withoutSecrets } from "../../network/settings/remote-url.js";
import { findRepository } from "../../repository/gitdir/discovery.js";
import { StoreLocation } from "../../store/location.js";
import { readLocalSource } from "./local/local-source.js";
import type { BackupTask } from "./options.js";
import { nameOfRemote, originOfRemote } from "./remote/remote-origin.js";
import { defaultName, originOf } from "./source/origin.js";
import type { Source } from "./source/source.js";

interface FoundSource {
  /** The name that the repository gets in the store, unless the options give one. */
  name: string;
  /** The repository's path or URL, for messages. */
  label: string;
  /** See `Source.origin`. */
  origin: string;
  /**
   * Returns a function that reads the refs. Each call reads them anew, as a backup starts over if a ref moves during
   * the backup.
   */
  open(): Promise<() => Promise<Source>>;
}

export function findSource(job: Job, task: BackupTask): FoundSource {
  return isUrl(job.fs, task.repository) ? findRemote(job, task.repository, task) : findLocal(job, task);
}

function findLocal(job: Job, task: BackupTask): FoundSource {
  const { fs } = job;
  const { store, omit, gotWorkTrees, linkedWorkTrees } = task;
  const paths = findRepository(fs, task.repository);
  const lfsStore = checkedLfsStore(fs, task.lfsStore);
  if (
    typeof store === "string" &&
    !new StoreLocation(fs, store).remote &&
    liesInside(fs, store, paths.commonDir)
  )
    throw new GitbaleError(
      "REFUSED",
      `${absolutePath(fs, store)} lies inside the repository; a backup belongs elsewhere`,
    );
  // An archive on standard output may be redirected to a file in the work tree. The backup must leave that file out.
  const storePath = typeof store === "string" ? store : "/dev/stdout";
  const uncommitted = task.uncommitted === true;
  return {
    name: defaultName(paths),
    label: paths.commonDir,
    origin: originOf(fs, paths),
    open: async () => () =>
      readLocalSource(job, paths, { storePath, lfsStore, uncommitted, omit, gotWorkTrees, linkedWorkTrees }),
  };
}

function findRemote(job: Job, url: string, task: BackupTask): FoundSource {
  // The type of `identities` is checked here, as only a backup from a URL reads the option.
  checkOptions({ identities: task.identities }, { identities: textList });
  if (task.lfsStore !== undefined)
    job.findings.add(
      "option-ignored",
      "--lfs-store",
      "--lfs-store is not read for a URL, whose LFS files come from its server",
    );
  return {
    name: nameOfRemote(job, url),
    label: withoutSecrets(url),
    origin: originOfRemote(job, url, task.listed),
    open: async () => (await import("./remote/remote-source.js")).openRemoteSource(job, url, task),
  };
}

/**
 * Returns the folder's full path. A folder that does not exist is refused, as it would make every LFS file seem lost.
 */
export function checkedLfsStore(fs: FileSystem, folder: string | undefined): string | undefined {
  if (folder === undefined) return undefined;
  if (typeof folder !== "string" || folder === "")
    throw new GitbaleError("USAGE", "name one folder of LFS files");
  if (!statusOf(fs, folder)?.isDirectory())
    throw new GitbaleError("NOT_FOUND", `${folder} is not a folder of LFS files`);
  return absolutePath(fs, folder);
}
