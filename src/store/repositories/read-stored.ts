/** Reads a snapshot's data files, for a restore or for a command that looks inside a snapshot. */

import { hasCode } from "../../base/core/errors.js";
import type { PendingFile } from "../../base/durable/durable.js";
import type { Job } from "../../base/jobs/job.js";
import type { ProvenMessage } from "../../transfer/load/3-index-pack.js";
import type { ChainJob } from "../../transfer/verify/chain.js";
import type { DataFile } from "../records/manifest.js";
import { DamagedFile, type StoredRepository } from "./stored-repository.js";

/**
 * Verifies a stored bundle with `ChainJob.prove`. If the bundle is at fault, the error is a `DamagedFile` that names
 * the bundle's file.
 */
export async function proveStored(
  job: ChainJob,
  storedRepository: StoredRepository,
  bundle: DataFile,
  keep?: (proven: ProvenMessage) => string,
): Promise<ProvenMessage> {
  try {
    return await job.prove(storedRepository.readData(bundle), keep);
  } catch (error) {
    if (
      error instanceof DamagedFile ||
      !hasCode(error, "DAMAGED", "MISSING_PREREQUISITES", "UNSUPPORTED", "REFUSED")
    )
      throw error;
    throw (
      (await storedRepository.examine(bundle)) ??
      new DamagedFile(
        storedRepository.store,
        storedRepository.dataKey(bundle),
        `does not restore: ${error.message}`,
      )
    );
  }
}

export async function copyData(
  job: Job,
  storedRepository: StoredRepository,
  file: DataFile,
  copy: PendingFile,
): Promise<void> {
  for await (const block of storedRepository.readData(file)) {
    copy.write(block);
    await job.pause();
  }
}
