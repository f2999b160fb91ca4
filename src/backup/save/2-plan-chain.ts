/**
 * Step 2: decides which of the last snapshot's bundles to build on, for the repository and each submodule.
 *
 * - A first backup, `--full`, different `--recipient` keys or a failed drill begin a new chain.
 * - A new pattern of `--omit` begins a new chain too, once the pattern matches a ref.
 * - Otherwise the chain goes on, up to its first bundle that is missing or damaged.
 * - A chain that has grown long is merged or begun again, by the rules in `chains/chain-length.ts`.
 * - Each chain also gets a plan for sharing bundles with forks, which the files in `sharing/` make and follow.
 *
 * Four facts come to light only when objects are read, and each changes the plan in a later step:
 *
 * - A backup from a URL reads a stored bundle and finds it damaged. The chain ends before it (`3-acquire-objects.ts`).
 * - Another history has replaced the stored one. A new chain begins (`3-acquire-objects.ts`).
 * - The set of objects that a shallow or partial clone lacks has changed. A new chain begins (`chains/chain-gaps.ts`).
 * - The source has lost objects that an increment would depend on. A new chain begins (`contents/save-objects.ts`).
 */
import type { Job } from "../../base/jobs/job.js";
import type { Format } from "../../store/records/formats.js";
import type { StoredData } from "../../store/repositories/stored-data.js";
import { type Chain, type ChainPlan, NEW_CHAIN, startOf } from "./chains/chain.js";
import { isDueForRestart, lengthToKeep } from "./chains/chain-length.js";
import type { LastSnapshot } from "./changes/last-snapshot.js";
import { compareOmissions } from "./changes/new-omissions.js";
import type { NewSnapshot } from "./destination.js";
import type { BackupTask } from "./options.js";
import { sharingOfPart } from "./sharing/share-bundles.js";
import { keyOf, type PlannedPart, type Source, type SourcePart } from "./source/source.js";

export interface Plan {
  /** Set if the backup builds on nothing, and reads every file again. */
  full: boolean;
  parts: PlannedPart[];
}

/** Plans the chain of each part. A part is the main repository or one of its submodules. */
export async function planChains(
  job: Job,
  source: Source,
  { last, writer }: NewSnapshot,
  task: BackupTask,
): Promise<Plan> {
  const { stored, format } = writer;
  const { omitsMore, omitsLess } = compareOmissions(source.omission, { last, writer });
  if (omitsMore && last?.hasSameKeys)
    source.findings.add(
      "newly-omitted",
      writer.keys.name,
      `this backup begins a new chain of bundles without the omitted refs. Earlier snapshots of '${writer.keys.name}' keep those refs until they are forgotten`,
    );
  if (omitsLess)
    source.findings.add(
      "no-longer-omitted",
      writer.keys.name,
      `the last snapshot of '${writer.keys.name}' was taken with an --omit that this backup lacks, so any refs that only that pattern left out are saved again`,
    );
  const full = task.full === true || (last && stored ? hasFailedDrill(job, last, stored) : false);
  const parts: PlannedPart[] = [];
  for (const [i, part] of source.parts.entries()) {
    // A new chain may still reuse the bundles of forks, as it takes only those that hold nothing but its own history.
    const isNew = full || (omitsMore && i === 0);
    const earlier = last && stored && !isNew ? await soundChainOf(job, last, stored, part) : undefined;
    parts.push({ part, chain: planOn(earlier, format), sharing: sharingOfPart(task.sharing, full, i === 0) });
  }
  return { full, parts };
}

/** Plans the next bundle of a chain whose bundles are all undamaged. */
export function planOn(chain: Chain | undefined, format: Format): ChainPlan {
  if (!chain) return NEW_CHAIN;
  const { bundles, coverage } = chain;
  if (!format.mergesChains)
    return { earlier: chain, base: bundles.length === 0 || isDueForRestart(bundles) ? undefined : chain };
  // Bundles that were written in store format 1 have no description of their tips, and so can never be merged.
  const { inherited = bundles.length, fixed = bundles.length } = coverage;
  const earlier = { ...chain, coverage: { ...coverage, inherited, fixed } };
  return { earlier, base: startOf(earlier, lengthToKeep(bundles, fixed)) };
}

/** Whether a drill (a practice restore) has marked the last snapshot as failing, though each of its files is intact. */
function hasFailedDrill(
  job: Job,
  { manifest: { id }, repository }: LastSnapshot,
  { marks }: StoredData,
): boolean {
  if (!marks.has(repository.manifestKey(id))) return false;
  job.findings.add(
    "damaged-store-file",
    id,
    `a drill found that snapshot ${id} does not restore, so this backup is a full one`,
  );
  return true;
}

/**
 * The chain of bundles that the repository or submodule has in the last snapshot, truncated before the first bundle
 * that is missing or damaged, or whose description cannot be read.
 */
async function soundChainOf(
  job: Job,
  last: LastSnapshot,
  stored: StoredData,
  part: SourcePart,
): Promise<Chain | undefined> {
  // `partOf` finds nothing if the last snapshot is encrypted to other public keys than the new snapshot.
  const saved = last.partOf(keyOf(part));
  const chain = saved?.hash === part.hash ? last.chains.get(saved) : undefined;
  if (!saved || !chain) return undefined;
  const { bundles } = chain;
  await stored.lookUp(bundles);
  for (const [position, bundle] of bundles.entries())
    if (!(await stored.canBuildOn(bundle, job.findings, last.trustedUntil))) return startOf(chain, position);
  return bundles.length < saved.bundles.length ? startOf(chain, bundles.length) : chain;
}
