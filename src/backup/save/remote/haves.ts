/** Chooses the commits to tell a server of. Each becomes a prerequisite of the new bundle, so they are kept few. */
import type { BundleRef } from "../../../format/bundle/header.js";
import { BRANCHES } from "../../../format/refs/names.js";
import type { Chain } from "../chains/chain.js";
import type { ChainContents } from "./chain-contents.js";

const MOST_OF_A_KIND = 128;
const MOST_GUESSES = 16;

/** `refs` are all that the server lists, HEAD first, and `wanted` those that are no tips of the chain. */
export function chooseHaves(
  { coverage, descriptions }: Chain,
  known: ChainContents,
  refs: BundleRef[],
  wanted: BundleRef[],
): string[] {
  const haves = new Set<string>();
  const take = (ids: string[], most: number): void => {
    const limit = haves.size + most;
    for (const id of ids) if (haves.size < limit && known.hasCommit(id)) haves.add(id);
  };
  const idsOf = (some: BundleRef[]): string[] => some.map(({ id }) => id);
  const listed = new Set(idsOf(refs));
  const newestFirst = descriptions.toReversed();
  take(idsOf(wanted), Infinity);
  take(idsOf(refs.filter(({ name }) => name === "HEAD" || name.startsWith(BRANCHES))), MOST_OF_A_KIND);
  // Ref names may be encrypted. But a tip that is no longer listed is where a ref has moved from.
  const tips = [...newestFirst.flatMap((description) => description.tips), ...coverage.tips];
  take(
    tips.filter((id) => !listed.has(id)),
    MOST_OF_A_KIND,
  );
  // After a forced push the server may have pruned that, and still have its ancestors.
  take(newestFirst[0]?.ancestors ?? [], MOST_GUESSES);
  take(
    descriptions.slice(0, coverage.fixed).findLast(({ ancestors }) => ancestors.length > 0)?.ancestors ?? [],
    MOST_GUESSES,
  );
  take([...listed].reverse(), MOST_GUESSES - haves.size);
  return [...haves].sort();
}
