import { hasCode } from "../../../base/core/errors.js";
import type { Work } from "../../../base/core/work.js";
import type { Job } from "../../../base/jobs/job.js";
import type { IdTable } from "../../../format/object/id-table.js";
import { COMMIT } from "../../../format/object/types.js";
import type { ObjectStore } from "../../../repository/objects/object-store.js";
import { commitsAmong } from "../../../repository/objects/trees.js";
import { CommitHistory } from "../../../repository/walk/commit-history.js";
import { locateAll } from "../../../repository/walk/object-set.js";
import { type WalkRequest, type WalkResult, walkObjects } from "../../../repository/walk/walk.js";
import { sha256 } from "../../../store/records/manifest.js";
import { NewHistory } from "./new-history.js";

/** A repository, or a pack that was fetched. */
export interface Walkable {
  objects: ObjectStore;
  shallowCommits(): IdTable;
}

/** The questions about history that both a repository and a fetched pack can answer. */
export abstract class WalkedObjects<R extends Walkable = Walkable> {
  protected readonly job: Job;
  protected readonly repository: R;

  constructor(job: Job, repository: R) {
    this.job = job;
    this.repository = repository;
  }

  /** Returns the `ids` that the source has. */
  abstract present(ids: string[]): string[];

  /**
   * Whether the history of `tips` shares a commit with the stored bundles. `ids` are commits that those bundles are
   * known to hold.
   */
  abstract sharesHistory(tips: string[], ids: string[]): Promise<boolean>;

  /** Whether `ancestor` is in the history of the commit `tip`, or `undefined` if missing commits hide the answer. */
  abstract descendsFrom(tip: string, ancestor: string): Promise<boolean | undefined>;

  /** Returns the first parents at distances 1, 2, 4, … below the first commit among `tips`. See `firstParents`. */
  ancestors(tips: string[], farthest: number): Promise<string[]> {
    return this.job.run(firstParents(this.repository, tips, farthest));
  }

  /** Returns the submodule commits that the history of `tips` names. The history of `known` is not searched. */
  async gitlinks(tips: string[], known: string[]): Promise<string[]> {
    const gitlinks = new Set<string>();
    await this.walk({ wanted: tips, excluded: known, gitlinks });
    return [...gitlinks];
  }

  /** Returns the `ids` that are commits of the source, and that `tips` do not reach. */
  async unreached(ids: string[], tips: string[]): Promise<string[]> {
    const commits = commitsAmong(this.repository.objects, ids);
    if (commits.length === 0) return [];
    const { objects } = await this.walk({ wanted: commits, excluded: tips });
    return commits.filter((id) => objects.isIncluded(objects.find(Buffer.from(id, "hex"), 0)));
  }

  /** A digest of the objects that `ids` need and that a partial clone lacks. */
  async digestOfAbsent(ids: string[]): Promise<string> {
    const { objects } = await this.walk({ wanted: ids });
    locateAll(this.repository.objects, objects, objects.included());
    // The ids are combined by XOR, so that the digest does not depend on their order: the order of a walk changes with
    // the refs and the packs.
    const { bytes, idLength } = objects;
    const sum = Buffer.alloc(idLength);
    for (const number of objects.missing())
      for (let i = 0; i < idLength; i++) sum[i] ^= bytes[number * idLength + i];
    return sha256(sum);
  }

  /**
   * Walks from `tips` until it meets one of `ids`. `isCut` says that the walk came to commits that the source lacks.
   */
  protected async search(tips: string[], ids: string[]): Promise<{ isFound: boolean; isCut: boolean }> {
    const wanted = new Set(ids);
    if (tips.some((id) => wanted.has(id))) return { isFound: true, isCut: false };
    const { objects } = this.repository;
    const history = new CommitHistory(objects, this.repository.shallowCommits());
    const seen = new Set<number>();
    let isCut = false;
    const isWanted = (commit: number): boolean => {
      isCut ||= !history.wasRead(commit);
      return wanted.has(history.objects.hex(commit));
    };
    for (const tip of new Set(tips)) {
      const id = Buffer.from(
        objects.isListed(Buffer.from(tip, "hex")) ? (objects.peel(tip) ?? tip) : tip,
        "hex",
      );
      if (objects.isListed(id) && objects.typeOf(id) !== COMMIT) continue;
      const start = history.objects.meet(id, 0, COMMIT);
      if (await this.job.run(history.reaches(start, isWanted, seen))) return { isFound: true, isCut };
    }
    return { isFound: false, isCut };
  }

  protected walk(request: WalkRequest): Promise<WalkResult> {
    const repository = this.repository;
    return this.job.run(
      walkObjects(repository.objects, { ...request, shallow: repository.shallowCommits() }, { done: 0 }),
    );
  }

  /**
   * Returns `ids` without the commits that `tips` reach. If commit dates are wrong, a few reached commits may remain.
   */
  async withoutReached(ids: string[], tips: string[]): Promise<string[]> {
    if (ids.length === 0 || this.repository.shallowCommits().count > 0) return ids;
    const history = await this.newHistory(ids, tips).catch((error) => {
      // If the walk meets damage, all `ids` are returned. The damaged commits are already safe in the store, so the
      // source's bad copies must not stop the backup.
      if (!hasCode(error, "DAMAGED")) throw error;
    });
    return ids.filter((id) => history?.has(id) ?? true);
  }

  newHistory(wanted: string[], known: string[]): Promise<NewHistory> {
    return this.job.run(NewHistory.walk(this.repository.objects, wanted, known));
  }
}

/**
 * Follows first parents from the first commit among `tips`, for at most `farthest` steps. Returns the commits 1, 2,
 * 4, … steps away, and then the commit at which the walk ended.
 */
export function* firstParents(repository: Walkable, tips: string[], farthest: number): Work<string[]> {
  const start = tips
    .map((id) => Buffer.from(id, "hex"))
    .find((id) => repository.objects.typeOf(id) === COMMIT);
  if (!start) return [];
  const history = new CommitHistory(repository.objects, repository.shallowCommits());
  const found: string[] = [];
  let commit = history.objects.meet(start, 0, COMMIT);
  for (
    let distance = 1;
    distance <= farthest && history.read(commit) && history.parentCount(commit) > 0;
    distance++
  ) {
    commit = history.parent(commit, 0);
    if ((distance & (distance - 1)) === 0) found.push(history.objects.hex(commit));
    yield;
  }
  return [...found, history.objects.hex(commit)];
}
