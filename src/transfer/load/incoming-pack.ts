import type { PendingFile } from "../../base/durable/durable.js";
import { Job } from "../../base/jobs/job.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import type { Foundation } from "../../repository/integrity/prerequisite-objects.js";

/** Where one bundle's pack goes, and what it may lean on. */
export interface Intake {
  spool: PendingFile;
  foundation: Foundation;
}

/** A job that takes bundles in: a load, or a verification. */
export abstract class IntakeJob extends Job {
  /** @internal Called with a sound header, before any of the pack is read. */
  abstract begin(header: BundleHeader): Promise<Intake>;
}
