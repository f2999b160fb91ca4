/**
 * Reads the commit ids by which a stored history is recognised. These ids are never encrypted, so no decryption key is
 * needed.
 */
import { mapRequests, type Store } from "../backends/store.js";
import type { BundleDescription } from "../records/description.js";
import type { Coverage, Manifest } from "../records/manifest.js";
import { DamagedFile, StoredRepository } from "../repositories/stored-repository.js";
import type { History } from "./judge.js";

/**
 * A `StoredHistory` keeps at most this many tips and this many ancestors, because a server may be asked about each id.
 */
const MOST_IDS = 64;

export interface StoredHistory {
  /** The tips of the most recent bundles. A fork of the repository usually lacks some of them. */
  tips: string[];
  /** The tips of the last bundle alone. */
  newest: string[];
  /** The root commit and other old commits. A repository still has some of them after its branches are rewritten. */
  ancestors: string[];
}

/** How much a repository has of a stored history. */
export interface Overlap {
  history: History;
  /** The fraction of the stored tips that the repository has, from 0 to 1. */
  tipShare: number;
  /**
   * Whether the repository has all tips of the last bundle. This tells the stored repository from another fork of the
   * same project, which has only the older commits.
   */
  hasNewest: boolean;
}

export const UNKNOWN: Overlap = { history: "unknown", tipShare: 0, hasNewest: false };

function historyOfChain(coverage: Coverage, descriptions: BundleDescription[]): StoredHistory {
  const newestFirst = descriptions.toReversed();
  const some = (ids: string[]): string[] => [...new Set(ids)].slice(0, MOST_IDS).reverse();
  return {
    tips: some([...newestFirst.flatMap(({ tips }) => tips), ...coverage.tips]),
    newest: some(newestFirst[0]?.tips ?? coverage.tips),
    ancestors: [
      ...(coverage.root ? [coverage.root] : []),
      ...some(newestFirst.flatMap(({ ancestors }) => ancestors)),
    ],
  };
}

/** All commit ids of a stored history, oldest first. */
export function idsOf({ tips, ancestors }: StoredHistory): string[] {
  return [...new Set([...ancestors, ...tips])];
}

/**
 * Compares a stored history with a repository. `present` holds the stored commit ids that the repository has, and is
 * `undefined` if the repository has no refs.
 */
export function overlapWith(stored: StoredHistory, present: ReadonlySet<string> | undefined): Overlap {
  const ids = idsOf(stored);
  if (ids.length === 0) return UNKNOWN;
  if (!present) return { ...UNKNOWN, history: "empty" };
  return {
    history: ids.some((id) => present.has(id)) ? "shared" : "unrelated",
    tipShare: stored.tips.filter((id) => present.has(id)).length / Math.max(1, stored.tips.length),
    hasNewest: stored.newest.every((id) => present.has(id)),
  };
}

/**
 * Whether history alone shows that a repository continues a stored history: it must have the newest tips, and half of
 * all tips.
 */
export function isContinuation({ tipShare, hasNewest }: Overlap): boolean {
  return hasNewest && tipShare >= 0.5;
}

/** The history of the newest readable snapshot that is stored under `name`. */
export async function lastHistoryOf(store: Store, name: string): Promise<StoredHistory> {
  const repository = new StoredRepository(store, name);
  return readHistory(repository, await repository.lastManifest());
}

/**
 * Reads the commit ids by which a snapshot's history is recognised. A damaged file is skipped, which only leaves fewer
 * ids.
 */
export async function readHistory(
  repository: StoredRepository,
  manifest: Manifest | undefined,
): Promise<StoredHistory> {
  const part = manifest?.parts[0];
  const coverage = part && (await unlessDamagedFile(repository.readCoverage(part)));
  if (!coverage) return { tips: [], newest: [], ancestors: [] };
  const described = part.bundles.slice(coverage.inherited ?? part.bundles.length);
  const descriptions = await mapRequests(repository.store, described, (bundle) =>
    unlessDamagedFile(repository.readDescription(bundle)),
  );
  return historyOfChain(
    coverage,
    descriptions.filter((each) => each !== undefined),
  );
}

export function unlessDamagedFile<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error) => {
    if (!(error instanceof DamagedFile)) throw error;
    return undefined;
  });
}
