/** Chooses the "have" commits of a fetch. Each "have" becomes a prerequisite of the new bundle, so few are sent. */
import type { BundleRef } from "../../../format/bundle/header.js";
import { BRANCHES } from "../../../format/refs/names.js";
import type { Chain } from "../chains/chain.js";
import type { ChainContents } from "./chain-contents.js";

const MOST_OF_A_KIND = 128;
const MOST_GUESSES = 16;

/**
 * Returns the stored commits to send as "have" lines. `refs` has all the server's refs, HEAD first. `wanted` has the
 * refs whose object ids are not yet tips of the chain.
 */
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
  // A stored tip that the server no longer lists is probably the old value of a ref that has moved. Refs cannot be
  // matched by name, as the snapshot's ref names may be encrypted.
  const tips = [...newestFirst.flatMap((description) => description.tips), ...coverage.tips];
  take(
    tips.filter((id) => !listed.has(id)),
    MOST_OF_A_KIND,
  );
  // After a forced push the server may have pruned the old tip, but may still have the tip's ancestors.
  take(newestFirst[0]?.ancestors ?? [], MOST_GUESSES);
  take(
    descriptions.slice(0, coverage.fixed).findLast(({ ancestors }) => ancestors.length > 0)?.ancestors ?? [],
    MOST_GUESSES,
  );
  take([...listed].reverse(), MOST_GUESSES - haves.size);
  return [...haves].sort();
}
