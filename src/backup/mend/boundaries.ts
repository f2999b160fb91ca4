/** Mends the two files that allow objects to be absent from a repository: `shallow` and `objects/info/alternates`. */

import { join } from "node:path";
import { isHexId } from "../../base/bytes/hash.js";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { unquotePath } from "../../base/core/quoted-paths.js";
import type { Work } from "../../base/core/work.js";
import { readFile } from "../../base/fs/file-system.js";
import { realPathFrom } from "../../base/fs/paths.js";
import { isSoundShallowFile } from "../../repository/integrity/refusals.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import type { MendContext } from "./refs/ref-repair.js";
import { gitIn } from "./shared/commands.js";
import type { SavedCopy } from "./shared/saved-copy.js";

const linesOf = (bytes: Buffer | undefined): string[] =>
  decodeText(bytes ?? Buffer.alloc(0))
    .split(/\r?\n/)
    .filter(Boolean);
const fileOf = (lines: string[]): Buffer | undefined =>
  lines.length > 0 ? encodeText(`${lines.join("\n")}\n`) : undefined;

/**
 * Plans the repair of the `shallow` file. `seen` is the file's content at the start of the mend. If the backup `copy`
 * lists a commit as shallow and the repository lacks the commit's parents, the commit is put back into the file.
 * Returns those parents, which then do not count as lost.
 */
export function* planShallowFile(
  { pool, repairs, lostAndFound }: MendContext,
  seen: Buffer | undefined,
  copy: SavedCopy | undefined,
  isLacking: (id: string) => boolean,
): Work<Set<string>> {
  const { repository } = pool;
  const listed = new Set(linesOf(seen).filter((line) => isHexId(line, repository.hash)));
  const isDamaged = seen?.length === 0 || !isSoundShallowFile(String(seen ?? ""), repository);
  const history = new CommitHistory(pool.store);
  const boundaries = (copy?.state?.shallow ?? []).filter(
    (id) => pool.has(id) && history.parentIdsOf(id).some((parent) => !pool.has(parent)),
  );
  let added = boundaries.filter((id) => !listed.has(id) && history.parentIdsOf(id).some(isLacking));
  const times = added.map((id) => history.time(history.objects.find(Buffer.from(id, "hex"), 0)));
  const oldest = times.reduce((a, b) => Math.min(a, b), Infinity);
  // If the repository has unreachable commits that are older than the backup's shallow boundary, the clone was deepened
  // after the backup. It should then have the boundary's parents, so they count as lost, and the boundary is not put
  // back.
  if (added.length > 0 && !isDamaged && (yield* lostAndFound.hasUnreachableAsOldAs(oldest, boundaries)))
    added = [];
  if (added.length > 0)
    pool.job.findings.add(
      "needs-attention",
      "shallow",
      `the repository is shallow, as it was in ${copy?.label}; if it had more history, fetch that again`,
      { remedy: gitIn(repository, "fetch", "--unshallow") },
    );
  if (added.length > 0 || isDamaged)
    repairs.replace(
      { path: join(repository.commonDir, "shallow"), seen, content: fileOf([...listed, ...added].sort()) },
      added.length > 0 ? `taken from ${copy?.label}` : "its sound lines were kept",
    );
  return new Set(added.flatMap((id) => history.parentIdsOf(id)));
}

/**
 * Plans to remove from `objects/info/alternates` the folders that do not exist. If objects are missing, such a folder
 * may hold them, as on a disk that is not mounted. The file is then left alone and the result is false, which means
 * that no ref may be moved.
 */
export function planAlternates({ pool, repairs }: MendContext, isAnyLacking: boolean): boolean {
  const { fs, commonDir } = pool.repository;
  const folder = join(commonDir, "objects");
  const path = join(folder, "info", "alternates");
  const seen = readFile(fs, path);
  const isLost = (line: string): boolean =>
    !line.startsWith("#") && (line.includes("\0") || !realPathFrom(fs, folder, unquotePath(line)));
  const lost = linesOf(seen).filter(isLost);
  if (lost.length === 0) return true;
  if (isAnyLacking)
    pool.job.findings.add(
      "damaged-repository",
      "objects/info/alternates",
      "the repository borrows objects from a folder that does not exist, so no ref was moved. If that is gone for good, take it out of objects/info/alternates and mend again",
    );
  else
    repairs.replace(
      { path, seen, content: fileOf(linesOf(seen).filter((line) => !lost.includes(line))) },
      "the repository no longer borrows from that",
      `${lost.join(", ").replaceAll("\0", "") || "what it names"} does not exist`,
    );
  return !isAnyLacking;
}
