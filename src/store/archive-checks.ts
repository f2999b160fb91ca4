/** Checks that a new tar archive will not overwrite an unrelated file or disk. */
import { devNull } from "node:os";
import { GitbaleError } from "../base/core/errors.js";
import { BLOCK_SIZE, MiB } from "../base/core/limits.js";
import { type FileSystem, readAt, readBlocks, statusOf, withFile } from "../base/fs/file-system.js";
import { realPathFrom } from "../base/fs/paths.js";
import type { Job } from "../base/jobs/job.js";
import { isBackupArchive, isGzip, isTar, SNIFF_SIZE } from "../format/bundle/diagnosis.js";
import { type Manifest, wouldBeClear } from "./records/manifest.js";

const FILE_TYPE = 0o170000;
const BLOCK_DEVICE = 0o060000;

/** The JSON fields of a manifest that say which repository an archive is a backup of, and how it is encrypted. */
export type Origin = Pick<Manifest, "name" | "source" | "encryption">;

/**
 * Throws unless the file at `path` is an archive of the same repository, which a backup may replace. The manifest is
 * an archive's last entry and names the repository, so only the file's start and last block are read.
 */
export function checkReplaceable(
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

/** Refuses to write an archive over a disk that holds something else. */
export function checkDevice(job: Job, path: string): void {
  if (realPathFrom(job.fs, ".", path) === devNull)
    job.findings.add("option-ignored", path, `${path} keeps nothing, so there is no backup`);
  if (((statusOf(job.fs, path)?.mode ?? 0) & FILE_TYPE) !== BLOCK_DEVICE) return;
  // The user may have named a disk's device in place of its mount point. Reading the first MiB is enough to notice that
  // mistake, since a file system has its signature there.
  const start = Buffer.alloc(MiB);
  withFile(job.fs, path, "r", (fd) => readAt(job.fs, fd, start, 0));
  if (start.some(Boolean) && !isBackupArchive(start))
    throw new GitbaleError(
      "REFUSED",
      `the disk ${path} is not blank and holds no backup; name a folder on it instead`,
    );
}
