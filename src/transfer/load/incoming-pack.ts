import type { PendingFile } from "../../base/durable/durable.js";
import { Job } from "../../base/jobs/job.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import type { PrerequisiteObjects } from "../../repository/integrity/prerequisite-objects.js";

/** The temporary file (`spool`) for one incoming bundle's pack, and the objects that the bundle may depend on. */
export interface IncomingPack {
  spool: PendingFile;
  /** Whether the spool will be installed as a pack, and so needs to be synced to disk. */
  isKept?: boolean;
  prerequisiteObjects: PrerequisiteObjects;
}

/** A job that takes bundles in: a load, or a verification. */
export abstract class IncomingPackJob extends Job {
  /** @internal Called once a bundle's header has been checked, before any of its pack is read. */
  abstract begin(header: BundleHeader): Promise<IncomingPack>;
}
