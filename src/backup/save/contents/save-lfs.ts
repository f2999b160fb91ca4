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
  /** The ids that pointers in the history name. */
  named: string[];
  /** The last snapshot's LFS files, and until when the store's copies are taken on trust. */
  earlier: DataFile[];
  trustedUntil: number;
  full: boolean;
  /** How a message names the repository, and when its last snapshot was taken. */
  label: string;
  lastTime: number;
  /** The last snapshot's LFS files even if the keys have changed, and the record of the files that have been lost since one had them. */
  former: DataFile[];
  lost: SeenList;
}

/**
 * Saves the repository's LFS files. A file that `git lfs prune` has removed stays in the backup while history names it.
 * `unfetched` are the missing files that a clone has had no cause to fetch.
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
  const ids = [...new Set([...request.named, ...(source.list?.() ?? [])])].sort();
  const saved = new Map<string, DataFile | string>();
  const keep = async (id: string, since?: number): Promise<void> => {
    const kept = earlier.get(id);
    if (kept && (await writer.has(kept, since))) saved.set(id, asDataFile(kept));
  };
  if (ids.length > 0) job.startPhase("Saving LFS files", ids.length);
  await mapRequests(sink, ids, async (id) => {
    await job.pause();
    // After an upgrade, a full backup stores again as shared the files that format 1 has put in the repository's own folder.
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
    // A download that waited for its turn would run out of time.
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
  // A file that a snapshot once had is a loss until it is back, even if no checkout needs it.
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

/** The snapshot has a sound copy of these files from an earlier one, so what is wrong with the source's is no loss. */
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
