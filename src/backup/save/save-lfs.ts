import type { Job } from "../../base/jobs/job.js";
import { contentOf, type DataFile } from "../../store/records/manifest.js";
import type { DataWriter } from "../../store/v1/data-writer.js";
import type { FileReport } from "./files/report.js";
import type { SourceLfs } from "./source.js";

export interface LfsRequest {
  source: SourceLfs;
  /** The ids that pointers in the history name. */
  named: string[];
  /** The last snapshot's LFS files, and until when the store's copies are taken on trust. */
  earlier: DataFile[];
  trustedUntil: number;
}

/** Saves the repository's LFS files. One that `git lfs prune` has removed since stays, if history names it. */
export async function saveLfs(
  job: Job,
  writer: DataWriter,
  request: LfsRequest,
  report: FileReport,
): Promise<DataFile[]> {
  const earlier = new Map(request.earlier.map((file) => [contentOf(file), file]));
  const ids = [...new Set([...request.named, ...request.source.list()])].sort();
  const saved: DataFile[] = [];
  if (ids.length > 0) job.startPhase("Saving LFS files", ids.length);
  for (const id of ids) {
    await job.pause();
    job.done++;
    const kept = earlier.get(id);
    if (kept && (await writer.has(kept, request.trustedUntil))) {
      saved.push({ sha256: kept.sha256, size: kept.size, content: kept.content });
      continue;
    }
    const found = request.source.open(id);
    if (!found) {
      report.skip(
        `LFS object ${id}`,
        "it is not in the repository; `git lfs fetch --all` gets it, and --lfs-store reads a forge's folder. If history no longer names it, take a --full backup",
      );
      continue;
    }
    try {
      const copy = async (write: (bytes: Uint8Array) => void): Promise<void> => {
        for await (const block of found.blocks) {
          write(block);
          await job.pause();
        }
      };
      const approve = (_: string, file: DataFile): void => {
        if (file.sha256 !== id) throw new WrongContent();
      };
      saved.push(await writer.put(copy, approve));
    } catch (error) {
      if (!(error instanceof WrongContent)) throw error;
      report.skip(`LFS object ${id}`, `${found.label} is damaged`);
    }
  }
  return saved;
}

class WrongContent extends Error {}
