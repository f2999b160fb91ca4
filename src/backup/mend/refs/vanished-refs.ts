/** Tells refs that have gone by damage from those that someone has deleted. */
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
import { type Copies, type FoundValue, savedRefsOf, unlessLocked } from "./saved-refs.js";

export interface VanishedRefs {
  /** Each with the backup's value, if it has one. */
  refs: Map<string, FoundValue | undefined>;
  /** Whether many may have gone at once. */
  isGap: boolean;
}

/** Git never removes `packed-refs`. A clone starts with that file, and `git gc` writes it along with the commit-graph. */
function hasHadPackedRefs({ fs, commonDir, localConfig, isBare }: Repository): boolean {
  const isBareClone = isBare && localConfig.get("remote.origin.url") !== undefined;
  return isBareClone || statusOf(fs, join(commonDir, "objects", "info", "commit-graph")) !== undefined;
}

/** `problems` are the refs that are known to be broken. */
export async function findVanished(
  pool: ObjectPool,
  copies: Copies,
  { values, logs, gap, hasNoPackedFile, hasNoFolder }: DamagedRefs,
  problems: ReadonlyMap<string, string>,
): Promise<VanishedRefs> {
  const isAbsent = (name: string): boolean => isListedRef(name) && !values.has(name) && !problems.has(name);
  // Where refs are lost wholesale, their logs may all have gone too.
  const trustsLogs = [...logs.keys()].some((name) => name !== "HEAD" || !(gap || hasNoFolder));
  /** Its log has gone with it, so someone has deleted it. */
  const isDeleted = async (name: string, { readFiles }: SavedCopy): Promise<boolean> =>
    trustsLogs &&
    !logs.has(name) &&
    !gap?.hidesUpdates &&
    hasNoPackedFile !== undefined &&
    (await readFiles?.().catch(() => undefined))?.logged.has(name) === true;
  // Git deletes a ref's log with the ref. Some versions have left those of remotes behind.
  const logged = [...logs.keys()].filter(
    (name) => isAbsent(name) && /[^0]/.test(movesIn(logs.get(name) as Buffer).at(-1)?.[1] ?? ""),
  );
  const vanished = new Set(logged.filter((name) => !name.startsWith("refs/remotes/")));
  const emptied = [...logs.keys()].filter((name) => isAbsent(name) && logs.get(name)?.length === 0);
  const branch = targetOf(values.get("HEAD")) ?? "";
  const hasSign = gap || vanished.size > 0 || isAbsent(branch) || problems.has("HEAD");
  const reading = hasSign || hasNoPackedFile || hasNoFolder ? savedRefsOf(copies, gap?.since) : undefined;
  const all = await (hasSign ? reading : reading && unlessLocked(reading));
  if (!all) return { refs: new Map(), isGap: false };

  const hasPacks = pool.store.packList.packs.some(Boolean);
  const left = [...values.keys(), ...problems.keys()].filter(
    (name) => name !== "HEAD" && !name.startsWith(LOST_FOUND),
  );
  // Git itself leaves HEAD on a branch that was deleted or never made, so only other damage casts doubt on that
  // branch. From a reftable nothing goes without a gap.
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
  const isGap =
    gap !== undefined || (hasNoPackedFile === true && (hasLostAll || vanished.size > (hasPacks ? 0 : 1)));
  const absent: AbsentRef[] = [];
  for (const [name, { copy, value }] of [...all].filter(([each]) => isAbsent(each) && !vanished.has(each))) {
    const wasDeleted = await isDeleted(name, copy);
    if (isGap && !wasDeleted) vanished.add(name);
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
      isGap ||
      ((hasNoPackedFile || hasNoFolder || name === branch) && !wasDeleted && copy.isFromSamePath)
    )
      absent.push({ name, value, copy });
  }
  if (isGap)
    pool.job.findings.add(
      "needs-attention",
      "refs",
      "many refs were lost at once. One that was made after the backup, and has no reflog, is not known; one that was deleted after it may be back",
    );
  offerAbsentRefs(pool, absent);
  return {
    refs: new Map([...vanished, ...(isGap ? logged : [])].map((name) => [name, all.get(name)])),
    isGap,
  };
}
