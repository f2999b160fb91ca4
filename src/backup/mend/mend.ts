import { join } from "node:path";
import { GitbaleError, hasCode, listed, toGitbaleError } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import { makeFoldersDurably } from "../../base/durable/durable.js";
import type { Reported } from "../../base/findings/findings.js";
import type { Remedy } from "../../base/findings/remedy.js";
import { linkStatusOf } from "../../base/fs/file-system.js";
import { pathBelow } from "../../base/fs/paths.js";
import { Job, type JobOptions } from "../../base/jobs/job.js";
import { checkOptions, flag, type OptionsOf, text } from "../../base/jobs/options.js";
import { type SkippedRef, targetOf } from "../../format/refs/ref-store.js";
import { checkWritable } from "../../repository/gitdir/recovery.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { findBadLookupFiles } from "../../repository/integrity/lookup-files.js";
import { excludeOtherUpkeep } from "../../upkeep/exclusion.js";
import { lostAlternatesOf, ShallowRepair } from "./boundaries.js";
import { ConfigRepair } from "./config.js";
import { findDamaged } from "./find-damaged.js";
import { LfsRepair } from "./lfs.js";
import { findingOfLfsFile, findingOfObject, lfsFetchIn } from "./loss-findings.js";
import { Examination } from "./objects/examine.js";
import { describeLosses, type Loss } from "./objects/losses.js";
import { ObjectPool } from "./objects/object-pool.js";
import { ObjectSearch } from "./objects/search.js";
import { ObjectRebuilder } from "./rebuild-objects.js";
import { LostAndFound } from "./refs/lost-found.js";
import { mendRefs } from "./refs/mend-refs.js";
import type { MendedRef } from "./refs/ref-repair.js";
import { newestOf } from "./refs/saved-refs.js";
import { planRefusals } from "./refusals.js";
import { BACKUP_CHOICE, Backups } from "./shared/backups.js";
import { mendOf } from "./shared/commands.js";
import { type Repair, Repairs } from "./shared/repairs.js";
import type { SavedCopy } from "./shared/saved-copy.js";
import { planStateFiles } from "./state-files.js";
import { DamagedWorkTree } from "./work-tree.js";

const OPTIONS = {
  /** Default: `GIT_DIR`, else at or above the current folder. */
  repository: text,
  ...BACKUP_CHOICE,
  /** Finds out all that a mend would do, and changes nothing. */
  dryRun: flag,
};

export interface MendOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface MendResult extends Reported {
  repository: string;
  dryRun: boolean;
  /** The damaged and missing files, and what was done about each. */
  files: Repair[];
  refs: MendedRef[];
  /** How many objects came from backups, from damaged packs and stray files, and from the work tree, the index and the reflog. */
  objects: number;
  salvaged: number;
  rebuilt: number;
  lfsObjects: number;
  /** Where the damaged files now lie. */
  damagedFolder: string | null;
  /** What the repository needs, and no backup has. */
  lost: Loss[];
  /** The refs and files that could not be mended. */
  skipped: SkippedRef[];
}

