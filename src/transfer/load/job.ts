import { join } from "node:path";
import { type HashAlgorithm, type HashName, hashNamed } from "../../base/bytes/hash.js";
import { makeFoldersDurably, type PendingFile } from "../../base/durable/durable.js";
import { isVacant, StagedFolder } from "../../base/durable/staged-folder.js";
import type { Reported } from "../../base/findings/findings.js";
import { removeEmptyFolder } from "../../base/fs/file-system.js";
import { absolutePath } from "../../base/fs/paths.js";
import { refuseRemoteAddress } from "../../base/fs/remote-addresses.js";
import type { JobOptions } from "../../base/jobs/job.js";
import { checkOptions, looseFlag, type OptionsOf, text, textList } from "../../base/jobs/options.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import { layOutBareRepository } from "../../repository/gitdir/create.js";
import { temporaryPack } from "../../repository/gitdir/install-pack.js";
import { recover } from "../../repository/gitdir/recovery.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { PrerequisiteObjects } from "../../repository/integrity/prerequisite-objects.js";
import { type IncomingPack, IncomingPackJob } from "./incoming-pack.js";
import { type RefChange, selectLoadedRefs } from "./ref-plan.js";

const OPTIONS = {
  /**
   * The repository to load into. If the path does not exist or is an empty folder, a bare repository is created there.
   * Default: `GIT_DIR`, or else the repository at or above the current folder.
   */
  repository: text,
  /** The refs that the load may change. Default: all. */
  refs: textList,
  force: looseFlag,
  prune: looseFlag,
  dryRun: looseFlag,
};

export interface LoadOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface LoadResult extends Reported {
  repository: string;
  created: boolean;
  dryRun: boolean;
  hash: HashName;
  filter: string | null;
  objects: number;
  /** The size of the bundle's pack. */
  bytes: number;
  /** The name of the installed pack, if the load has anything to install. */
  pack: string | null;
  changes: RefChange[];
  /** The branch or id that HEAD was set to, if it moved. */
  head: string | null;
}

/** What the stages of one load share. */
export class LoadJob extends IncomingPackJob {
  /** What was done, once the last stage has finished. */
  result: LoadResult | undefined;
  /** @internal */ readonly options: LoadOptions;
  /** @internal The repository to load into. Absent only in a dry run that would create it. */
  repository: Repository | undefined;
  /** @internal The path of the repository, if the load creates it. */
  newPath: string | undefined;
  /** @internal */ staged: StagedFolder | undefined;

  constructor(options: LoadOptions = {}) {
    checkOptions(options, OPTIONS);
    super(options);
    this.options = options;
  }

  /** @internal */
  async begin(header: BundleHeader): Promise<IncomingPack> {
    const { repository: path, dryRun } = this.options;
    const hash = hashNamed(header.hash) as HashAlgorithm;
    if (path) refuseRemoteAddress(this.fs, path);
    if (path && isVacant(this.fs, absolutePath(this.fs, path))) this.newPath = absolutePath(this.fs, path);
    else this.repository = Repository.open(this, path);
    if (this.repository && !dryRun) recover(this.repository);
    const prerequisiteObjects = new PrerequisiteObjects(this, hash, this.repository, "install");
    const current = this.repository?.refs.read().values ?? new Map();
    // Select the refs early, so that a mistyped ref name fails before the pack is read.
    if (this.options.refs?.length) selectLoadedRefs(header, current, this.options, this.findings);
    await this.run(prerequisiteObjects.provePrerequisites(header));
    const spool = dryRun ? this.scratch.createFile() : this.#spoolInRepository(hash, header);
    this.defer(() => spool.discard());
    return { spool, isKept: !dryRun, prerequisiteObjects };
  }

  #spoolInRepository(hash: HashAlgorithm, { filter }: BundleHeader): PendingFile {
    if (this.newPath) {
      const staged = new StagedFolder(this, this.newPath);
      this.staged = staged;
      layOutBareRepository(this.fs, staged.path, { hash, filter });
      this.repository = new Repository(this, { gitDir: staged.path, commonDir: staged.path });
    }
    const { fs, commonDir } = this.repository as Repository;
    const folder = join(commonDir, "objects", "pack");
    const created = makeFoldersDurably(fs, folder);
    this.defer(() => {
      if (!this.result) for (const unused of created.reverse()) removeEmptyFolder(fs, unused);
    });
    return temporaryPack(fs, folder);
  }
}
