import { GitbaleError, listed } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import type { Work } from "../../base/core/work.js";
import { StagedFolder } from "../../base/durable/staged-folder.js";
import { liesInside } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import { syncAll } from "../../base/jobs/syncing.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import { Checkout } from "../../repository/checkout/checkout.js";
import { lfsPointerOfFile } from "../../repository/objects/lfs-pointers.js";
import { FOLDER, GITLINK, type TreeEntry } from "../../repository/objects/trees.js";
import { listFiles } from "../../repository/objects/whole-trees.js";
import type { Commit } from "../read/commits.js";
import type { Reader } from "../read/reader.js";

export interface ExportedFiles {
  commit: string;
  destination: string;
  files: number;
  skipped: SkippedRef[];
}

/** Writes a commit's files, or those at `path`, into a new or empty folder. On failure the folder is left untouched. */
export async function exportFiles(
  job: Job,
  reader: Reader,
  commit: Commit,
  path: string,
  destination: string,
): Promise<ExportedFiles> {
  const { home } = reader.source;
  if (home !== undefined && liesInside(job.fs, destination, home))
    throw new GitbaleError(
      "REFUSED",
      `${destination} lies inside ${home}, which is being read; name a folder elsewhere`,
    );
  const top = reader.need(commit, path);
  const lfsIds = reader.source.fetchLfs ? await job.run(lfsIdsBelow(reader, top)) : [];
  const lfsFiles = await reader.source.fetchLfs?.(lfsIds);
  const skipped: SkippedRef[] = [];
  const staged = new StagedFolder(job, destination);
  const checkout = new Checkout(job.fs, reader.store, staged.path, {
    prefix: path + (path && top.mode === FOLDER ? "/" : ""),
    findLfs(id, name) {
      const file = lfsFiles?.get(id) ?? reader.source.findLfs?.(id);
      if (!file)
        skipped.push({ name, reason: "its LFS object is not here, so the file holds only a pointer" });
      return file;
    },
  });
  job.startPhase("Writing files");
  await job.run(checkout.write(commit.tree, job));
  if (checkout.absent > 0 && !reader.source.isPartial)
    throw reader.store.missing([`a file or folder of commit ${commit.id}`]);
  if (checkout.absent > 0)
    skipped.push({
      name: counted(checkout.absent, "file or folder", "files or folders"),
      reason: `${reader.source.label} is filtered`,
    });
  for (const [attribute, paths] of checkout.unconverted)
    job.findings.add(
      "restored-differently",
      attribute,
      `only Git can apply ${attribute}, so these files are as stored:${listed(paths, 5)}`,
    );
  await syncAll(job, checkout.unsynced);
  staged.publish();
  job.findings.addSkipped("not-written", [...checkout.skipped, ...skipped]);
  return {
    commit: commit.id,
    destination,
    files: checkout.files,
    skipped: job.findings.skipped,
  };
}

function* lfsIdsBelow(reader: Reader, top: TreeEntry): Work<string[]> {
  const ids: string[] = [];
  for (const { id, mode } of top.mode === FOLDER ? listFiles(reader.store, top.id) : [top]) {
    const pointer = mode === GITLINK ? undefined : lfsPointerOfFile(reader.store, Buffer.from(id, "hex"));
    if (pointer?.extensions.length === 0) ids.push(pointer.id);
    yield;
  }
  return ids;
}
