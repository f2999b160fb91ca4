import type { BundleRef } from "../../../format/bundle/header.js";
import type { RefValue } from "../../../format/refs/ref-store.js";
import type { BundleDescription } from "../../../store/records/description.js";
import type { Coverage, DataFile } from "../../../store/records/manifest.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import type { SourceObjects } from "../objects/source-objects.js";

/** How far back an increment remembers first parents, for a later one to depend on after history is rewritten. */
export const NEAR_ANCESTORS = 64;

/** A part's bundles, and what they hold. */
export interface Chain {
  bundles: DataFile[];
  coverage: Coverage;
  /** Those of the last bundles. The coverage speaks for the others. */
  descriptions: BundleDescription[];
}

export interface SavedChain extends Chain {
  kind: "full" | "incremental" | "unchanged";
  /** The objects in new bundles. */
  objects: number;
  /** The bundles that this snapshot has written, and those that it has taken over from other repositories. */
  written: DataFile[];
  borrowed: DataFile[];
}

/** What a chain is to hold. */
export interface ChainRequest {
  writer: DataWriter;
  objects: SourceObjects;
  /** In the order of a header. */
  refs: BundleRef[];
  refsAsRead: ReadonlyMap<string, RefValue>;
  held: string[];
  gaps: string | null;
  /** What stands for an id in the clear. */
  asTip(id: string): string;
}

/** Ids that the bundles hold with all that they reach. */
export function tipsOf({ coverage, descriptions }: Chain): Set<string> {
  return new Set([
    ...coverage.tips,
    ...descriptions.flatMap(({ tips, ancestors }) => [...tips, ...ancestors]),
  ]);
}

export function lfsIdsOf({ coverage, descriptions }: Chain): string[] {
  return [...coverage.lfsIds, ...descriptions.flatMap(({ lfsIds }) => lfsIds)];
}

/** The first `length` bundles, if it is known what those hold. */
export function startOf({ bundles, coverage, descriptions }: Chain, length: number): Chain | undefined {
  const inherited = bundles.length - descriptions.length;
  if (length < Math.max(1, inherited)) return undefined;
  return {
    bundles: bundles.slice(0, length),
    coverage: { ...coverage, fixed: Math.min(coverage.fixed ?? length, length) },
    descriptions: descriptions.slice(0, length - inherited),
  };
}
