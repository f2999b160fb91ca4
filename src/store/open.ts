/** Opens the store or the archive at a location. */
import { dirname, isAbsolute } from "node:path";
import { GitbaleError } from "../base/core/errors.js";
import { makeFolders, PendingFile, syncPathTo } from "../base/durable/durable.js";
import { clearLeftovers } from "../base/durable/leftovers.js";
import { asOwnerOf } from "../base/durable/ownership.js";
import { quoted } from "../base/findings/remedy.js";
import { linkStatusOf, statusOf, unlessItFails } from "../base/fs/file-system.js";
import { absolutePath, realPathFrom } from "../base/fs/paths.js";
import { mayBeRemoteAddress, refuseRemoteAddress } from "../base/fs/remote-addresses.js";
import { writerOf } from "../base/jobs/abortable.js";
import type { Job } from "../base/jobs/job.js";
import { isSpecialFile, openSpecialFile } from "../base/jobs/output-file.js";
import { openSource, watchSources } from "../format/bundle/source.js";
import { checkDevice, checkReplaceable, type Origin } from "./archive-checks.js";
import { FolderStore } from "./backends/folder-store.js";
import { RemoteStore } from "./backends/remote-store.js";
import { PIPED, type Store } from "./backends/store.js";
import { TarSink, unpackStore } from "./backends/tar-store.js";
import type { StoreLocation, StoreSource, StoreTarget } from "./location.js";
import { REMOTE_KINDS } from "./registry.js";

type AnyLocation = StoreLocation<StoreSource | StoreTarget>;

/** Opens a store that exists. An archive is unpacked into the job's scratch folder, and opened there. */
export async function openExisting(job: Job, location: StoreLocation): Promise<Store> {
  await checkSpelling(job, location);
  const { given, remote } = location;
  if (typeof given !== "string") {
    watchSources(job, [given]);
    return unpackStore(job, openSource(job, given), PIPED);
  }
  if (remote) return new RemoteStore(job, await remote.open(job, given));
  if (!statusOf(job.fs, given)) throw new GitbaleError("NOT_FOUND", `${given} does not exist`);
  return location.isArchive
    ? unpackStore(job, openSource(job, given), location.address)
    : folderStoreAt(job, location.address);
}

/** Opens a store to add snapshots to it. A new store's folder is made when the first file is written. */
export async function openOrCreate(job: Job, location: AnyLocation): Promise<Store> {
  await checkSpelling(job, location);
  const given = location.given as string;
  if (location.remote) return new RemoteStore(job, await location.remote.open(job, given));
  const path = realPathFrom(job.fs, ".", given) ?? location.address;
  const status = statusOf(job.fs, path);
  if (!status) refuseCompressedName(given);
  else if (!status.isDirectory()) throw new GitbaleError("REFUSED", `${path} is not a folder`);
  warnOfMissingParent(job, path);
  const folder = folderStoreAt(job, path);
  job.defer(() => folder.tidy());
  return folder;
}

/**
 * Begins a tar archive. An existing file is replaced only once the new archive is complete, and only if the file is a
 * backup of the same repository, as `origin` describes it.
 */
export async function createArchive(
  job: Job,
  location: StoreLocation<StoreTarget>,
  origin: Origin,
): Promise<TarSink> {
  await checkSpelling(job, location);
  const { fs } = job;
  const { given } = location;
  if (typeof given !== "string") return new TarSink(job, writerOf(given, job.signal));
  if (isSpecialFile(fs, given)) {
    checkDevice(job, given);
    const special = openSpecialFile(given, job.signal);
    job.defer(special.discard);
    return new TarSink(job, special.write, special.finish);
  }
  const path = realPathFrom(fs, ".", given) ?? absolutePath(fs, given);
  const size = statusOf(fs, path)?.size ?? 0;
  if (size > 0) checkReplaceable(fs, path, size, origin);
  else refuseCompressedName(given);
  warnOfMissingParent(job, path);
  makeFolders(fs, dirname(path), 0o700);
  syncPathTo(fs, dirname(path));
  clearLeftovers(fs, dirname(path));
  const file = PendingFile.beside(fs, path, 0o600);
  job.defer(() => file.discard());
  return new TarSink(
    job,
    (bytes) => file.write(bytes),
    () => file.publish(path),
  );
}

