import type { PendingFile } from "../../base/durable/durable.js";
import { Job } from "../../base/jobs/job.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import type { PrerequisiteObjects } from "../../repository/integrity/prerequisite-objects.js";

/** Where one bundle's pack goes, and what it may depend on. */
export interface IncomingPack {
  spool: PendingFile;
  /** Whether the spool will be synced and kept. */
  isKept?: boolean;
  prerequisiteObjects: PrerequisiteObjects;
}

/** A job that takes bundles in: a load, or a verification. */
export abstract class IncomingPackJob extends Job {
  /** @internal Called with a sound header, before any of the pack is read. */
  abstract begin(header: BundleHeader): Promise<IncomingPack>;
}
