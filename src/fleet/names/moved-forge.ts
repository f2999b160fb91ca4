/** Works out which of the catalog's owners `--moved-from URL` means, and where each of them is now. */
import type { ForgeRecord } from "../../store/repositories/forge-records.js";

/** The new location of a user or group after its forge's address, or its own name, has changed. */
export interface OwnerMove {
  to: ForgeRecord;
  /** Converts a repository's path at the former address to the path that it should have now. */
  pathOf(formerPath: string): string;
}

/**
 * Maps the catalog's record of each owner (a user or a group) at the former address `url` to where that owner is now.
 * `url` names a forge, or one owner on it. `listed` holds this run's owners, each with its path as the forge spells it.
 * If `url` and the run each name a single owner, the two are paired even if their names differ.
 */
export function movesFrom(
  url: string | undefined,
  records: ForgeRecord[],
  listed: Map<ForgeRecord, string>,
): Map<ForgeRecord, OwnerMove> {
  const moves = new Map<ForgeRecord, OwnerMove>();
  if (url === undefined) return moves;
  const { host, pathname } = new URL(url);
  const former = `//${host}${pathname.replace(/\/*$/, "/")}`.toLowerCase();
  const owners = [...listed.keys()];
  for (const record of records.filter((each) => !listed.has(each))) {
    const namesOwner = former === `${record.forge}${record.owner}/`.toLowerCase();
    if (!namesOwner && former !== record.forge.toLowerCase()) continue;
    const namesake = owners.find(({ owner }) => owner === record.owner);
    const to = namesake ?? (namesOwner && owners.length === 1 ? owners[0] : undefined);
    if (to)
      moves.set(record, {
        to,
        pathOf: (path) => (namesake ? path : listed.get(to) + path.slice(record.owner.length)),
      });
  }
  return moves;
}
