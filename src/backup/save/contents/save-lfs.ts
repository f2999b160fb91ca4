import pLimit from "p-limit";
import { listed } from "../../../base/core/errors.js";
import { counted } from "../../../base/core/format.js";
import type { Findings } from "../../../base/findings/findings.js";
import type { Job } from "../../../base/jobs/job.js";
import { LARGEST_IN_PARALLEL, mapAtOnce, mapRequests } from "../../../store/backends/store.js";
import { asDataFile, contentOf, type DataFile, sha256 } from "../../../store/records/manifest.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import type { SeenList } from "../source/comparison.js";
import type { LfsFile, SourceLfs } from "../source/source.js";

export interface LfsRequest {
  source: SourceLfs;
  /** The ids of the LFS files that pointers in the history name. */
  named: string[];
  /** The last snapshot's LFS files. A stored copy that has not changed since `trustedUntil` is not read again. */
  earlier: DataFile[];
  trustedUntil: number;
  full: boolean;
  /** `label` names the repository in messages, and `lastTime` is when its last snapshot was taken. */
  label: string;
  lastTime: number;
  /**
   * `former` lists the last snapshot's LFS files even if the encryption keys have changed. `lost` records the files
   * that an earlier snapshot had and that are missing now.
   */
  former: DataFile[];
  lost: SeenList;
}

/**
 * Saves the repository's LFS files. A file that `git lfs prune` has removed stays in the backup while history names
 * it. The result's `unfetched` lists the missing files that the clone never needed to download.
 */
export async function saveLfs(
  job: Job,
  writer: DataWriter,
  request: LfsRequest,
  findings: Findings,
): Promise<{ files: DataFile[]; unfetched: string[] }> {
  const { source, trustedUntil } = request;
  const { sink } = writer;
  const earlier = new Map(request.earlier.map((file) => [contentOf(file), file]));
  const ids = [...new Set([...request.named, ...((await source.list?.()) ?? [])])].sort();
  const saved = new Map<string, DataFile | string>();
  const keep = async (id: string, since?: number): Promise<void> => {
    const kept = earlier.get(id);
    if (kept && (await writer.has(kept, since))) saved.set(id, asDataFile(kept));
  };
  if (ids.length > 0) job.startPhase("Saving LFS files", ids.length);
  await mapRequests(sink, ids, async (id) => {
    await job.pause();
    // Stored files are reused, with one exception: a full backup stores a file again in the shared folder if store
    // format 1 had put the file in the repository's own folder.
    if (!request.full || !writer.format.sharesFiles || earlier.get(id)?.shared) await keep(id, trustedUntil);
    job.done = saved.size;
  });

  const inTurn = pLimit(1);
  const put = (id: string, { label, size, blocks }: LfsFile): Promise<DataFile> => {
    const copy = async (write: (bytes: Uint8Array) => void): Promise<void> => {
      for await (const block of blocks) {
        write(block);
        await job.pause();
      }
    };
    const checked = (): Promise<DataFile> =>
      writer.put(copy, "shared", (_, file) => {
        if (file.sha256 !== id) throw new WrongContent(`${label} is damaged`);
      });
    // Large files from disk are stored one at a time. Downloads are not queued, as a waiting download would time out.
    return size > LARGEST_IN_PARALLEL && !source.atOnce ? inTurn(checked) : checked();
  };
  const save = async (id: string): Promise<void> => {
    await job.pause();
    const outcome = await source
      .read(id, (file) => put(id, file))
      .catch((error) => {
        if (!(error instanceof WrongContent)) throw error;
        return error.message;
      });
    saved.set(id, outcome);
    if (typeof outcome === "string") await keep(id);
    job.done = saved.size;
  };
  const needed = ids.filter((id) => !saved.has(id));
  if (needed.length > 0) await source.expect?.(needed);
  await (source.atOnce ? mapAtOnce(source.atOnce, needed, save) : mapRequests(sink, needed, save));
  const named = new Set(request.named);
  await examineKept(
    request,
    ids.filter((id) => named.has(id) && earlier.has(id) && typeof saved.get(id) !== "string"),
    findings,
  );
  const missing = ids.filter((id) => typeof saved.get(id) === "string");
  // If an earlier snapshot had an LFS file that is now missing, every backup reports the file as lost until it is back,
  // even if no checkout needs it.
  const former = new Set(request.former.map(contentOf));
  const wasSaved = (id: string): boolean => former.has(id) || request.lost.earlier(id) !== undefined;
  for (const id of missing.filter(wasSaved)) request.lost.add(id);
  const neverSaved = missing.filter((id) => !wasSaved(id));
  const unfetched = (neverSaved.length > 0 && (await source.findUnfetched?.(neverSaved, findings))) || [];
  const files = ids.flatMap((id) => {
    const outcome = saved.get(id) as DataFile | string;
    if (typeof outcome !== "string") return outcome;
    findings.add("missing-lfs-file", `LFS object ${id}`, outcome, { id });
    return [];
  });
  return { files, unfetched };
}

/**
 * Reports LFS files that are missing or damaged in the source, but that the store has from an earlier snapshot. The
 * new snapshot keeps the stored copies, so these findings are not losses.
 */
async function examineKept(
  { source, label, lastTime }: LfsRequest,
  ids: string[],
  findings: Findings,
): Promise<void> {
  const missing: string[] = [];
  for (const id of ids) {
    const problem = await source.examine?.(id, lastTime);
    if (problem === "missing") missing.push(id);
    if (problem === "damaged")
      findings.add(
        "damaged-lfs-file",
        `LFS object ${id}`,
        `LFS object ${id} of ${label} is damaged; the backup keeps its sound copy`,
        { id },
      );
  }
  if (missing.length > 0)
    findings.add(
      "lfs-only-in-backup",
      label,
      `${label} no longer has ${counted(missing.length, "LFS file")}, which the backup keeps:${listed(missing, 5)}`,
      { id: sha256(missing.join()).slice(0, 16) },
    );
}

class WrongContent extends Error {}
