import type { BundleRef } from "../../../format/bundle/header.js";
import type { RefValue } from "../../../format/refs/ref-store.js";
import type { BundleDescription } from "../../../store/records/description.js";
import type { Coverage, DataFile } from "../../../store/records/manifest.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import type { SourceObjects } from "../objects/source-objects.js";

/**
 * How many first parents below its tip an increment records, so that the next increment still has a prerequisite
 * after a rebase.
 */
export const NEAR_ANCESTORS = 64;

/** A part's bundles in the order in which a restore reads them, and what they hold. */
export interface Chain {
  bundles: DataFile[];
  coverage: Coverage;
  /**
   * The descriptions of the chain's last bundles, in order. Bundles of store format 1 come first and have no
   * description; `coverage` lists their tips.
   */
  descriptions: BundleDescription[];
}

/** What a part's next bundle builds on. `2-plan-chain.ts` decides it. */
export interface ChainPlan {
  /**
   * The last snapshot's chain, cut before its first damaged bundle. If nothing is new, the new snapshot reuses this
   * chain.
   */
  earlier: Chain | undefined;
  /**
   * The first bundles of `earlier`, which are kept if a bundle is added. Without a base, the added bundle begins a
   * new chain.
   */
  base: Chain | undefined;
}

export const NEW_CHAIN: ChainPlan = { earlier: undefined, base: undefined };

/** How a chain shares bundles with the chains of forks. The files in `sharing/` make this plan and follow it. */
export interface SharingPlan {
  /** Which bundles of other repositories the chain may take: any that fit, or only those with these hashes. */
  borrow: "any" | string[];
  /**
   * Where to end one bundle and begin the next, so that forks can borrow the first: at these tips, oldest first.
   * "near-head" is for forks that are expected but cannot be compared, and "guess" for a repository that comes alone.
   */
  cuts: string[][] | "near-head" | "guess";
}

/** A chain after this backup has brought it up to date. */
export interface SavedChain extends Chain {
  kind: "full" | "incremental" | "unchanged";
  /** The number of objects in the new bundles. */
  objects: number;
  /** The bundles that this backup has written, and those that it has borrowed from other repositories. */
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
  /** A digest of what a shallow or partial clone lacks, and `null` for a whole repository. */
  gaps: string | null;
  /**
   * Returns an id as the store's unencrypted files may show it. An encrypted backup salts the ids of staged objects.
   */
  asTip(id: string): string;
}

/** The ids that a chain is known to hold, each with all that it reaches. */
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
 * Returns the chain of the first `length` bundles. Returns `undefined` if that chain would be empty or would split
 * the bundles of store format 1, whose tips are only recorded together.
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
