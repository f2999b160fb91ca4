/** Checks annexed files against their annex keys, and notices those that have gone without being dropped. */
import { createHash } from "node:crypto";
import { join, posix } from "node:path";
import { GitbaleError, hasCode } from "../../../base/core/errors.js";
import type { Findings } from "../../../base/findings/findings.js";
import { linkStatusOf, listFolder, readBlocks, unlessItFails } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import type { AnnexedFile } from "../files/archive.js";
import type { FileWatch } from "../source/source.js";
import { type AnnexKey, parseAnnexKey } from "./annex-keys.js";
import { LocationLogs } from "./annex-logs.js";
import type { WatchedPart } from "./vanished-files.js";

/**
 * Returns the git-annex key of a content file below `annex/objects`, whose path ends in `KEY/KEY`. Returns
 * `undefined` for other files there, such as locks.
 */
export function keyOfPath(path: string): string | undefined {
  const name = posix.basename(path);
  return name === posix.basename(posix.dirname(path)) ? name : undefined;
}

export async function checkAnnexedFiles(
  job: Job,
  { comparison, lastId, snapshotsBefore, formerAnnexKeys }: FileWatch,
  { path, repository, refs }: WatchedPart,
  files: AnnexedFile[],
  findings: Findings,
): Promise<void> {
  const list = comparison.list("annexed", path);
  // Maps the digest of each damaged or missing annex key to the last snapshot from before the loss.
  const lost = comparison.list("lost-annexed", path);
  // Records the damaged copies in annex/bad whose annexed file has been repaired since. If the repaired file disappears
  // later, its old copy in annex/bad must not be taken as a sign of new damage.
  const outdated = comparison.list("bad-annexed", path);
  const badCopies = badCopiesIn(repository);
  /**
   * Records a lost annex key, and returns a sentence that names the last snapshot from before the loss, or "" if no
   * snapshot is known.
   */
  const recordLoss = (digest: string, subject: string, wasThere: boolean): string => {
    const id = (lost.earlier(digest) ?? { value: wasThere ? lastId : undefined }).value;
    lost.add(digest, id);
    if (!id) return "";
    snapshotsBefore.set(subject, id);
    return `. Snapshot ${id} is the last from before that`;
  };
  const fsck = ["git", "-C", repository.workTree ?? repository.commonDir, "annex", "fsck", "--key"];
  for (const file of files) {
    const name = keyOfPath(file.path);
    if (!name) continue;
    // If the file matched its annex key at the last backup, that backup recorded a digest of the content. A file that
    // still has this digest need not be checked again.
    const earlier = list.earlier(name);
    const sound = earlier?.value;
    const content = file.sha256 && list.digestOf(file.sha256);
    const isSound =
      content === undefined ||
      content === sound ||
      (await fitsKey(job, file, parseAnnexKey(name), sound !== undefined));
    list.add(name, isSound ? (content ?? sound) : sound);
    if (isSound && badCopies.has(name)) outdated.add(name, badCopies.get(name));
    if (isSound) continue;
    const before = recordLoss(list.digestOf(name), file.path, earlier !== undefined);
    findings.add(
      "damaged-annexed-file",
      file.path,
      `the source has only a damaged copy, which does not match its key${before}. git-annex tells more`,
      { remedy: [...fsck, name] },
    );
  }
  if (!list.hasGone) return;
  const logs = new LocationLogs(repository, refs);
  for (const gone of list.gone([...logs.keys(), ...badCopies.keys(), ...(await formerAnnexKeys())])) {
    const { name, digest } = gone;
    const isBad =
      name !== undefined && badCopies.has(name) && badCopies.get(name) !== outdated.earlier(name)?.value;
    const isLoggedAbsent = name !== undefined && logs.isDropped(name);
    // `git annex fsck` logs a damaged or missing file as absent, just as `git annex drop` does. So the log entry counts
    // as a drop only if there is no other sign of damage.
    if (isLoggedAbsent && !isBad && !lost.earlier(digest)) continue;
    list.keepMissing(gone);
    const subject = `${path && `${path}: `}the annexed file ${name ?? digest}`;
    const how = isBad
      ? "git-annex has moved a damaged copy to annex/bad"
      : isLoggedAbsent
        ? "it was damaged or missing before git-annex logged it as absent"
        : "git-annex has no record of dropping it";
    const message = `its content was here at an earlier backup, and ${how}${recordLoss(digest, subject, true)}`;
    findings.add("missing-annexed-file", subject, message, { id: digest });
  }
}

/**
 * The annex keys whose content `git annex fsck` has moved to annex/bad, each with the modification time of the moved
 * file.
 */
function badCopiesIn({ fs, commonDir }: Repository): Map<string, string> {
  const folder = join(commonDir, "annex/bad");
  const timeOf = (key: string): string =>
    String(unlessItFails(() => linkStatusOf(fs, join(folder, key)))?.mtimeMs);
  return new Map((unlessItFails(() => listFolder(fs, folder)) ?? []).map((key) => [key, timeOf(key)]));
}

/**
 * Whether a file has the size and hash that its annex key states. If the key has no hash, a file that `hasChanged`
 * since the last backup counts as damaged.
 */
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
