import { GitbaleError } from "../base/core/errors.js";
import { sized } from "../base/core/format.js";
import type { Reported } from "../base/findings/findings.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import {
  checkOptions,
  flag,
  givesNearly,
  looseFlag,
  type OptionsOf,
  text,
  wholeNumber,
} from "../base/jobs/options.js";
import { Repository } from "../repository/gitdir/repository.js";
import { excludeOtherUpkeep } from "./exclusion.js";
import { updateServerInfo } from "./indexes/server-info.js";
import { lendsObjects, PACK_OPTIONS, packerSettings, refusePrecious } from "./repack/policy.js";
import { Repacking } from "./repack/repacking.js";

const OPTIONS = {
  repository: text,
  all: flag,
  loosenUnreachable: flag,
  cruft: flag,
  geometric: wholeNumber(2),
  delete: flag,
  noReuse: looseFlag,
  local: looseFlag,
  noServerInfo: looseFlag,
  writeMidx: looseFlag,
  writeBitmap: looseFlag,
  ...PACK_OPTIONS,
};

export interface RepackOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface RepackResult extends Reported {
  /** The file names of the new packs. */
  packs: string[];
  objects: number;
  bitmap: boolean;
  removedPacks: number;
  removedLooseObjects: number;
}

/** Repacks a repository's objects, as `git repack` does. */
export async function repack(options: RepackOptions = {}): Promise<RepackResult> {
  checkOptions(options, OPTIONS);
  // `cleanup` and `optimize` accept `dryRun`, so a caller may pass it here too. Ignoring it would really delete files.
  if (givesNearly(options, "dryRun")) throw new GitbaleError("USAGE", "repack has no dry run");
  const { loosenUnreachable, cruft, geometric, writeMidx, writeBitmap } = options;
  const all = options.all || loosenUnreachable || cruft;
  if (cruft && loosenUnreachable) throw new GitbaleError("USAGE", "--cruft and -A cannot be used together");
  if (all && geometric !== undefined)
    throw new GitbaleError("USAGE", "--geometric cannot be used with -a, -A or --cruft");
  if (writeBitmap && !all && !writeMidx)
    throw new GitbaleError("USAGE", "a bitmap needs every object: use -b with -a or --write-midx");
  const job = new Job(options);
  return job.finish(async () => {
    const repository = Repository.open(job, options.repository);
    const { config } = repository;
    if (options.delete) refusePrecious(repository);
    const settings = packerSettings(repository, options);
    warnOfIgnoredOptions(job, repository, options, settings.maxPackSize);
    const configured = config.isOn("repack.writebitmaps") ?? config.isOn("pack.writebitmaps");
    await excludeOtherUpkeep(job, repository);
    const repacking = new Repacking(job, repository, {
      scope: all ? "all" : geometric === undefined ? "new" : "geometric",
      factor: geometric,
      unreachable: cruft ? "cruft" : loosenUnreachable ? "loosen" : "drop",
      includesBorrowed: !options.local,
      removes: options.delete === true,
      multiPackIndex: writeMidx,
      bitmap: (all || writeMidx) && (writeBitmap || (configured ?? (repository.isBare && all && !writeMidx))),
      settings: options.noReuse ? { ...settings, reuse: "none" } : settings,
    });
    await repacking.run();
    if (repacking.bitmapObstacle && (writeBitmap || configured))
      job.findings.add("upkeep-left-out", "bitmap", `no bitmap was written, as ${repacking.bitmapObstacle}`);
    if (!options.noServerInfo && config.isOn("repack.updateserverinfo") !== false)
      updateServerInfo(repository, true);
    const { packer, removal, count, hasBitmap } = repacking;
    return {
      packs: [...packer.sizes.keys()],
      objects: count,
      bitmap: hasBitmap,
      removedPacks: removal.packs,
      removedLooseObjects: removal.looseObjects,
      ...job.findings.reported,
    };
  });
}

function warnOfIgnoredOptions(
  job: Job,
  repository: Repository,
  options: RepackOptions,
  packSizeLimit: number,
): void {
  if (options.maxPackSize && options.maxPackSize < packSizeLimit)
    job.ignoreOption("--max-pack-size", `below ${sized(packSizeLimit)}, so packs are split at that size`);
  if (!options.cruft && !options.loosenUnreachable) return;
  const flag = options.cruft ? "--cruft" : "--loosen-unreachable";
  if (!options.delete) job.ignoreOption(flag, "on unreachable objects without --delete");
  else if (lendsObjects(repository))
    job.ignoreOption(
      flag,
      "on unreachable objects here: others may need them, so they stay in the main pack",
    );
}
