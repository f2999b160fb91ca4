import { GitbaleError } from "../../base/core/errors.js";
import { quoted } from "../../base/findings/remedy.js";
import { judge } from "../identity/judge.js";
import { idsOf, overlapWith, readHistory } from "../identity/stored-history.js";
import { Catalog, isRetired } from "../repositories/catalog.js";
import { sequenceOf } from "../repositories/names.js";
import { storeCommand } from "../repositories/remedies.js";

import type { RepositoryCopy } from "./repository-copy.js";

/**
 * Throws if the two stores have different repositories under this name. Warns if each store has taken backups of its
 * own, as the snapshots' numbers then clash.
 */
export async function checkCanMerge(copy: RepositoryCopy, there: string[], lacking: string[]): Promise<void> {
  const { job, from, to, isFromArchive } = copy;
  const known = new Set(from.listedIds);
  if (there.length > 0 && !there.some((id) => known.has(id))) await checkSameRepository(copy, there, lacking);
  const numbers = new Set(there.map(sequenceOf));
  // The snapshot in a tar file always has the number 1. If all of the destination's snapshots came from tar files, they
  // are ordered by time, and the equal numbers need no warning.
  const isOneNumber = isFromArchive && new Set([...there, ...lacking].map(sequenceOf)).size === 1;
  if (!isOneNumber && lacking.some((id) => numbers.has(sequenceOf(id))))
    job.findings.add(
      "snapshot-order",
      to.name,
      `both stores have taken backups of '${to.name}', so their numbers do not tell which is the newest. A new backup settles that`,
    );
}

async function checkSameRepository(
  { job, from, to }: RepositoryCopy,
  there: string[],
  lacking: string[],
): Promise<void> {
  const incoming = await from.lastManifest(lacking);
  const held = await to.lastManifest(there);
  if (!incoming || !held) return;
  const ids = idsOf(await readHistory(from, incoming));
  const { history } = overlapWith(await readHistory(to, held), ids.length > 0 ? new Set(ids) : undefined);
  const isGivenUp = isRetired(await new Catalog(to.store).entryOf(to.name), there);
  const verdict = judge(incoming.source === held.source ? "same" : isGivenUp ? "given-up" : "other", history);
  if (verdict === "other")
    throw new GitbaleError(
      "REFUSED",
      `${to.store.describe()} has another repository of that name, from another path and with another history. If that one is gone, retire it: ${quoted(storeCommand("retire", to))}`,
    );
  if (verdict === "same") return;
  const isMoved = verdict === "moved";
  job.findings.add(
    isMoved ? "repository-moved" : "history-replaced",
    to.name,
    `the snapshots of '${to.name}' that ${to.store.describe()} had are ${isMoved ? "from another path" : "of another history"}. If that is another repository, the two are now mixed, and --snapshot must pick`,
  );
}
