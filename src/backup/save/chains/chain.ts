import type { BundleRef } from "../../../format/bundle/header.js";
import type { RefValue } from "../../../format/refs/ref-store.js";
import type { BundleDescription } from "../../../store/records/description.js";
import type { Coverage, DataFile } from "../../../store/records/manifest.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import type { SourceObjects } from "../objects/source-objects.js";

/**
 * How far below its tip, in first parents, an incremental bundle's description records ancestors. If a rebase removes
 * the tip, the next bundle can use such an ancestor as its prerequisite.
 */
export const NEAR_ANCESTORS = 64;

/**
 * The bundles of one repository or submodule, in the order in which a restore reads them, with records of what they
 * hold.
 */
export interface Chain {
  bundles: DataFile[];
  coverage: Coverage;
  /**
   * The descriptions of the chain's last bundles, in order. Bundles of store format 1 come first and have no
   * description; `coverage` lists their tips.
   */
  descriptions: BundleDescription[];
}

/** Which stored bundles the next bundle of a repository or submodule builds on. `2-plan-chain.ts` decides this. */
export interface ChainPlan {
  /**
   * The last snapshot's chain, truncated before its first damaged bundle. If nothing is new, the new snapshot reuses
   * this chain.
   */
  earlier: Chain | undefined;
  /**
   * The leading bundles of `earlier` that stay in the chain if a bundle is added. If `base` is unset, the added bundle
   * begins a new chain.
   */
  base: Chain | undefined;
}

export const NEW_CHAIN: ChainPlan = { earlier: undefined, base: undefined };

/** How a chain shares bundles with the chains of forks. The files in `sharing/` make this plan and follow it. */
export interface SharingPlan {
  /**
   * Which bundles of other repositories the chain may reuse: any that hold history which it needs, or only those with
   * these hashes.
   */
  borrow: "any" | string[];
  /**
   * Where to split the history into bundles, so that forks can reuse the bundles of common history. A list gives the
   * tips of each bundle, oldest first. "near-head" splits at commits near HEAD, for expected forks whose histories
   * cannot be compared beforehand. "guess" is for a repository with no known fork.
   */
  cuts: string[][] | "near-head" | "guess";
}

/** A chain after this backup has brought it up to date. */
export interface SavedChain extends Chain {
  kind: "full" | "incremental" | "unchanged";
  /** The number of objects in the new bundles. */
  objects: number;
  /** The bundles that this backup has written, and those that it reuses from the chains of other repositories. */
  written: DataFile[];
  borrowed: DataFile[];
}

/** The refs and objects that a chain must hold after this backup, and the writer for its new bundles. */
export interface ChainRequest {
  writer: DataWriter;
  objects: SourceObjects;
  /** The refs to save, in the order of a bundle's header, so HEAD comes first. */
  refs: BundleRef[];
  /**
   * The refs as the backup first read them. If an object is missing and a ref has moved since, the repository has
   * changed and is not damaged.
   */
  refsAsRead: ReadonlyMap<string, RefValue>;
  held: string[];
  /** A digest of what a shallow or partial clone lacks, and `null` for a repository with its complete history. */
  gaps: string | null;
  /**
   * Returns the form in which an object id is recorded in the store's unencrypted files. An encrypted backup records a
   * staged object's id as a salted hash, and any other id unchanged.
   */
  asTip(id: string): string;
}

/** The object ids that a chain of bundles is known to hold, each with all that it reaches. */
export function tipsOf({ coverage, descriptions }: Chain): Set<string> {
  return new Set([
    ...coverage.tips,
    ...descriptions.flatMap(({ tips, ancestors }) => [...tips, ...ancestors]),
  ]);
}

/** The ids of the LFS files that pointers in the chain's bundles name. */
export function lfsIdsOf({ coverage, descriptions }: Chain): string[] {
  return [...coverage.lfsIds, ...descriptions.flatMap(({ lfsIds }) => lfsIds)];
}

/**
 * Returns the chain of the first `length` bundles. Returns `undefined` if `length` is 0, or if only some of the bundles
 * of store format 1 would remain. Those bundles have one common list of tips, so the tips of a subset are unknown.
 */
export function startOf({ bundles, coverage, descriptions }: Chain, length: number): Chain | undefined {
  const inherited = bundles.length - descriptions.length;
  if (length < Math.max(1, inherited)) return undefined;
  return {
    bundles: bundles.slice(0, length),
    coverage: { ...coverage, fixed: Math.min(coverage.fixed ?? length, length) },
    descriptions: descriptions.slice(0, length - inherited),
  };
}
