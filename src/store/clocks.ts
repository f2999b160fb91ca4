/**
 * Warns of wrong clocks. Snapshots are ordered by their sequence numbers. Their times may disagree with that order if a
 * clock was wrong or two stores were merged.
 */

import { localTime } from "../base/core/format.js";
import { doubtOfZone } from "../base/fs/time-zone.js";
import type { Job } from "../base/jobs/job.js";
import type { Manifest } from "./records/manifest.js";

/** Clocks of machines that share a store may differ by this much. */
export const CLOCK_TOLERANCE_MS = 5 * 60_000;

/**
 * Returns a warning if `chosen` may not be the newest snapshot up to the time `limit`: another of the `manifests` has
 * a later time, or `chosen` is dated in the future.
 */
export function snapshotOrderWarning(
  manifests: Manifest[],
  chosen: Manifest,
  limit = Infinity,
): string | undefined {
  const timeOf = ({ time }: Manifest): number => Date.parse(time);
  const dated = (manifest: Manifest): string => `${manifest.id} is dated ${localTime(manifest.time)}`;
  const advice = "with --snapshot, a restore picks one and forget removes one";
  const [later] = manifests
    .filter((each) => timeOf(each) <= limit && timeOf(each) > timeOf(chosen))
    .sort((a, b) => timeOf(b) - timeOf(a));
  if (later)
    return `the snapshots of '${chosen.name}' are out of order: ${dated(chosen)} and counts as the newer, but ${dated(later)}. A clock was wrong, or two stores were merged; ${advice}`;
  if (timeOf(chosen) > Date.now() + CLOCK_TOLERANCE_MS)
    return `a clock is or was wrong: snapshot ${dated(chosen)}, which is still to come. Back up '${chosen.name}' again; ${advice}`;
  return undefined;
}

/** Warns if `TZ` names an unknown time zone. For commands that read or print local times. */
export function warnOfUnknownTimeZone(job: Pick<Job, "findings">): void {
  const doubt = doubtOfZone();
  if (doubt) job.findings.add("unknown-time-zone", "TZ", doubt);
}
