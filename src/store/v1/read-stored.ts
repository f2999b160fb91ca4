/** Reading a snapshot's data files, for a restore or a look inside. */

import { hasCode } from "../../base/core/errors.js";
import type { PendingFile } from "../../base/durable/durable.js";
import type { Job } from "../../base/jobs/job.js";
import type { ProvenMessage } from "../../transfer/load/3-index-pack.js";
import type { ChainJob } from "../../transfer/verify/chain.js";
import type { DataFile } from "../records/manifest.js";
import { DamagedFile, type Shelf } from "./stored-repository.js";

/** `ChainJob.prove` for a bundle in a store, which blames that file for what is wrong. */
export async function proveStored(
  job: ChainJob,
  shelf: Shelf,
  bundle: DataFile,
  keep?: (proven: ProvenMessage) => string,
): Promise<ProvenMessage> {
  try {
    return await job.prove(shelf.readData(bundle), keep);
  } catch (error) {
    if (
      error instanceof DamagedFile ||
      !hasCode(error, "DAMAGED", "MISSING_PREREQUISITES", "UNSUPPORTED", "REFUSED")
    )
      throw error;
    throw (
      (await shelf.examine(bundle)) ??
      new DamagedFile(shelf.store, shelf.dataKey(bundle), `does not restore: ${error.message}`)
    );
  }
}

export async function copyData(job: Job, shelf: Shelf, file: DataFile, copy: PendingFile): Promise<void> {
  for await (const block of shelf.readData(file)) {
    copy.write(block);
    await job.pause();
  }
}
