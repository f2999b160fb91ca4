/** Sequence numbers give the order of snapshots. Their times may disagree, after a wrong clock or a merge of two stores. */

import { localTime } from "../base/core/format.js";
import { doubtOfZone } from "../base/fs/time-zone.js";
import type { Job } from "../base/jobs/job.js";
import type { Manifest } from "./records/manifest.js";

/** Clocks of machines that share a store may differ by this much. */
export const CLOCK_TOLERANCE_MS = 5 * 60_000;

/** Says so if `chosen`, the last in sequence up to the time `limit`, may not be the one that is wanted. */
export function doubtOfTime(manifests: Manifest[], chosen: Manifest, limit = Infinity): string | undefined {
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

/** For a command that reads or prints local times. */
export function warnOfZone(job: Pick<Job, "findings">): void {
  const doubt = doubtOfZone();
  if (doubt) job.findings.add("unknown-time-zone", "TZ", doubt);
}
