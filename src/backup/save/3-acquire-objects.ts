/**
 * Step 3: gets the objects that the stored bundles lack. They are read from a repository on disk, or fetched from a
 * server. This step then uses the objects to check that the source is the same repository as in the last snapshot.
 */

import { GitbaleError } from "../../base/core/errors.js";
import { isRetired } from "../../store/repositories/catalog.js";
import { type Plan, planOn } from "./2-plan-chain.js";
import { NEW_CHAIN, startOf } from "./chains/chain.js";
import { checkIdentity } from "./changes/identity.js";
import type { NewSnapshot } from "./destination.js";
import type { BackupTask } from "./options.js";
import type { Acquired, AcquiredPart, PlannedPart, Source } from "./source/source.js";

export async function acquireObjects(
  source: Source,
  { writer, last, inStore }: NewSnapshot,
  { full, parts: planned }: Plan,
  task: BackupTask,
): Promise<Acquired> {
  const replaces = (task.replaces ?? task.listed?.replaces) === true;
  const wasRetired = inStore !== undefined && isRetired(inStore.entry, inStore.ids);
  const isSamePlace = last?.manifest.source === source.origin;
  // If the name in the store was retired or has changed hands, the source may be only a fork of the repository that
  // last had the name. Ruling out a fork takes the source's whole history.
  const isInDoubt = wasRetired || (replaces && isSamePlace);
  const acquire = async ({ part, chain, sharing }: PlannedPart): Promise<AcquiredPart> => {
    const contents = await part.acquire({ writer, chain, sharing, needsAll: !isSamePlace || isInDoubt });
    const { soundBundles } = contents;
    const sound =
      chain.earlier && soundBundles !== undefined
        ? planOn(startOf(chain.earlier, soundBundles), writer.format)
        : (contents.chain ?? chain);
    return { ...contents, part, sharing, chain: sound };
  };

  // Metadata records no root commit, so the check of identity below would take any repository for its continuation.
  const of = last?.manifest.metadata?.of;
  if (of !== undefined && !source.metadata)
    throw new GitbaleError(
      "REFUSED",
      `in the store, this name holds the issues and releases of '${of}'; use another name`,
    );
  const parts: AcquiredPart[] = [];
  for (const each of planned) parts.push(await acquire(each));
  if (source.metadata) return { full, parts, verdict: "same", replaces, mayBeAnother: false };
  const verdict = last ? await checkIdentity(last, source, parts[0], wasRetired || replaces) : "same";
  // If the source shares no commit with the last snapshot, it begins a new chain of bundles, so that no chain mixes
  // unrelated histories.
  if (verdict === "replaced" && parts[0].chain.earlier)
    parts[0] = await acquire({ ...planned[0], chain: NEW_CHAIN });
  return { full, parts, verdict, replaces, mayBeAnother: isInDoubt && verdict !== "replaced" };
}
