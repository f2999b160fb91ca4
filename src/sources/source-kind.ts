/** Works out whether the value of `--from` is a repository, a bundle or a store. */
import { pipeline } from "node:stream/promises";
import { readBlocks, statusOf } from "../base/fs/file-system.js";
import { absolutePath } from "../base/fs/paths.js";
import type { Job } from "../base/jobs/job.js";
import { sink } from "../base/jobs/stage.js";
import { isTar } from "../format/bundle/diagnosis.js";
import { startWithoutGzip } from "../format/bundle/gzip.js";
import { openSource } from "../format/bundle/source.js";
import { repositoryAt } from "../repository/gitdir/discovery.js";
import type { BundleFile } from "./bundle-source.js";

/**
 * Returns a path from which `source` can be read several times. A pipe or a stream can be read only once, so it is
 * copied to a scratch file.
 */
export async function localFile(
  job: Job,
  source: string | AsyncIterable<Uint8Array>,
): Promise<BundleFile & { isPiped: boolean }> {
  const label = typeof source === "string" ? source : "standard input";
  const status = typeof source === "string" ? statusOf(job.fs, source) : undefined;
  if (typeof source === "string" && (!status || status.isFile() || status.isDirectory()))
    return { path: source, label, isPiped: false };
  const copy = job.scratch.createFile();
  try {
    await pipeline(
      openSource(job, source),
      sink((bytes: Buffer) => copy.write(bytes)),
    );
  } finally {
    copy.close();
  }
  return { path: copy.path, label, isPiped: true };
}

/**
 * Tells what kind of source `path` is. A path that does not exist counts as a store, since it may be on a server, and the
 * code that opens stores gives the best error otherwise.
 */
export function kindOf({ fs }: Job, path: string): "repository" | "bundle" | "store" {
  const status = statusOf(fs, path);
  if (!status?.isFile()) return status && repositoryAt(fs, absolutePath(fs, path)) ? "repository" : "store";
  const [start = Buffer.alloc(0)] = readBlocks(fs, path);
  return isTar(startWithoutGzip(start)) ? "store" : "bundle";
}
