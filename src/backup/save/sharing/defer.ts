/**
 * A run over many repositories has two passes. In the first pass, a fork with new commits only lists those commits, so
 * that the run can find the history that the forks have in common. The fork is saved in the second pass. A repository
 * with no forks or nothing new is saved in the first pass.
 */
import { idsOfRefs } from "../../../store/records/state.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import { type Chain, tipsOf } from "../chains/chain.js";
import type { Acquired } from "../source/source.js";

/** The history that a repository's next backup is to save: what `tips` reach, down to the commits of the `boundary`. */
export interface HistoryToSave {
  root: string;
  tips: string[];
  boundary: string[];
}

/** The result of a backup that is postponed to the run's second pass. */
export interface Deferred {
  name: string;
  /** `null` if the repository has no snapshot yet, and so has all its history to save. */
  deferred: HistoryToSave | null;
}

export interface ForkInProgress extends Acquired {
  writer: DataWriter;
  last?: { mainChain: Chain | undefined };
}

/** Returns the repository's new history if it should wait for the second pass. */
export async function deferIfFork({
  writer,
  last,
  parts,
  full,
  verdict,
}: ForkInProgress): Promise<Deferred | undefined> {
  const { name } = writer.keys;
  if (!last) return { name, deferred: null };
  const [{ part, objects, chain }] = parts;
  const { root, hasRelatives } = last.mainChain?.coverage ?? {};
  const isWhole = part.state.shallow.length === 0 && part.state.filter === null;
  if (!root || !writer.hints || full || verdict === "replaced" || !isWhole) return undefined;
  const ids = [...new Set(idsOfRefs(part.state.refs))];
  const saved = chain.earlier && tipsOf(chain.earlier);
  if (ids.every((id) => saved?.has(id))) return undefined;
  // A repository may have forks although its `hasRelatives` is unset: a fork that reuses its bundles sets only the
  // fork's own flag. So look at the store's shared bundles with the same root commit. If this repository lacks the tip
  // of such a bundle, a fork must have written the bundle.
  const offered = hasRelatives ? [] : (await writer.hints.bundlesOf(root)).map(({ tip }) => tip);
  if (!hasRelatives && objects.present(offered).length === offered.length) return undefined;
  if (!chain.base) return { name, deferred: { root, tips: ids, boundary: [] } };
  const covered = tipsOf(chain.base);
  const wanted = ids.filter((id) => !covered.has(id));
  const history = await objects.newHistory(wanted, objects.present([...covered]));
  const tips = wanted.filter((id) => history.has(id));
  return tips.length > 0 ? { name, deferred: { root, tips, boundary: history.boundary(tips) } } : undefined;
}
