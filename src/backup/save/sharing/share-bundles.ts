/**
 * Follows a `SharingPlan`: reuses the bundles that forks have stored, and writes the history that forks may need into
 * separate bundles.
 */
import type { Findings } from "../../../base/findings/findings.js";
import { REMOTES, TAGS } from "../../../format/refs/names.js";
import type { Hints } from "../../../store/shared/hints.js";
import { type SharingPlan, tipsOf } from "../chains/chain.js";
import { LONGEST_CHAIN, MOST_FIXED, mergePoint } from "../chains/chain-length.js";
import type { MergedChain } from "../chains/merged-chain.js";
import type { AcquiredPart } from "../source/source.js";
import { OfferedBundles } from "./offered-bundles.js";

/**
 * Where to split the history into bundles, as powers of two: 10 ends a bundle 1,024 commits below HEAD. These splits
 * are used if the forks' histories cannot be compared, as forks most likely branch off near HEAD.
 */
const CUTS_NEAR_HEAD = [10, 8, 6, 4, 2, 0];
const CUTS_AFTER_BORROWING = [10, 8, 6, 4];
/**
 * A clone's history is split into two bundles at its remote-tracking branches, unless the clone has more unpushed
 * commits than this. A split deep in the history would make the backup compute many deltas anew.
 */
const MOST_OWN_COMMITS = 100;

/**
 * Adapts a run's `SharingPlan` to the main repository or a submodule. The planned splits apply only to the main
 * repository, as a run does not compare submodules. A full backup reuses only bundles that the same run has written.
 */
export function sharingOfPart(planned: SharingPlan | undefined, full: boolean, isMain: boolean): SharingPlan {
  const borrow = planned?.borrow ?? "any";
  const cuts = (isMain && planned?.cuts) || "guess";
  return full
    ? { borrow: borrow === "any" ? [] : borrow, cuts: cuts === "guess" ? [] : cuts }
    : { borrow, cuts };
}

/**
 * Whether the repository with the root commit `root` has forks to share bundles with. Its history must then be split
 * into several bundles.
 */
export async function hasForks({ borrow, cuts }: SharingPlan, hints: Hints, root: string): Promise<boolean> {
  return cuts === "near-head" || (borrow === "any" ? await hints.bundlesOf(root) : borrow).length > 0;
}

/**
 * Appends to the chain the forks' bundles that it can reuse, and writes the bundles that forks may reuse. The chain
 * stays short enough for one last bundle, which the caller writes. Returns whether the repository is known to have
 * forks.
 */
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
  // If this backup merges bundles to shorten the chain, it reuses only a few bundles of forks, as many small bundles
  // would make the chain long again.
  const room = Math.min(longest, merged.length > 0 ? length() + (planned?.length ?? 1) : Infinity);
  // A repository may reuse a fork's bundle only if the repository itself has every object of its new history. Otherwise
  // someone could copy only the commit objects of a private fork into their own repository. Its backup would reuse the
  // fork's bundle, and a restore would give them the fork's files.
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
    // If a new chain has reached its greatest length, its newest bundles are dropped, and their history goes into the
    // bundle that is written next.
    const dropped = length() >= longest ? builder.shorten(mergePoint(builder.chain.bundles, 1)) : [];
    const older = objects.present(dropped.flatMap((description) => description.tips));
    await builder.write(builder.lacking([...new Set([...tips, ...older])]));
    await borrowAllThatFit();
  }
  return Boolean(planned?.length) || builder.saved.borrowed.length > 0;
}

/** With no fork at hand to compare, guesses the commits at which a later fork will diverge from this repository. */
async function guessCuts(
  { request, ancestors = [], saved, wanted }: MergedChain,
  { part, objects }: AcquiredPart,
  expectsForks: boolean,
): Promise<string[][]> {
  const powers = saved.borrowed.length > 0 ? CUTS_AFTER_BORROWING : CUTS_NEAR_HEAD;
  // `ancestors[n]` is 2^n commits below HEAD. The exception is the last entry, the root commit, which is skipped.
  if (expectsForks)
    return powers.filter((power) => power < ancestors.length - 1).map((power) => [ancestors[power]]);
  // Other clones probably have the commits that this clone has fetched, but not its unpushed commits. So the history is
  // split into bundles at the remote-tracking branches.
  const idsBelow = (prefix: string): Set<string> =>
    new Set(request.refs.filter(({ name }) => name.startsWith(prefix)).map(({ id }) => id));
  const fetched = idsBelow(REMOTES);
  const tags = idsBelow(TAGS);
  const others = wanted.filter((id) => !fetched.has(id) && !tags.has(id));
  if (part.state.workTree === null || fetched.size === 0 || others.length === 0) return [];
  const own = (await objects.newHistory(others, [...fetched])).commitCount;
  return own > 0 && own <= MOST_OWN_COMMITS ? [[...fetched]] : [];
}
