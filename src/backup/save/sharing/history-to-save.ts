import type { Coverage } from "../../../store/records/manifest.js";
import type { Hints } from "../../../store/shared/hints.js";
import { type Chain, tipsOf } from "../chains/chain.js";
import { keptPartOf } from "../chains/chain-length.js";
import type { SourceObjects } from "../objects/source-objects.js";

/** The history that a repository's next backup is to save: what `tips` reach, down to the commits of the `boundary`. */
export interface HistoryToSave {
  root: string;
  tips: string[];
  boundary: string[];
}

/**
 * Gives nothing if the refs, whose ids are given, have nothing new, or if there is no sign of a fork to compare them
 * with. `chain` is the sound part of the one that has the `coverage`.
 */
export async function historyToSave(
  objects: SourceObjects,
  hints: Hints,
  ids: string[],
  { root, hasRelatives }: Coverage,
  chain: Chain | undefined,
): Promise<HistoryToSave | undefined> {
  const whole = chain && tipsOf(chain);
  if (!root || ids.every((id) => whole?.has(id))) return undefined;
  // A repository does not learn that another has borrowed from it, but it may see that one's own bundles.
  const offered = hasRelatives ? [] : (await hints.bundlesOf(root)).map(({ tip }) => tip);
  if (!hasRelatives && objects.present(offered).length === offered.length) return undefined;
  const kept = chain && keptPartOf(chain);
  if (!kept) return { root, tips: ids, boundary: [] };
  const covered = tipsOf(kept);
  const wanted = ids.filter((id) => !covered.has(id));
  const history = await objects.newHistory(wanted, objects.present([...covered]));
  const tips = wanted.filter((id) => history.has(id));
  return tips.length > 0 ? { root, tips, boundary: history.boundary(tips) } : undefined;
}