/** Puts back what is missing or damaged in a repository. It keeps all newer work, and deletes nothing. */
export async function mend(options: MendOptions): Promise<MendResult> {
  checkOptions(options, OPTIONS);
  if (!options.from?.length)
    throw new GitbaleError("USAGE", "name a store or a bundle to mend from, with --from");
  const job = new Job(options);
  return job.finish(async () => {
    const paths = findDamaged(job.fs, options.repository);
    const backups = await Backups.open(job, options, paths.commonDir);
    const config = new ConfigRepair(job, paths, backups);
    // Its warnings would be of the very damage that is being mended.
    const opening = new Job(job.childOptions());
    job.defer(() => opening.close());
    const repository = new Repository(opening, await config.usablePaths());
    return new Mend(job, repository, backups, config, options).run().catch((error) => {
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

class Mend {
  readonly #job: Job;
  readonly #repository: Repository;
  readonly #backups: Backups;
  readonly #config: ConfigRepair;
  readonly #options: MendOptions;
  readonly #isDryRun: boolean;
  readonly #repairs: Repairs;
  /** What names each id that the search starts from. */
  readonly #roots = new Map<string, Set<string>>();
  /** For ids that a reflog or an index names, the command that makes Git forget them. */
  readonly #giveUps = new Map<string, Remedy>();
  #isUnrelated = false;

  constructor(
    job: Job,
    repository: Repository,
    backups: Backups,
    config: ConfigRepair,
    options: MendOptions,
  ) {
    this.#job = job;
    this.#repository = repository;
    this.#backups = backups;
    this.#config = config;
    this.#options = options;
    this.#isDryRun = options.dryRun === true;
    this.#repairs = new Repairs(repository.fs, repository.commonDir);
  }

  async run(): Promise<MendResult> {
    const job = this.#job;
    const repository = this.#repository;
    const repairs = this.#repairs;
    await this.#begin();
    // The refs are read first, as objects are older than refs to them.
    const workTrees = DamagedWorkTree.allOf(repository);
    for (const workTree of workTrees) {
      for (const { id, name, giveUp } of workTree.roots()) {
        this.#roots.set(id, (this.#roots.get(id) ?? new Set<string>()).add(name));
        if (giveUp) this.#giveUps.set(id, giveUp);
      }
    }
    const pool = new ObjectPool(job, repository, this.#isDryRun);
    const shallow = new ShallowRepair(pool);
    const examination = new Examination(pool, repairs);
    await examination.run();
    const rebuilder = new ObjectRebuilder(repository, workTrees);
    const search = new ObjectSearch(pool, this.#backups, repository.shallowCommits(), (isLacking) =>
      rebuilder.rebuild(isLacking),
    );
    await search.find(this.#roots.keys(), examination.damagedIds);

    const copies = (): AsyncGenerator<SavedCopy> => this.#ownCopies(pool, search);
    const newest = (): Promise<SavedCopy | undefined> => newestOf(copies);
    const lacking = new Set(search.lacking.map((number) => search.objects.hex(number)));
    const lostAndFound = new LostAndFound(pool, search);
    const noLoss = await job.run(
      shallow.plan(
        lacking.size > 0 ? await newest() : undefined,
        (id) => lacking.has(id) && !examination.damagedIds.has(id),
        lostAndFound,
        repairs,
      ),
    );
    const mayMoveRefs =
      this.#planAlternates([...lacking].some((id) => !noLoss.has(id))) &&
      (lacking.size === 0 || (await newest()) !== undefined);
    await this.#config.plan(copies, repairs);
    // The history may have been deepened since, and lost only in part.
    lostAndFound.doubtsAll = noLoss.size > 0;
    for (const lender of examination.damagedLenders)
      job.findings.add(
        "not-mended",
        lender,
        "it lends objects to this repository, and is damaged; mend that too",
        {
          remedy: mendOf(job.fs, lender, this.#options),
        },
      );
    const mended: MendedRef[] = [];
    await mendRefs(
      { pool, search, repairs, lostAndFound, copies, mayMoveRefs, misread: noLoss, mended },
      workTrees,
    );
    const shared = workTrees[0].refs.values;
    for (const workTree of workTrees) workTree.planFiles(workTree.headOf(shared), repairs, job.findings);
    this.#planFolder(join(repository.commonDir, "refs"));

    const lfs = new LfsRepair(pool, repairs, this.#isDryRun);
    await lfs.run(search, workTrees, this.#backups);
    const lostObjects = await this.#describe(
      search,
      search.lacking.filter((number) => !noLoss.has(search.objects.hex(number))),
      workTrees,
    );
    const lostLfsFiles = await this.#lfsLosses(search, lfs, workTrees, newest);
    const lost = [...lostObjects, ...lostLfsFiles];
    // The result lists these under `lost`, and so not under `skipped`.
    job.findings.include([
      ...lostObjects.map((loss) => findingOfObject(loss, this.#giveUps.get(loss.id))),
      ...lostLfsFiles.map((loss) => findingOfLfsFile(loss, repository)),
    ]);
    const hasWantedMore =
      lost.length + job.findings.skipped.length > 0 ||
      repairs.done.some(({ path }) => !path.startsWith("objects"));
    if (this.#isUnrelated && hasWantedMore)
      job.findings.add(
        "needs-attention",
        "--from",
        "no ref of the backup points at a commit of this repository, so no ref or setting was taken from it; is it the right one?",
      );
    this.#warnOfUnneeded([...examination.damagedIds].filter((id) => !pool.has(id) && !search.reaches(id)));
    const objects = pool.takenBases + (await search.take(examination.damagedIds));
    for (const workTree of workTrees) planStateFiles(pool, workTree, repairs);
    this.#planLookupFiles(pool);
    await planRefusals(job, repository, repairs, this.#options);
    if (!this.#isDryRun)
      await job
        .run(repairs.apply(() => pool.install()))
        .catch((error) => Promise.reject(withPlan(error, mended)));
    return {
      repository: repository.commonDir,
      dryRun: this.#isDryRun,
      files: repairs.done,
      refs: mended,
      objects,
      salvaged: examination.salvages.reduce((total, { saved }) => total + saved, search.fromStrayFiles),
      rebuilt: search.rebuilt,
      lfsObjects: lfs.restored,
      damagedFolder: repairs.damagedFolder,
      lost,
      ...job.findings.reportedWithSkipped,
    };
  }

  async #begin(): Promise<void> {
    const repository = this.#repository;
    const objects = join(repository.commonDir, "objects");
    checkWritable(repository);
    this.#planFolder(objects);
    if (this.#isDryRun) return;
    makeFoldersDurably(repository.fs, join(objects, "pack"));
    await excludeOtherUpkeep(this.#job, repository);
  }

  #planFolder(path: string): void {
    if (linkStatusOf(this.#job.fs, path)) return;
    this.#repairs.note(path, "it is missing", "made anew");
    this.#repairs.makeFolder(path);
  }

  #planLookupFiles(pool: ObjectPool): void {
    const repairs = this.#repairs;
    const found = findBadLookupFiles(
      this.#repository,
      (id) => pool.isKept(id),
      (path) => repairs.isSetAside(path),
    );
    for (const { path, problem, group } of found) {
      repairs.note(path, problem, "set aside; the next optimize or gc makes a new one");
      for (const each of group) repairs.setAside(each);
    }
  }

  /** Objects are good from anywhere. Refs and config are taken only from a backup that is known to be of this repository. */
  async *#ownCopies(pool: ObjectPool, search: ObjectSearch): AsyncGenerator<SavedCopy> {
    const { store } = pool;
    const isEmpty =
      search.objects.count === 0 &&
      store.loose.allIds().length === 0 &&
      !store.packList.packs.some((pack) => pack && pool.isKeptPack(pack));
    const isKnown = (id: string): boolean => search.reaches(id) || pool.isKept(Buffer.from(id, "hex"));
    const own = new Set<object>();
    for await (const copy of this.#backups.copies()) {
      if (copy.hash !== store.hash.name) continue;
      const ids = [...copy.refs.values(), ...(copy.prerequisites ?? [])].filter((value) => !targetOf(value));
      if (own.has(copy.origin) || copy.isFromSamePath || isEmpty || ids.some(isKnown)) own.add(copy.origin);
      if (own.has(copy.origin)) yield copy;
    }
    this.#isUnrelated = own.size === 0;
  }

  /** Says whether what is missing now is missing for good. */
  #planAlternates(isAnyLacking: boolean): boolean {
    const dropLost = lostAlternatesOf(this.#repository);
    if (!isAnyLacking) dropLost?.(this.#repairs);
    else if (dropLost)
      this.#job.findings.add(
        "damaged-repository",
        "objects/info/alternates",
        "the repository borrows objects from a folder that does not exist, so no ref was moved. If that is gone for good, take it out of objects/info/alternates and mend again",
      );
    return !(dropLost && isAnyLacking);
  }

  async #describe(search: ObjectSearch, numbers: number[], workTrees: DamagedWorkTree[]): Promise<Loss[]> {
    const losses = await this.#job.run(
      describeLosses(this.#repository.objects, search.history, numbers, this.#roots),
    );
    const staged = new Map(
      losses.length > 0
        ? workTrees.flatMap(({ entries = [] }) => entries.map(({ id, path }) => [id, path]))
        : [],
    );
    for (const loss of losses.filter(({ id, path }) => path === null && staged.has(id)))
      Object.assign(loss, { type: "blob", path: staged.get(loss.id) });
    return losses;
  }

  /** A clone need not have every LFS file. One counts as lost if it was damaged, or if no remote can have it. */
  async #lfsLosses(
    search: ObjectSearch,
    { lacking }: LfsRepair,
    workTrees: DamagedWorkTree[],
    newest: () => Promise<SavedCopy | undefined>,
  ): Promise<Loss[]> {
    const files = [...lacking];
    const isAlone = files.length > 0 && this.#repository.localConfig.subsections("remote").length === 0;
    const skipped = isAlone ? (await newest())?.skipped : undefined;
    const pointers = await this.#describe(
      search,
      files.map(([, { pointer }]) => pointer),
      workTrees,
    );
    const all = pointers.map((loss, i) => ({ ...loss, type: "LFS file", id: files[i][0] }));
    const isLost = ({ id }: Loss): boolean =>
      lacking.get(id)?.damagedPath !== undefined ||
      (skipped !== undefined && !skipped.has(`LFS object ${id}`));
    const unfetched = all.filter((each) => !isLost(each)).map(({ id, path }) => `${id} (${path})`);
    const remedy = lfsFetchIn(this.#repository);
    if (unfetched.length > 0)
      this.#job.findings.add(
        "needs-attention",
        "lfs",
        `the history names ${counted(unfetched.length, "LFS file")} that neither the repository nor the backup has:${listed(unfetched, 5)}${remedy ? "\nA server may have them" : ""}`,
        { remedy },
      );
    return all.filter(isLost);
  }

  #warnOfUnneeded(ids: string[]): void {
    if (ids.length > 0)
      this.#job.findings.add(
        "damaged-repository",
        "objects",
        `no backup has these damaged objects, but no ref, reflog or index leads to them:${listed(ids)}`,
      );
  }
}

/** The next run will not see what this one has mended, so it is said now. */
function withPlan(caught: unknown, mended: MendedRef[]): GitbaleError {
  const error = toGitbaleError(caught);
  const lines = mended.map(({ name, value, source }) => `${name} to ${value}, from ${source}`);
  if (lines.length > 0)
    error.message += `\nRun it again. It may have set some of these already:${listed(lines)}`;
  return error;
}
