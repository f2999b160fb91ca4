import type { Reported } from "../base/findings/findings.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { checkOptions, flag, type OptionsOf, required, text } from "../base/jobs/options.js";
import { StoreLocation } from "./location.js";
import { openExisting } from "./open.js";
import { NEWEST_FORMAT } from "./records/formats.js";
import { checkMarker, formatOf, MARKER, writeMarker } from "./records/marker.js";

const OPTIONS = {
  /** A folder, or a store on a server. A tar file stays as it is. */
  store: required(text),
  dryRun: flag,
};

export interface UpgradeOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface UpgradeResult extends Reported {
  dryRun: boolean;
  previousFormat: number;
  /** The store's format after the upgrade. In a dry run, the format that the upgrade would give it. */
  format: number;
}

/**
 * Raises a store to the newest format. Only `gitbale.json` changes, so neither a decryption key nor a lock is needed.
 */
export async function upgrade(options: UpgradeOptions): Promise<UpgradeResult> {
  checkOptions(options, OPTIONS);
  const job = new Job(options);
  return job.finish(async () => {
    const dryRun = options.dryRun === true;
    const location = new StoreLocation(job.fs, options.store);
    const store = await openExisting(job, location);
    const markerProblem = await checkMarker(store);
    const previousFormat = await formatOf(store);
    const format = location.isArchive ? previousFormat : NEWEST_FORMAT.version;
    const isWritten =
      !dryRun && !location.isArchive && (format > previousFormat || markerProblem !== undefined);
    if (!dryRun) store.recover?.([]);
    if (isWritten) await writeMarker(store, format);
    // An earlier upgrade may have been killed after writing the marker and before syncing it.
    else if (!dryRun) store.sync?.(["."]);
    if (markerProblem)
      job.findings.add(
        "damaged-store-file",
        MARKER,
        isWritten ? `${markerProblem}, and was written again` : markerProblem,
      );
    return { dryRun, previousFormat, format, ...job.findings.reported };
  });
}
