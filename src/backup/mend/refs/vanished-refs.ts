/** Decides whether a missing ref was lost through damage, or deleted on purpose. */
import { join } from "node:path";
import { statusOf } from "../../../base/fs/file-system.js";
import { movesIn } from "../../../format/refs/log-text.js";
import { isListedRef } from "../../../format/refs/names.js";
import { targetOf } from "../../../format/refs/ref-store.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import type { ObjectPool } from "../objects/object-pool.js";
import { gitIn } from "../shared/commands.js";
import type { SavedCopy } from "../shared/saved-copy.js";
import { type AbsentRef, offerAbsentRefs } from "./absent-refs.js";
import { type DamagedRefs, LOST_FOUND } from "./damaged-refs.js";
import { type Copies, type FoundValue, savedRefsOf, unlessKeyIsMissing } from "./saved-refs.js";

export interface VanishedRefs {
  /** The refs to bring back, each with its value in the backup, if the backup has the ref. */
  refs: Map<string, FoundValue | undefined>;
  /** Whether many refs may have been lost at once, as with a damaged `packed-refs`. */
  isBulkLoss: boolean;
}

/**
 * Whether the repository must once have had `packed-refs`, which Git never removes. A bare clone starts with that file.
 * A commit-graph is evidence too, as `git gc` writes both files.
 */
function hasHadPackedRefs({ fs, commonDir, localConfig, isBare }: Repository): boolean {
  const isBareClone = isBare && localConfig.get("remote.origin.url") !== undefined;
  return isBareClone || statusOf(fs, join(commonDir, "objects", "info", "commit-graph")) !== undefined;
}

/** Finds the refs that damage has removed. `problems` are the refs that are known to be broken. */
export async function findVanished(
  pool: ObjectPool,
  copies: Copies,
  { values, logs, bulkDamage, hasNoPackedFile, hasNoFolder }: DamagedRefs,
  problems: ReadonlyMap<string, string>,
): Promise<VanishedRefs> {
  const isAbsent = (name: string): boolean => isListedRef(name) && !values.has(name) && !problems.has(name);
  // Where many refs were lost at once, all their reflogs may be lost too, and a missing reflog then proves nothing.
  const trustsLogs = [...logs.keys()].some((name) => name !== "HEAD" || !(bulkDamage || hasNoFolder));
  /**
   * Whether someone has deleted a ref: the ref had a reflog at the time of the backup, and the reflog is gone too.
   */
  const isDeleted = async (name: string, { readFiles }: SavedCopy): Promise<boolean> =>
    trustsLogs &&
    !logs.has(name) &&
    !bulkDamage?.hidesUpdates &&
    hasNoPackedFile !== undefined &&
    (await readFiles?.().catch(() => undefined))?.logged.has(name) === true;
  // Git deletes a reflog with its ref, so a reflog without a ref means damage. Remote-tracking refs are an exception,
  // as some versions of Git left their reflogs behind.
  const logged = [...logs.keys()].filter(
    (name) => isAbsent(name) && /[^0]/.test(movesIn(logs.get(name) as Buffer).at(-1)?.[1] ?? ""),
  );
  const vanished = new Set(logged.filter((name) => !name.startsWith("refs/remotes/")));
  const emptied = [...logs.keys()].filter((name) => isAbsent(name) && logs.get(name)?.length === 0);
  const branch = targetOf(values.get("HEAD")) ?? "";
  const hasSign = bulkDamage || vanished.size > 0 || isAbsent(branch) || problems.has("HEAD");
  const reading =
    hasSign || hasNoPackedFile || hasNoFolder ? savedRefsOf(copies, bulkDamage?.since) : undefined;
  const all = await (hasSign ? reading : reading && unlessKeyIsMissing(reading));
  if (!all) return { refs: new Map(), isBulkLoss: false };

  const hasPacks = pool.store.packList.packs.some(Boolean);
  const left = [...values.keys(), ...problems.keys()].filter(
    (name) => name !== "HEAD" && !name.startsWith(LOST_FOUND),
  );
  // HEAD may name a branch that was deleted or never made, so HEAD's missing branch counts as lost only if there is
  // other damage. With reftables, a ref can only be lost with a damaged table, which `bulkDamage` covers.
  const doubtsBranch =
    hasNoPackedFile !== undefined &&
    (problems.size > 0 ||
      hasNoFolder ||
      (hasNoPackedFile && (hasHadPackedRefs(pool.repository) || (hasPacks && left.length === 0))));
  const suspects = [...logged, ...emptied, ...(doubtsBranch ? [branch] : [])];
  for (const name of suspects.filter(isAbsent)) {
    const saved = all.get(name);
    if (saved && !(await isDeleted(name, saved.copy))) vanished.add(name);
  }
  const hasLostAll = left.length === 0 && (vanished.size > 0 || problems.has("HEAD")) && all.size > 0;
  const isBulkLoss =
    bulkDamage !== undefined ||
    (hasNoPackedFile === true && (hasLostAll || vanished.size > (hasPacks ? 0 : 1)));
  const absent: AbsentRef[] = [];
  for (const [name, { copy, value }] of [...all].filter(([each]) => isAbsent(each) && !vanished.has(each))) {
    const wasDeleted = await isDeleted(name, copy);
    if (isBulkLoss && !wasDeleted) vanished.add(name);
    else if (name === branch && !wasDeleted && !targetOf(value) && pool.has(value))
      pool.job.findings.add(
        "refs-gone",
        name,
        `HEAD names ${name}, which only the backup has; if that is not on purpose, make it again`,
        {
          id: value,
          remedy: gitIn(pool.repository, "update-ref", name, value),
        },
      );
    else if (
      isBulkLoss ||
      ((hasNoPackedFile || hasNoFolder || name === branch) && !wasDeleted && copy.isFromSamePath)
    )
      absent.push({ name, value, copy });
  }
  if (isBulkLoss)
    pool.job.findings.add(
      "needs-attention",
      "refs",
      "many refs were lost at once. One that was made after the backup, and has no reflog, is not known; one that was deleted after it may be back",
    );
  offerAbsentRefs(pool, absent);
  return {
    refs: new Map([...vanished, ...(isBulkLoss ? logged : [])].map((name) => [name, all.get(name)])),
    isBulkLoss,
  };
}
