/** Compares a snapshot's refs with those of a live repository, for `drill --against`. */
import { isUrl } from "../../base/fs/remote-addresses.js";
import type { Job } from "../../base/jobs/job.js";
import { omitRefs } from "../../format/refs/omission.js";
import { type RefValue, resolveRef } from "../../format/refs/ref-store.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { differences, type RefDifference } from "./trial-restore.js";

/** Live refs that match a pattern in `omit` are not compared. */
export type RefComparison = (saved: ReadonlyMap<string, RefValue>, omit: string[]) => RefDifference[];

/**
 * Reads the refs of the repository at a path or URL now, and returns a function that compares saved refs with them.
 */
export async function readLiveRefs(job: Job, against: string): Promise<RefComparison> {
  if (!isUrl(job.fs, against)) {
    const { values } = Repository.open(job, against).refs.read();
    return (saved, omit) => differences(saved, omitRefs(values, omit).kept);
  }
  const remote = new (await import("../../transfer/remote/remote.js")).Remote(job, against);
  const listing = await remote.listRefs();
  await remote.hangUp();
  // In protocol version 0, a server lists symbolic refs other than HEAD as plain object ids, and omits a ref whose
  // target is missing. So refs are compared by the ids that they resolve to. HEAD is also compared by its target.
  return (saved, omit) => {
    const values = omitRefs(listing.values, omit).kept;
    return differences(saved, values).filter(
      ({ name, snapshot, live }) =>
        resolveRef(saved, name) !== resolveRef(values, name) ||
        (name === "HEAD" && snapshot !== null && live !== null),
    );
  };
}
