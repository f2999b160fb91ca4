/** Checks annexed files against their keys, and notices those that have gone without being dropped. */
import { createHash } from "node:crypto";
import { posix } from "node:path";
import { GitbaleError, hasCode } from "../../../base/core/errors.js";
import type { Findings } from "../../../base/findings/findings.js";
import { readBlocks } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import type { AnnexedFile } from "../files/archive.js";
import type { Comparison } from "../shared/comparison.js";
import { type AnnexKey, parseAnnexKey } from "./annex-keys.js";
import { LocationLogs } from "./annex-logs.js";
import type { WatchedPart } from "./vanished-files.js";

/** The key of a file below `annex/objects`. Content lies in a folder of the same name, beside locks and caches. */
export function keyOfPath(path: string): string | undefined {
  const name = posix.basename(path);
  return name === posix.basename(posix.dirname(path)) ? name : undefined;
}

export interface AnnexCheck {
  part: WatchedPart;
  files: AnnexedFile[];
  /** The keys that the last snapshot has, if it can be read. They serve only to name a file that is gone. */
  formerKeys(): Promise<string[]>;
}

export async function checkAnnexedFiles(
  job: Job,
  comparison: Comparison,
  { part, files, formerKeys }: AnnexCheck,
  findings: Findings,
): Promise<void> {
  const { repository, refs } = part;
  const list = comparison.list("annexed", part.path);
  const fsck = ["git", "-C", repository.workTree ?? repository.commonDir, "annex", "fsck", "--key"];
  for (const file of files) {
    const name = keyOfPath(file.path);
    if (!name) continue;
    // The record has a digest of the last content that was found sound, which spares hashing it each night.
    const sound = list.earlier(name)?.value;
    const content = file.sha256 && list.digestOf(file.sha256);
    const isSound =
      content === undefined ||
      content === sound ||
      (await fitsKey(job, file, parseAnnexKey(name), sound !== undefined));
    list.add(name, isSound ? (content ?? sound) : sound);
    if (!isSound)
      findings.add(
        "damaged-annexed-file",
        file.path,
        "the source has only a damaged copy, which does not match its key. git-annex tells more",
        { remedy: [...fsck, name] },
      );
  }
  let logs: LocationLogs | undefined;
  const findKeys = async (): Promise<string[]> => {
    logs = new LocationLogs(repository, refs);
    return [...logs.keys(), ...(await formerKeys())];
  };
  for (const gone of await list.gone(findKeys)) {
    const { name, digest } = gone;
    if (name !== undefined && logs?.isDropped(name)) continue;
    list.keepMissing(gone);
    const subject = `${part.path && `${part.path}: `}the annexed file ${name ?? digest}`;
    const message = "its content was here at an earlier backup, and git-annex has no record of dropping it";
    findings.add("missing-annexed-file", subject, message, { id: digest });
  }
}

/** Where the key has no hash to compare, a content that `hasChanged` since the last backup counts as damaged. */
async function fitsKey(
  job: Job,
  file: AnnexedFile,
  { size, hash }: AnnexKey,
  hasChanged: boolean,
): Promise<boolean> {
  if (size !== undefined && size !== file.size) return false;
  if (!hash) return !hasChanged;
  if (hash.algorithm === "sha256") return file.sha256 === hash.hex;
  const hasher = createHash(hash.algorithm);
  try {
    for (const block of readBlocks(job.fs, file.fullPath)) {
      hasher.update(block);
      await job.pause();
    }
  } catch (error) {
    if (!hasCode(error, "ENOENT")) throw error;
    throw new GitbaleError("CHANGED", `${file.fullPath} was dropped while it was read; try again`);
  }
  return hasher.digest("hex") === hash.hex;
}
