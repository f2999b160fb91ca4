/**
 * A chain of bundles keeps the history of every ref that it has ever saved. So a backup that omits refs may build only
 * on a chain that has always omitted them. The manifest records, by digest, the patterns that the chain has always obeyed.
 */
import type { Omission } from "../../../format/refs/omission.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import { shortDigest } from "../../../store/repositories/finding-digests.js";
import type { LastSnapshot } from "./last-snapshot.js";

export interface OmissionChange {
  /** Whether a pattern matches refs that the last snapshot may have. */
  omitsMore: boolean;
  /** Whether the backup lacks a pattern that the last snapshot had. */
  omitsLess: boolean;
  /** The value of `Manifest.omitted` for the new snapshot. */
  digests: string[] | undefined;
}

export function compareOmissions(
  omission: Pick<Omission, "matches"> | undefined,
  { last, writer }: { last?: LastSnapshot; writer: Pick<DataWriter, "recipients"> },
): OmissionChange {
  const salt = writer.recipients?.salt.toString("hex");
  let omitsMore = false;
  const digests: string[] = [];
  for (const [pattern, names] of omission?.matches ?? []) {
    const digest = shortDigest(pattern, salt);
    const isKnown = !last || last.manifest.omitted?.includes(digest);
    // A new pattern that matches nothing is not recorded, as the chain goes on and may hold refs that matched earlier.
    if (isKnown || names.length > 0) digests.push(digest);
    if (!isKnown && names.length > 0) omitsMore = true;
  }
  const before = last?.manifest.omitted ?? [];
  // Digests under other keys have another salt, so only their number can be compared.
  const omitsLess = last?.hasSameKeys
    ? before.some((digest) => !digests.includes(digest))
    : before.length > (omission?.matches.size ?? 0);
  return { omitsMore, omitsLess, digests: digests.length > 0 ? digests.sort() : undefined };
}
