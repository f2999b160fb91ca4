/** Follows a `SharingPlan`: borrows the bundles that forks have stored, and writes apart the history that forks may borrow. */
import type { Findings } from "../../../base/findings/findings.js";
import type { Hints } from "../../../store/shared/hints.js";
import { type SharingPlan, tipsOf } from "../chains/chain.js";
import { LONGEST_CHAIN, MOST_FIXED, mergePoint } from "../chains/chain-length.js";
import type { MergedChain } from "../chains/merged-chain.js";
import type { AcquiredPart } from "../source/source.js";
import { OfferedBundles } from "./offered-bundles.js";

/**
 * The exponents of the distances from HEAD at which bundles end: 10 stands for 1,024 commits below HEAD. These cuts
 * are for forks that cannot be compared, which most likely branch off near HEAD.
 */
const CUTS_NEAR_HEAD = [10, 8, 6, 4, 2, 0];
const CUTS_AFTER_BORROWING = [10, 8, 6, 4];
/**
 * A clone with more unpushed commits than this is not cut at its remote-tracking branches, as a cut deep in the
 * history makes the backup compute many deltas anew.
 */
const MOST_OWN_COMMITS = 100;

/** Fits a run's plan to one part. A run compares only main repositories, and a full backup borrows only what its run has written. */
export function sharingOfPart(planned: SharingPlan | undefined, full: boolean, isMain: boolean): SharingPlan {
  const borrow = planned?.borrow ?? "any";
  const cuts = (isMain && planned?.cuts) || "guess";
  return full
    ? { borrow: borrow === "any" ? [] : borrow, cuts: cuts === "guess" ? [] : cuts }
    : { borrow, cuts };
}

/** Whether a chain that begins at `root` has forks to share with. Its history must then be cut into several bundles. */
export async function hasForks({ borrow, cuts }: SharingPlan, hints: Hints, root: string): Promise<boolean> {
  return cuts === "near-head" || (borrow === "any" ? await hints.bundlesOf(root) : borrow).length > 0;
}

/** Adds borrowed and cut bundles to a chain, and leaves room for one more. Returns whether the repository is known to have forks. */
export async function shareBundles(
  builder: MergedChain,
  acquired: AcquiredPart,
  findings: Findings,
): Promise<boolean> {
  const { objects, sharing } = acquired;
  const { isNew, merged, sharedRoot } = builder;
  const { hints, stored, recipients } = builder.request.writer;
  if (objects.kind === "pack" || !sharedRoot || !hints || !stored) return false;
  const only = sharing.borrow === "any" ? undefined : new Set(sharing.borrow);
  const planned = Array.isArray(sharing.cuts) ? sharing.cuts : undefined;
  const found = only?.size === 0 ? [] : await hints.bundlesOf(sharedRoot);
  const covered = tipsOf(builder.chain);
  const own = new Set(merged.map(({ bundle }) => bundle.sha256));
  const offered = new OfferedBundles(
    { objects, stored, findings, isEncrypted: recipients !== undefined },
    found.filter(({ tip, sha256 }) => !covered.has(tip) && !own.has(sha256) && (only?.has(sha256) ?? true)),
  );
  const length = (): number => builder.chain.bundles.length;
  const longest = (isNew ? MOST_FIXED : LONGEST_CHAIN) - 1;
  // After a merge, borrowing many small bundles would make the chain long again.
  const room = Math.min(longest, merged.length > 0 ? length() + (planned?.length ?? 1) : Infinity);
  // A repository borrows only if it has all objects of its new history. Otherwise a repository with copied commits
  // alone would gain a fork's files.
  const hasAllObjects = async (): Promise<boolean> =>
    !(await objects.missingBelow(builder.lacking(builder.wanted), builder.known()));
  const borrowAllThatFit = async (): Promise<void> => {
    while (length() < room && !offered.isEmpty) {
      const description = await offered.takeLargest(await builder.newHistory(), hasAllObjects);
      if (!description) return;
      builder.borrow(description);
    }
  };

  await borrowAllThatFit();
  const expectsForks = sharing.cuts === "near-head" || found.length > 0;
  for (const cut of planned ?? (isNew ? await guessCuts(builder, acquired, expectsForks) : [])) {
    const history = await builder.newHistory();
    const tips = cut.filter((id) => history.has(id));
    if (tips.length === 0) continue;
    if (length() >= longest && !isNew) break;
    // A new chain that is full makes room by merging its newest bundles into this cut.
    const dropped = length() >= longest ? builder.shorten(mergePoint(builder.chain.bundles, 1)) : [];
    const older = objects.present(dropped.flatMap((description) => description.tips));
    await builder.write(builder.lacking([...new Set([...tips, ...older])]));
    await borrowAllThatFit();
  }
  return Boolean(planned?.length) || builder.saved.borrowed.length > 0;
}

/** With no fork at hand to compare, guesses the commits at which a later fork will part from this repository. */
async function guessCuts(
  { request, ancestors = [], saved, wanted }: MergedChain,
  { part, objects }: AcquiredPart,
  expectsForks: boolean,
): Promise<string[][]> {
  const powers = saved.borrowed.length > 0 ? CUTS_AFTER_BORROWING : CUTS_NEAR_HEAD;
  // The last of the ancestors is the root, which lies at no power of two.
  if (expectsForks)
    return powers.filter((power) => power < ancestors.length - 1).map((power) => [ancestors[power]]);
  // Other clones probably have the commits that this clone has fetched, but not its unpushed commits. So the cut goes
  // at the remote-tracking branches.
  const idsBelow = (prefix: string): Set<string> =>
    new Set(request.refs.filter(({ name }) => name.startsWith(prefix)).map(({ id }) => id));
  const fetched = idsBelow("refs/remotes/");
  const tags = idsBelow("refs/tags/");
  const others = wanted.filter((id) => !fetched.has(id) && !tags.has(id));
  if (part.state.workTree === null || fetched.size === 0 || others.length === 0) return [];
  const own = (await objects.newHistory(others, [...fetched])).commitCount;
  return own > 0 && own <= MOST_OWN_COMMITS ? [[...fetched]] : [];
}
