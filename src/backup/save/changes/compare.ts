import type { Job } from "../../../base/jobs/job.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import type { Acquired, FileWatch, Source } from "../source/source.js";
import { hasMoved } from "./identity.js";
import { LastSeen } from "./last-seen.js";
import type { LastSnapshot } from "./last-snapshot.js";
import { findRewrittenRefs, watchRefs } from "./rewritten-refs.js";

/** The comparison of a source with its last backup. Steps 4 and 5 complete the comparison and record it. */
export interface Changes {
  /**
   * The digest of the repository's previous path or URL, from the last manifest. Set only if the repository has moved
   * since that snapshot.
   */
  movedFrom: string | undefined;
  lastSeen: LastSeen;
  watch: FileWatch;
}

/**
 * Compares the source's path or URL, and its refs, with what the last backup recorded. Its files are compared later,
 * through `watch`.
 */
export async function compareWithLastBackup(
  job: Job,
  { origin, findings, metadata }: Source,
  { last, writer, parts: [main], verdict, replaces }: Acquired & { last?: LastSnapshot; writer: DataWriter },
): Promise<Changes> {
  const isMoved = last && last.manifest.source !== origin && (await hasMoved(job.fs, last, main));
  const lastSeen = await LastSeen.read(last, writer.recipients, job.findings);
  const watch = await lastSeen.watch(verdict === "same" || (verdict === "moved" && (isMoved || replaces)));
  const movedRefs = watchRefs(watch.comparison, main.part.state);
  if (last && !metadata) await findRewrittenRefs(movedRefs, main, last, findings);
  return { movedFrom: isMoved ? last.manifest.source : undefined, lastSeen, watch };
}