/** Files that root adds to another user's store must belong to that user, or the user's next run fails. */
function folderStoreAt({ fs }: Job, path: string): FolderStore {
  return new FolderStore(process.geteuid?.() === 0 ? asOwnerOf(fs, path) : fs, path);
}

function warnOfMissingParent(job: Job, path: string): void {
  if (!statusOf(job.fs, dirname(path)))
    job.findings.add(
      "store-vanished",
      path,
      `a new store is begun at ${path}, where not even ${dirname(path)} was. If that is on a disk of its own, is it mounted?`,
    );
}

/** Refuses a path that is spelled like an address on a server, as the backup would stay on this machine. */
async function checkSpelling(job: Job, { given, remote }: AnyLocation): Promise<void> {
  if (!given) throw new GitbaleError("USAGE", "name a store");
  if (typeof given !== "string" || remote) return;
  if (await checkRemoteName(job, given)) return;
  const spellings = REMOTE_KINDS.map(({ spelling }) => spelling).join(" or ");
  const overSsh = asSftpStore(given);
  refuseRemoteAddress(
    job.fs,
    given,
    overSsh
      ? `for a store on a server with ssh, write ${overSsh}`
      : `a store is a folder, a tar file or ${spellings}, and - pipes a tar through ssh`,
  );
  if (mayBeRemoteAddress(job.fs, given))
    job.findings.add(
      "local-path",
      given,
      `'${given}' is a path on this machine, not on another host. For a store on a server with ssh, put sftp: before it`,
    );
}

/**
 * Refuses a new store such as `dropbox:git`, if rclone has a remote of that name. An existing folder with the name of a
 * store on a server stays in use, as earlier releases have made such folders. It gets a warning, and true is returned.
 */
async function checkRemoteName(job: Job, given: string): Promise<boolean> {
  const [, name, options] = /^([^/\\:,]+|:\w+)(,[^:]*)?:/.exec(given) ?? [];
  if (!name || isAbsolute(given)) return false;
  const exists = unlessItFails(() => linkStatusOf(job.fs, given)) !== undefined;
  const hasScheme = REMOTE_KINDS.some(({ scheme }) => scheme.test(given));
  const isConnectionString = name.startsWith(":");
  if (
    !hasScheme &&
    !isConnectionString &&
    !(await (await import("./rclone/remote-names.js")).isRcloneRemote(job, name))
  )
    return false;
  // The options of a connection string may hold a secret.
  const shown = options ? `${name},…:…` : given;
  const [remote, local] = [quoted([hasScheme ? shown : `rclone:${shown}`]), quoted([`./${shown}`])];
  if (!exists)
    throw new GitbaleError(
      "USAGE",
      `'${name}' is a remote of rclone; for a store there, write ${remote}, and for one on this machine, ${local}`,
    );
  job.findings.add(
    "local-path",
    shown,
    `'${shown}' exists on this machine, and is used although its name looks like a server's. For the server, move it away and write ${remote}. To keep it, write ${local}`,
  );
  return true;
}

/** The sftp store that `user@host:path` or `ssh://host/path` may be meant as. An address with a password gives none. */
function asSftpStore(text: string): string | undefined {
  if (/\.tar$/i.test(text)) return undefined;
  if (/^ssh:\/\/([\w.-]+@)?[^@]*$/i.test(text)) return text.replace(/^ssh/i, "sftp");
  return /^[\w.-]+@[^@/]+:[^@]*$/.test(text) ? `sftp:${text}` : undefined;
}

/** Refuses a new store with a name such as `backup.tar.gz`, as gitbale would not compress it. */
function refuseCompressedName(store: string): void {
  if (/\.(tar\.\w+|tgz|zip)$/i.test(store)) {
    throw new GitbaleError(
      "USAGE",
      `gitbale does not compress archives such as ${store}; use a .tar file, or pipe through -`,
    );
  }
}
