import { join } from "node:path";
import { GitbaleError, hasCode, listed, toGitbaleError } from "../../base/core/errors.js";
import { groupBy } from "../../base/core/grouping.js";
import { makeFoldersDurably } from "../../base/durable/durable.js";
import type { Reported } from "../../base/findings/findings.js";
import { readFile } from "../../base/fs/file-system.js";
import { pathBelow } from "../../base/fs/paths.js";
import { Job, type JobOptions } from "../../base/jobs/job.js";
import { checkOptions, flag, type OptionsOf, text } from "../../base/jobs/options.js";
import { type SkippedRef, targetOf } from "../../format/refs/ref-store.js";
import { checkWritable } from "../../repository/gitdir/recovery.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { findBadLookupFiles } from "../../repository/integrity/lookup-files.js";
import { excludeOtherUpkeep } from "../../upkeep/exclusion.js";
import { planAlternates, planShallowFile } from "./boundaries.js";
import { type ConfigDamage, examineConfig, planConfig } from "./config.js";
import { findDamaged } from "./find-damaged.js";
import { mendLfsFiles } from "./lfs.js";
import { reportLosses } from "./loss-findings.js";
import { examineObjects } from "./objects/examine.js";
import type { Loss } from "./objects/losses.js";
import { ObjectPool } from "./objects/object-pool.js";
import { ObjectSearch } from "./objects/search.js";
import { objectRebuilder } from "./rebuild-objects.js";
import { LostAndFound } from "./refs/lost-found.js";
import { mendRefs } from "./refs/mend-refs.js";
import type { MendedRef } from "./refs/ref-repair.js";
import { newestOf } from "./refs/saved-refs.js";
import { planRefusals } from "./refusals.js";
import { BACKUP_CHOICE, Backups } from "./shared/backups.js";
import { mendCommand } from "./shared/commands.js";
import { type Repair, Repairs } from "./shared/repairs.js";
import type { SavedCopy } from "./shared/saved-copy.js";
import { planStateFiles } from "./state-files.js";
import { DamagedWorkTree } from "./work-tree.js";

const OPTIONS = {
  /** The repository to mend. Default: `GIT_DIR`, or else the repository at or above the current folder. */
  repository: text,
  ...BACKUP_CHOICE,
  /** Reports all that a mend would do, and changes nothing. */
  dryRun: flag,
};

export interface MendOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface MendResult extends Reported {
  repository: string;
  dryRun: boolean;
  /** The damaged and missing files, and what was done about each. */
  files: Repair[];
  refs: MendedRef[];
  /** How many objects came from backups. */
  objects: number;
  /** How many objects came from damaged packs and stray files in the repository. */
  salvaged: number;
  /** How many objects were made again from the work tree, the index and the reflog. */
  rebuilt: number;
  lfsObjects: number;
  /** The folder into which the mend has moved the damaged files, or `null` if it has moved none. */
  damagedFolder: string | null;
  /** The objects and LFS files that the repository needs and no backup has. */
  lost: Loss[];
  /** The refs and files that could not be mended. */
  skipped: SkippedRef[];
}

/**
 * Puts back what is missing or damaged in a repository. Work that is newer than the backup is kept, and a copy is kept
 * of every file that is replaced.
 */
export async function mend(options: MendOptions): Promise<MendResult> {
  checkOptions(options, OPTIONS);
  if (!options.from?.length)
    throw new GitbaleError("USAGE", "name a store or a bundle to mend from, with --from");
  const job = new Job(options);
  return job.finish(async () => {
    const paths = findDamaged(job.fs, options.repository);
    const backups = await Backups.open(job, options, paths.commonDir);
    const config = await examineConfig(job, paths, backups);
    // The repository is opened under a separate job, whose warnings are dropped: they would be about the damage that
    // is being mended.
    const opening = new Job(job.childOptions());
    job.defer(() => opening.close());
    const repository = new Repository(opening, config.usablePaths);
    return mendRepository(job, repository, backups, config, options).catch((error) => {
      const { path } = error as { path?: string | Buffer };
      if (!hasCode(error, "ENOENT") || !path || pathBelow(repository.commonDir, String(path)) === undefined)
        throw error;
      throw new GitbaleError(
        "CHANGED",
        `another program has changed ${repository.commonDir} meanwhile; try again`,
        { cause: error },
      );
    });
  });
}

