/**
 * Plans the repair of the refs of all work trees. The file writes are planned only after every work tree has been
 * examined, as any work tree may need new refs below `refs/lost-found`.
 */
import { movesIn } from "../../../format/refs/log-text.js";
import { targetOf } from "../../../format/refs/ref-store.js";
import { gitIn } from "../shared/commands.js";
import { type DamagedRefs, LOST_FOUND } from "./damaged-refs.js";
import { soundPartOf } from "./ref-files.js";
import { type MendContext, type RefContext, RefRepair } from "./ref-repair.js";
import { adviseOnStashes, STASH } from "./stash-advice.js";

/**
 * The name of a file that a mend leaves for later mends. It has a line `ID NAME` for each ref that was changed because
 * its object `ID` was lost.
 */
const LOST_VALUES = "lost-values";

/**
 * `workTrees` start with the main work tree. `isHistoryCut` is set if the mend puts a backup's shallow boundary back
 * into the `shallow` file. The clone may have been deepened since that backup, and some of the deeper commits may
 * survive, so every dangling commit then gets a ref.
 */
export async function mendRefs(
  mend: MendContext,
  workTrees: { refs: DamagedRefs; prefix: string }[],
  { mayMoveRefs, isHistoryCut }: { mayMoveRefs: boolean; isHistoryCut: boolean },
): Promise<Pick<RefContext, "mended" | "misread">> {
  const { pool, search, repairs, lostAndFound } = mend;
  const { values: shared, logs, broken, bulkDamage, hasNoFolder } = workTrees[0].refs;
  const idsIn = (log: Buffer | undefined): string[] => (log ? movesIn(log).map(([, id]) => id) : []);
  const stashLog = logs.get(STASH);
  const hasStashList = idsIn(stashLog).length > 0;
  // An empty or missing stash reflog is no sign of damage: Git empties it when the entries expire, and a mirror has
  // none.
  const hasLostStashes = stashLog?.length
    ? !hasStashList || stashLog.includes(0) || stashLog.at(-1) !== 10
    : broken.has(STASH);
  const mayHaveExpired = !hasLostStashes && !hasStashList && shared.has(STASH);
  const doubts = { anyRef: isHistoryCut, stashes: hasLostStashes, logged: [], guessed: [], named: new Map() };
  const context: RefContext = { ...mend, doubts, mayMoveRefs, misread: new Set(), mended: [] };
  const earlier = repairs
    .earlierNotes(LOST_VALUES)
    .map((line) => line.split(" "))
    .filter(([id]) => id.length === 2 * pool.store.hash.length);
  // An earlier mend changed refs because these commits were lost. If the current mend has recovered such a commit, the
  // commit gets a ref below `refs/lost-found`. A commit that was back before the current mend gets no ref: the user has
  // fetched it, or has deleted the ref that an earlier mend made for it.
  for (const [id, name] of earlier.filter(([each]) => !pool.isOriginal(each)))
    doubts.named.set(id, { problem: "it was lost, and has turned up", source: `the old value of ${name}` });

  const all = workTrees.map(({ refs, prefix }) => new RefRepair(context, refs, prefix, shared));
  // The HEAD of a bare repository checks nothing out.
  const checkouts = workTrees.slice(pool.repository.isBare ? 1 : 0);
  for (const [i, each] of all.entries()) {
    const others = checkouts.includes(workTrees[i]) ? checkouts.filter((tree) => tree !== workTrees[i]) : [];
    await each.plan(new Set(others.flatMap(({ refs }) => targetOf(refs.values.get("HEAD")) ?? [])));
  }
  const mayHaveGone = bulkDamage !== undefined || hasNoFolder || (doubts.anyRef && logs.size === 0);
  // With reftables, a stash reflog that exists may still be an old version, from a table below the damaged table.
  doubts.stashes ||= mayHaveGone && (!stashLog || pool.repository.refFormat !== "files");
  // Whatever damaged other refs may have emptied the stash reflog too.
  doubts.stashes ||= mayHaveExpired && context.mended.length > 0;
  const roots = [...workTrees.flatMap(({ refs }) => [...refs.values.values()]), ...idsIn(stashLog)];
  const found = await lostAndFound.find(
    doubts,
    [...new Set(roots)].filter((value) => !targetOf(value) && pool.has(value)),
    new Set(workTrees.flatMap(({ refs }) => [...refs.logs.values()].flatMap(idsIn))),
  );
  for (const [value, { problem, source }] of found)
    all[0].set(LOST_FOUND + value, problem, { value, source });
  const isBack = (id: string): boolean => found.has(id) || (pool.isOriginal(id) && !search.reaches(id));
  for (const [id, name] of earlier.filter(([each]) => isBack(each)))
    pool.job.findings.add(
      "needs-attention",
      name,
      `an earlier mend has moved ${name} off ${id}, which is back; merge that, or put the ref back on it`,
      {
        id,
        remedy: gitIn(pool.repository, "update-ref", name, id),
      },
    );
  const unlisted =
    mayHaveExpired && !doubts.stashes ? await pool.job.run(lostAndFound.unreachableStashes()) : [];
  if (hasLostStashes || mayHaveExpired)
    adviseOnStashes(context, {
      top: shared.get(STASH),
      listed: idsIn(stashLog && soundPartOf(stashLog)),
      kept: [...found.keys()],
      unkept: unlisted,
      isDamaged:
        hasLostStashes || (!stashLog && !pool.repository.isBare && pool.repository.refFormat === "files"),
    });
  repairs.leaveNote(
    LOST_VALUES,
    all.flatMap(({ lostValues }) => lostValues),
  );
  for (const each of all) each.write();
  return context;
}
