import { devNull } from "node:os";
import { dirname } from "node:path";
import { GitbaleError } from "../base/core/errors.js";
import { BLOCK_SIZE, MiB } from "../base/core/limits.js";
import { makeFolders, PendingFile, syncPathTo } from "../base/durable/durable.js";
import { clearLeftovers } from "../base/durable/leftovers.js";
import { asOwnerOf } from "../base/durable/ownership.js";
import { type FileSystem, readAt, readBlocks, statusOf, withFile } from "../base/fs/file-system.js";
import { absolutePath, realPathFrom } from "../base/fs/paths.js";
import { mayBeRemoteAddress, refuseRemoteAddress } from "../base/fs/remote-addresses.js";
import { type OutputStream, writerOf } from "../base/jobs/abortable.js";
import type { Job } from "../base/jobs/job.js";
import { isSpecialFile, openSpecialFile } from "../base/jobs/output-file.js";
import { isBackupArchive, isGzip, isTar, SNIFF_SIZE } from "../format/bundle/diagnosis.js";
import { openSource, watchSources } from "../format/bundle/source.js";
import { FolderStore } from "./backends/folder-store.js";
import { PIPED, type Store } from "./backends/store.js";
import { TarSink, unpackStore } from "./backends/tar-store.js";
import { type Manifest, wouldBeClear } from "./records/manifest.js";

/** A folder's path, a `.tar` file's path, or a stream of such a file. */
export type StoreSource = string | AsyncIterable<Uint8Array>;
export type StoreTarget = string | OutputStream;

const FILE_TYPE = 0o170000;
const BLOCK_DEVICE = 0o060000;

type Origin = Pick<Manifest, "name" | "source" | "encryption">;

/** The manifest is an archive's last entry, and begins with the keys that say whose it is. */
function checkReplaceable(
  fs: FileSystem,
  path: string,
  size: number,
  { name, source, encryption }: Origin,
): void {
  const [start] = readBlocks(fs, path, 0, SNIFF_SIZE);
  const tail = Buffer.concat([...readBlocks(fs, path, Math.max(0, size - BLOCK_SIZE))]);
  if (isGzip(start))
    throw new GitbaleError(
      "REFUSED",
      `${path} is compressed, and gitbale writes only plain tar files; name another file`,
    );
  const manifest = tail.toString("utf8", Math.max(0, tail.lastIndexOf('{"format":')));
  if (
    !isTar(start) ||
    !manifest.includes(`"name":${JSON.stringify(name)},`) ||
    !manifest.includes(`"source":"${source}"`)
  ) {
    throw new GitbaleError(
      "REFUSED",
      `${path} exists, and is not a backup of this name from this path; remove it, or name another file`,
    );
  }
  if (!encryption && !manifest.includes('"encryption":null')) throw wouldBeClear(path);
}

function checkDevice(job: Job, path: string): void {
  if (realPathFrom(job.fs, ".", path) === devNull)
    job.findings.add("option-ignored", path, `${path} keeps nothing, so there is no backup`);
  if (((statusOf(job.fs, path)?.mode ?? 0) & FILE_TYPE) !== BLOCK_DEVICE) return;
  // A disk may have been named in place of its mount point. File systems put their signatures this near the start.
  const start = Buffer.alloc(MiB);
  withFile(job.fs, path, "r", (fd) => readAt(job.fs, fd, start, 0));
  if (start.some(Boolean) && !isBackupArchive(start))
    throw new GitbaleError(
      "REFUSED",
      `the disk ${path} is not blank and holds no backup; name a folder on it instead`,
    );
}

/** What exists is an archive unless it is a folder. Only what is yet to be made goes by its name. */
export function isArchive(job: { fs: FileSystem }, store: StoreSource | StoreTarget): boolean {
  if (typeof store !== "string" || store === "-") return true;
  if (isS3(store)) return false;
  const status = statusOf(job.fs, store);
  return status ? !status.isDirectory() : /\.tar$/i.test(store);
}

