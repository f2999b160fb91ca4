/** Gives a backup access to the LFS files of a repository on disk. */

import { createHash } from "node:crypto";
import { hasCode } from "../../../base/core/errors.js";
import { counted } from "../../../base/core/format.js";
import { quoted } from "../../../base/findings/remedy.js";
import { exactStatusOf } from "../../../base/fs/exact-status.js";
import { ifPresent, readBlocks, statusOf } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import { findLfsFile, lfsIdsIn, ownLfsFolders } from "../../../repository/gitdir/lfs.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import type { SourceLfs, SourcePart } from "../source/source.js";
import type { OmittedObjects } from "./omitted-objects.js";
import { unfetchedAmong } from "./unfetched-lfs.js";

/** A file system's times may lag behind the clock by this much. */
const CLOCK_STEP_MS = 2000;

export function lfsOf(
  job: Job,
  repository: Repository,
  part: SourcePart,
  forgeFolder: string | undefined,
  omitted?: OmittedObjects,
): SourceLfs {
  const { fs, workTree, commonDir } = repository;
  const fetch = ["git", "-C", workTree ?? commonDir, "lfs", "fetch", "--all"];
  return {
    async list() {
      const ids = ownLfsFolders(repository).flatMap((folder) => lfsIdsIn(fs, folder));
      return omitted ? omitted.lfsIdsToKeep(ids) : ids;
    },
    async read(id, take) {
      const path = findLfsFile(repository, id, forgeFolder);
      if (!path)
        return `it is not in the repository; ${quoted(fetch)} gets it, and --lfs-store reads a forge's folder. If history no longer names it, take a --full backup`;
      return take({ label: path, size: statusOf(fs, path)?.size ?? 0, blocks: readBlocks(fs, path) });
    },
    async findUnfetched(ids, findings) {
      const unfetched = await unfetchedAmong(job, repository, part, ids);
      if (unfetched.length > 0)
        findings.add(
          "lfs-not-fetched",
          commonDir,
          `${commonDir} has not fetched ${counted(unfetched.length, "LFS file")} of other commits, which the backup therefore lacks. To have them saved too`,
          { remedy: fetch },
        );
      return unfetched;
    },
    async examine(id, since) {
      await job.pause();
      const path = findLfsFile(repository, id, forgeFolder);
      const status = path && ifPresent(() => exactStatusOf(fs, path));
      if (!path || !status) return "missing";
      if (Number(status.ctimeNs / 1_000_000n) < since - CLOCK_STEP_MS) return undefined;
      const hasher = createHash("sha256");
      try {
        for (const block of readBlocks(fs, path)) {
          hasher.update(block);
          await job.pause();
        }
      } catch (error) {
        if (!hasCode(error, "ENOENT", "EACCES", "EPERM", "EIO")) throw error;
        return error.code === "ENOENT" ? "missing" : "damaged";
      }
      return hasher.digest("hex") === id ? undefined : "damaged";
    },
  };
}
