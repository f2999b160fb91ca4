import { basename, relative } from "node:path";
import { damaged } from "../base/core/errors.js";
import type { Reported } from "../base/findings/findings.js";
import { quoted } from "../base/findings/remedy.js";
import { removeFile } from "../base/fs/file-system.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { checkOptions, flag, looseFlag, type OptionsOf, text } from "../base/jobs/options.js";
import { Repository } from "../repository/gitdir/repository.js";
import { excludeOtherUpkeep } from "./exclusion.js";
import { MultiPackFiles } from "./indexes/multi-pack-files.js";
import { updateServerInfo } from "./indexes/server-info.js";
import {
  bigPackSize,
  KEEPS_ALL_FOR_OTHERS,
  lendsObjects,
  packerSettings,
  refusePrecious,
} from "./repack/policy.js";
import { Repacking } from "./repack/repacking.js";
import { expiryCutoff } from "./usage/grace.js";
import { lonelyIndexes } from "./usage/inventory.js";

const OPTIONS = {
  repository: text,
  /** Also removes recent unreachable objects, and repacks large packs. By default both are left alone. */
  all: flag,
  dryRun: looseFlag,
};

export interface CleanupOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface CleanupResult extends Reported {
  dryRun: boolean;
  looseBytesBefore: number;
  looseBytesAfter: number;
  packBytesBefore: number;
  packBytesAfter: number;
  /** The disk space freed. Negative if the new pack is larger than the files that were removed. */
  freedBytes: number;
  removedPacks: number;
  removedLooseObjects: number;
  redundantLooseObjects: number;
}

async function openForRemoval(job: Job, path: string | undefined, dryRun: boolean): Promise<Repository> {
  const repository = Repository.open(job, path);
  refusePrecious(repository);
  if (!dryRun) await excludeOtherUpkeep(job, repository);
  return repository;
}

/** Packs the reachable objects into one pack. Then removes redundant copies, and unreachable objects that are old. */
export async function cleanup(options: CleanupOptions = {}): Promise<CleanupResult> {
  checkOptions(options, OPTIONS);
  const job = new Job(options);
  const dryRun = Boolean(options.dryRun);
  return job.finish(async () => {
    const repository = await openForRemoval(job, options.repository, dryRun);
    const [lonely] = lonelyIndexes(repository);
    if (lonely) {
      throw damaged(
        `${relative(repository.commonDir, lonely)}: pack index has no corresponding pack file; restore the pack, or run ${quoted(["gitbale", "cleanup", "-p", "-r", repository.commonDir])}`,
      );
    }
    if (options.all && lendsObjects(repository)) job.ignoreOption("--all", KEEPS_ALL_FOR_OTHERS);
    const repacking = new Repacking(job, repository, {
      scope: "all",
      unreachable: "cruft-packed",
      cutoff: options.all ? Infinity : expiryCutoff(repository, Date.now()),
      bigPackSize: options.all ? Infinity : bigPackSize(repository),
      pruneLoose: true,
      removes: true,
      settings: { ...packerSettings(repository), maxPackSize: Infinity, reverseIndex: false, dryRun },
    });
    await repacking.run();
    if (!dryRun) updateServerInfo(repository, false);
    const { usage, packer, removal } = repacking;
    const { packs, packedBytes, looseBytes } = usage.inventory;
    const added = [...packer.sizes].reduce(
      (total, [name, size]) => total + (packs.some(({ pack }) => basename(pack.path) === name) ? 0 : size),
      0,
    );
    return {
      dryRun,
      looseBytesBefore: looseBytes,
      looseBytesAfter: looseBytes - removal.looseBytes,
      packBytesBefore: packedBytes,
      packBytesAfter: packedBytes + added - removal.packBytes,
      freedBytes: removal.freedBytes - added,
      removedPacks: removal.packs,
      removedLooseObjects: removal.looseObjects,
      redundantLooseObjects: removal.redundantLoose,
      ...job.findings.reported,
    };
  });
}

/** Removes the indexes that have no pack, and returns their paths. */
export async function removeLonelyIndexes(
  options: CleanupOptions,
): Promise<{ dryRun: boolean; indexes: string[] }> {
  const job = new Job(options);
  const dryRun = Boolean(options.dryRun);
  return job.finish(async () => {
    const repository = await openForRemoval(job, options.repository, dryRun);
    const indexes = lonelyIndexes(repository);
    if (dryRun) return { dryRun, indexes };
    new MultiPackFiles(repository).removeIfNaming(indexes.map((path) => basename(path)));
    for (const path of indexes)
      for (const suffix of ["bitmap", "rev", "mtimes", "idx"])
        removeFile(repository.fs, path.replace(/idx$/, suffix));
    return { dryRun, indexes };
  });
}