function isS3(store: string): boolean {
  return /^s3:\/\//i.test(store);
}

/** A store's location as another thread or machine must be told it. */
export function absolute(job: { fs: FileSystem }, store: string): string {
  return isS3(store) ? store : absolutePath(job.fs, store);
}

/** Opens a store that holds many snapshots, to write in it. */
export async function openSharedStore(job: Job, store: string): Promise<Store> {
  checkLocation(job, store);
  if (isS3(store)) return (await import("./backends/s3-store.js")).S3Store.open(job, store);
  const path = realPathFrom(job.fs, ".", store) ?? absolutePath(job.fs, store);
  if (!statusOf(job.fs, path)) refuseCompressedName(store);
  if (statusOf(job.fs, path)?.isDirectory() === false)
    throw new GitbaleError("REFUSED", `${path} is not a folder`);
  warnOfMissingParent(job, path);
  const folder = folderStoreAt(job, path);
  job.defer(() => folder.tidy());
  return folder;
}

/** What root adds to another user's store must be theirs, or their next run fails. */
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

function checkLocation(job: Job, store: unknown): void {
  const { fs } = job;
  if (!store) throw new GitbaleError("USAGE", "name a store");
  if (typeof store !== "string" || isS3(store)) return;
  refuseRemoteAddress(
    fs,
    store,
    "a store is a folder, a tar file or s3://bucket/prefix, and - pipes a tar through ssh",
  );
  if (mayBeRemoteAddress(fs, store))
    job.findings.add("local-path", store, `'${store}' is a path on this machine, not on another host`);
}

/** A new store's name must not promise what it will not be. */
function refuseCompressedName(store: string): void {
  if (/\.(tar\.\w+|tgz|zip)$/i.test(store)) {
    throw new GitbaleError(
      "USAGE",
      `gitbale does not compress archives such as ${store}; use a .tar file, or pipe through -`,
    );
  }
}

export async function openForReading(job: Job, store: StoreSource): Promise<Store> {
  checkLocation(job, store);
  if (typeof store !== "string") {
    watchSources(job, [store]);
    return unpackStore(job, openSource(job, store), PIPED);
  }
  if (isS3(store)) return openSharedStore(job, store);
  const status = statusOf(job.fs, store);
  if (!status) throw new GitbaleError("NOT_FOUND", `${store} does not exist`);
  return status.isDirectory()
    ? folderStoreAt(job, absolutePath(job.fs, store))
    : unpackStore(job, openSource(job, store), absolutePath(job.fs, store));
}

/** An archive that exists is replaced only by a backup of the same `origin`. */
export async function openForWriting(job: Job, store: StoreTarget, origin: Origin): Promise<Store> {
  checkLocation(job, store);
  const { fs } = job;
  if (typeof store !== "string") return new TarSink(job, PIPED, writerOf(store, job.signal));
  if (!isArchive(job, store)) return openSharedStore(job, store);
  if (isSpecialFile(fs, store)) {
    checkDevice(job, store);
    const special = openSpecialFile(store, job.signal);
    job.defer(special.discard);
    return new TarSink(job, store, special.write, special.finish);
  }
  const path = realPathFrom(fs, ".", store) ?? absolutePath(job.fs, store);
  const size = statusOf(fs, path)?.size ?? 0;
  if (size > 0) checkReplaceable(fs, path, size, origin);
  else refuseCompressedName(store);
  warnOfMissingParent(job, path);
  makeFolders(fs, dirname(path), 0o700);
  syncPathTo(fs, dirname(path));
  clearLeftovers(fs, dirname(path));
  const file = PendingFile.beside(fs, path, 0o600);
  job.defer(() => file.discard());
  return new TarSink(
    job,
    path,
    (bytes) => file.write(bytes),
    () => file.publish(path),
  );
}
