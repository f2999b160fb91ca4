import { join } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { hasCode } from "../../../base/core/errors.js";
import { statusOf } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import { sink } from "../../../base/jobs/stage.js";
import { TREE } from "../../../format/object/types.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import { locateAll } from "../../../repository/walk/object-set.js";
import { unpromised } from "../../../repository/walk/promises.js";
import type { PartState } from "../../../store/records/state.js";
import type { SelectionMessage } from "../../../transfer/dump/1-select-refs.js";
import { EnumerateObjects } from "../../../transfer/dump/2-enumerate-objects.js";
import { GeneratePack } from "../../../transfer/dump/3-generate-pack.js";
import { FrameBundle } from "../../../transfer/dump/4-frame-bundle.js";
import { DumpJob } from "../../../transfer/dump/job.js";
import { ChainJob } from "../../../transfer/verify/chain.js";
import type { VerifiedBundle } from "./source-objects.js";
import { WalkedObjects } from "./walked-objects.js";

/** The objects of a repository on disk, from which a backup writes and verifies bundles. */
export class LocalObjects extends WalkedObjects<Repository> {
  readonly kind = "repository";
  readonly #state: PartState;

  constructor(job: Job, repository: Repository, state: PartState) {
    super(job, repository);
    this.#state = state;
  }

  present(ids: string[]): string[] {
    return this.repository.objects.present(ids);
  }

  async sharesHistory(tips: string[], ids: string[]): Promise<boolean> {
    // In a shallow or damaged repository the walk from `tips` may end before it reaches `ids`. History then counts as
    // shared if the repository has any of the `ids`.
    const reaches = this.#state.shallow.length > 0 ? undefined : await this.#reachesAny(tips, ids);
    return reaches ?? this.present(ids).length > 0;
  }

  descendsFrom(tip: string, ancestor: string): Promise<boolean | undefined> {
    return this.#reachesAny([tip], [ancestor]);
  }

  async #reachesAny(tips: string[], ids: string[]): Promise<boolean | undefined> {
    try {
      const { isFound, isCut } = await this.search(tips, ids);
      return isFound || (isCut ? undefined : false);
    } catch (error) {
      if (!hasCode(error, "DAMAGED")) throw error;
      return undefined;
    }
  }

  /** Whether any of the ids is a tree, or a tag of one. */
  hasTree(ids: string[]): boolean {
    const { objects } = this.repository;
    return ids.some((id) => objects.typeOf(Buffer.from(objects.peel(id) ?? id, "hex")) === TREE);
  }

  hasGrafts(): boolean {
    const { fs, commonDir, environment } = this.repository;
    return Boolean(statusOf(fs, environment.graftFile ?? join(commonDir, "info", "grafts"))?.size);
  }

  /** Writes a bundle with the same stages as `gitbale dump`. `write` must not keep a block, as the buffer is reused. */
  writeBundle(selection: SelectionMessage, write: (bytes: Buffer) => void): Promise<void> {
    const job = new DumpJob({
      ...this.job.childOptions(),
      repository: this.repository.gitDir,
      keepsGaps: true,
    });
    const take = sink((bytes: Buffer) => {
      write(bytes);
      job.spareBlocks.push(bytes);
    });
    return job.finish(() =>
      pipeline(
        Readable.from([selection]),
        new EnumerateObjects(job),
        new GeneratePack(job),
        new FrameBundle(job),
        take,
      ),
    );
  }

  /** Verifies a file that `writeBundle` has filled. Only an incremental bundle may rely on objects outside the file. */
  verifyBundle(path: string, isIncrement: boolean): Promise<VerifiedBundle> {
    const job = new ChainJob({
      ...this.job.childOptions(),
      repository: isIncrement ? this.repository.gitDir : undefined,
      boundary: this.#state,
    });
    return job.finish(async () => {
      const { objects, lfsIds, header } = await job.prove(path);
      return { objects, lfsIds, prerequisites: header.prerequisites.map(({ id }) => id) };
    });
  }

  /**
   * Returns the id of a missing object in the history of `ids`, or `undefined` if none is missing. The history of
   * `sound` is not searched.
   */
  async missingBelow(ids: string[], sound: string[]): Promise<string | undefined> {
    const repository = this.repository;
    const { objects } = await this.walk({ wanted: ids, excluded: sound });
    locateAll(repository.objects, objects, objects.included());
    const [missing] = await this.job.run(unpromised(repository, objects, objects.missing()));
    return missing === undefined ? undefined : objects.name(missing);
  }
}