async function mendRepository(
  job: Job,
  repository: Repository,
  backups: Backups,
  config: ConfigDamage,
  options: MendOptions,
): Promise<MendResult> {
  const { fs, commonDir } = repository;
  const dryRun = options.dryRun === true;
  const repairs = new Repairs(fs, commonDir);
  checkWritable(repository);
  repairs.ensureFolder(join(commonDir, "objects"));
  if (!dryRun) {
    makeFoldersDurably(fs, join(commonDir, "objects", "pack"));
    await excludeOtherUpkeep(job, repository);
  }

  // 1. Find the damaged objects, and sound copies of them. The refs are read first: Git writes an object before the
  // ref to it, so a commit that is made during the mend cannot look lost.
  const workTrees = DamagedWorkTree.allOf(repository);
  const roots = groupBy(
    workTrees.flatMap((workTree) => [...workTree.roots()]),
    ({ id }) => id,
  );
  const pool = new ObjectPool(job, repository, dryRun);
  const shallowFile = readFile(fs, join(commonDir, "shallow"));
  const { damagedIds, damagedLenders, salvages } = await examineObjects(pool, repairs);
  const search = new ObjectSearch(pool, backups, objectRebuilder(repository, workTrees));
  await search.find(roots.keys(), damagedIds);

  // 2. Plan the repair of `shallow`, the alternates file and the config.
  let isBackupUnrelated = false;
  async function* copies(): AsyncGenerator<SavedCopy> {
    isBackupUnrelated = !(yield* relatedCopies(backups, pool, search));
  }
  const context = { pool, search, repairs, lostAndFound: new LostAndFound(pool, search), copies };
  const lacking = new Set(search.lacking.map((number) => search.objects.hex(number)));
  const newest = lacking.size > 0 ? await newestOf(copies) : undefined;
  const wasNeverHere = (id: string): boolean => lacking.has(id) && !damagedIds.has(id);
  const cutOff = await job.run(planShallowFile(context, shallowFile, newest, wasNeverHere));
  const isAnyLacking = [...lacking].some((id) => !cutOff.has(id));
  const mayMoveRefs =
    planAlternates(context, isAnyLacking) && (lacking.size === 0 || (await newestOf(copies)) !== undefined);
  await planConfig(context, backups, config);
  for (const lender of damagedLenders) {
    const message = "it lends objects to this repository, and is damaged; mend that too";
    job.findings.add("not-mended", lender, message, { remedy: mendCommand(job.fs, lender, options) });
  }

  // 3. Plan the repair of the refs and the indexes, bring back LFS files, and report what stays lost.
  const { mended, misread } = await mendRefs(context, workTrees, {
    mayMoveRefs,
    isHistoryCut: cutOff.size > 0,
  });
  const shared = workTrees[0].refs.values;
  for (const workTree of workTrees) workTree.planFiles(workTree.headOf(shared), repairs, job.findings);
  repairs.ensureFolder(join(commonDir, "refs"));
  const lfs = await mendLfsFiles(pool, repairs, search.objects, workTrees, backups);
  const noLoss = new Set([...cutOff, ...misread]);
  const lostNumbers = search.lacking.filter((number) => !noLoss.has(search.objects.hex(number)));
  const lost = await reportLosses(context, workTrees, roots, lostNumbers, lfs);
  const neededMoreThanObjects =
    lost.length + job.findings.skipped.length > 0 ||
    repairs.reported.some(({ path }) => !path.startsWith("objects"));
  if (isBackupUnrelated && neededMoreThanObjects)
    job.findings.add(
      "needs-attention",
      "--from",
      "no ref of the backup points at a commit of this repository, so no ref or setting was taken from it; is it the right one?",
    );
  const unneeded = [...damagedIds].filter((id) => !pool.has(id) && !search.reaches(id));
  if (unneeded.length > 0)
    job.findings.add(
      "damaged-repository",
      "objects",
      `no backup has these damaged objects, but no ref, reflog or index leads to them:${listed(unneeded)}`,
    );

  // 4. Pack the objects that were found, plan the repair of files that name objects, such as commit-graphs, and carry
  // out all planned repairs.
  const taken = await search.packFoundObjects(damagedIds);
  for (const workTree of workTrees) planStateFiles(pool, workTree, repairs);
  planLookupFiles(pool, repairs);
  await planRefusals(job, repository, repairs, options);
  if (!dryRun)
    await job
      .run(repairs.apply(() => pool.install()))
      .catch((error) => Promise.reject(withPlannedRefs(error, mended)));
  return {
    repository: commonDir,
    dryRun,
    files: repairs.reported,
    refs: mended,
    objects: pool.takenBases + taken.fromBackups,
    salvaged: salvages.reduce((total, { saved }) => total + saved, taken.fromStrayFiles),
    rebuilt: search.rebuilt,
    lfsObjects: lfs.restored,
    damagedFolder: repairs.damagedFolder,
    lost,
    ...job.findings.reportedWithSkipped,
  };
}

/**
 * Sets aside the commit-graphs, multi-pack indexes and similar files that are damaged, or that the repairs make out of
 * date.
 */
function planLookupFiles(pool: ObjectPool, repairs: Repairs): void {
  const found = findBadLookupFiles(
    pool.repository,
    (id) => pool.isKept(id),
    (path) => repairs.isSetAside(path),
  );
  for (const { path, problem, group } of found) {
    repairs.report(path, problem, "set aside; the next optimize or gc makes a new one");
    for (const each of group) repairs.setAside(each);
  }
}

/**
 * Yields the backups that are known to be of this repository, and returns whether there were any. Only such a backup
 * may supply refs and config. Objects may come from any backup, since each object is verified by its hash.
 */
async function* relatedCopies(
  backups: Backups,
  pool: ObjectPool,
  search: ObjectSearch,
): AsyncGenerator<SavedCopy, boolean> {
  const { store } = pool;
  const isEmpty =
    search.objects.count === 0 &&
    store.loose.allIds().length === 0 &&
    !store.packList.packs.some((pack) => pack && pool.isKeptPack(pack));
  const isKnown = (id: string): boolean => search.reaches(id) || pool.isKept(Buffer.from(id, "hex"));
  const own = new Set<object>();
  for await (const copy of backups.copies()) {
    if (copy.hash !== store.hash.name) continue;
    const ids = [...copy.refs.values(), ...(copy.prerequisites ?? [])].filter((value) => !targetOf(value));
    if (own.has(copy.origin) || copy.isFromSamePath || isEmpty || ids.some(isKnown)) own.add(copy.origin);
    if (own.has(copy.origin)) yield copy;
  }
  return own.size > 0;
}

/**
 * For a mend that fails while it applies its repairs: lists the planned ref updates in the error message. The user
 * would otherwise never learn of the refs that were already set, as a second mend finds them sound.
 */
function withPlannedRefs(caught: unknown, mended: MendedRef[]): GitbaleError {
  const error = toGitbaleError(caught);
  const lines = mended.map(({ name, value, source }) => `${name} to ${value}, from ${source}`);
  if (lines.length > 0)
    error.message += `\nRun it again. It may have set some of these already:${listed(lines)}`;
  return error;
}
