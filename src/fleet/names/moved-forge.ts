/** What `--moved-from URL` says of the catalog's records. */
import type { ForgeRecord } from "../../store/repositories/forge-records.js";

/** An owner at the forge's former address, and the same owner at its new one. */
export interface OwnerMove {
  to: ForgeRecord;
  /** The path that a repository of the former owner should have now. */
  pathOf(formerPath: string): string;
}

/**
 * `url` is the former address of the forge, or of an owner on it. `listed` are the owners of this run, with their paths
 * as the forge spells them. If the URL and the run each name one owner, the two need not have the same name.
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
