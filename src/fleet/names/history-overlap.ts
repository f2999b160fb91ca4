/** Finds out how much of some stored histories a repository has, on disk or on a server. */
import { hasCode } from "../../base/core/errors.js";
import { Job } from "../../base/jobs/job.js";
import { targetOf } from "../../format/refs/ref-store.js";
import { Repository } from "../../repository/gitdir/repository.js";
import {
  idsOf,
  type Overlap,
  overlapWith,
  type StoredHistory,
  UNKNOWN,
} from "../../store/identity/stored-history.js";
import type { RemoteOptions } from "../../transfer/remote/remote.js";

function idsIn(histories: StoredHistory[], hashLength: number): string[] {
  return [...new Set(histories.flatMap(idsOf))].filter((id) => id.length === 2 * hashLength);
}

/**
 * Returns how much of each stored history the repository at `path` has. If the repository cannot be read, every result
 * is `UNKNOWN`, and the repository's backup reports the error later.
 */
export async function overlapOnDisk(
  parent: Job,
  path: string,
  histories: StoredHistory[],
): Promise<Overlap[]> {
  const job = new Job({ fs: parent.fs, signal: parent.signal, jobSettings: parent.settings });
  try {
    return await job.finish(async () => {
      const repository = Repository.open(job, path);
      const hasRefs = [...repository.refs.read().values.values()].some((value) => !targetOf(value));
      const present = hasRefs
        ? new Set(repository.objects.present(idsIn(histories, repository.hash.length)))
        : undefined;
      return histories.map((history) => overlapWith(history, present));
    });
  } catch {
    parent.signal.throwIfAborted();
    return histories.map(() => UNKNOWN);
  }
}

/**
 * Returns how much of each stored history the repository at `url` has, without fetching any object. A wiki that does
 * not exist counts as an empty repository.
 */
export async function overlapOnServer(
  parent: Job,
  { url, token, isWiki }: { url: string; token: RemoteOptions["token"]; isWiki: boolean },
  histories: StoredHistory[],
): Promise<Overlap[]> {
  if (histories.every((history) => idsOf(history).length === 0)) return histories.map(() => UNKNOWN);
  const { Remote } = await import("../../transfer/remote/remote.js");
  const job = new Job({ fs: parent.fs, signal: parent.signal, jobSettings: parent.settings });
  const present = await job
    .finish(async () => {
      const remote = new Remote(job, url, { token });
      const { hash, values } = await remote.listRefs();
      const listed = [...values.values()].filter((value) => !targetOf(value));
      if (listed.length === 0) return undefined;
      const asked = idsIn(histories, hash.length);
      return new Set([...listed, ...(asked.length > 0 ? await remote.commonCommits(listed[0], asked) : [])]);
    })
    .catch((error) => {
      if (!isWiki || !hasCode(error, "NOT_FOUND")) throw error;
      return undefined;
    });
  return histories.map((history) => overlapWith(history, present));
}
