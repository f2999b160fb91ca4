/**
 * Keeps what only the omitted refs reach out of the snapshot of a repository on disk. Such objects could otherwise get
 * in through HEAD's reflog, a file such as ORIG_HEAD, or the repository's folder of LFS files.
 */
import { hasCode } from "../../../base/core/errors.js";
import type { Job } from "../../../base/jobs/job.js";
import { BLOB } from "../../../format/object/types.js";
import { movesIn } from "../../../format/refs/log-text.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import { lfsIdOfObject } from "../../../repository/objects/lfs-pointers.js";
import type { Holder } from "../../../repository/walk/held-objects.js";
import { type WalkResult, walkObjects } from "../../../repository/walk/walk.js";

type Walked = WalkResult["objects"];

export class OmittedObjects {
  readonly #job: Job;
  readonly #repository: Repository;
  readonly #omitted: string[];
  readonly #kept: string[];

  /** `omitted` has the ids of the omitted refs and of their reflogs, and `kept` the ids that are saved in any case. */
  constructor(job: Job, repository: Repository, omitted: string[], kept: string[]) {
    this.#job = job;
    this.#repository = repository;
    this.#omitted = repository.objects.present([...new Set(omitted)]);
    this.#kept = repository.objects.present([...new Set(kept)]);
  }

  /** Removes from `held`, and returns, the entries that lead to an object which only the omitted refs reach. */
  async dropFrom(held: Map<string, Holder>): Promise<Map<string, Holder>> {
    const kept = new Set(this.#kept);
    const candidates = this.#repository.objects.present([...held.keys()].filter((id) => !kept.has(id)));
    const dropped = new Map<string, Holder>();
    for (const id of candidates.length > 0 ? await this.#leadingToOmitted(candidates) : []) {
      dropped.set(id, held.get(id) as Holder);
      held.delete(id);
      this.#omitted.push(id);
    }
    return dropped;
  }

  /** Returns the LFS `ids` that no omitted history names. The bundles' own pointers may add some of the others again. */
  async lfsIdsToKeep(ids: string[]): Promise<string[]> {
    const objects = ids.length > 0 ? await this.#walk(this.#omitted) : undefined;
    if (!objects) return [];
    const kept = new Set(ids);
    try {
      for (const number of objects.included()) {
        if (objects.types[number] === BLOB)
          kept.delete(lfsIdOfObject(this.#repository.objects, objects.id(number)) ?? "");
        await this.#job.pause();
      }
    } catch (error) {
      if (!hasCode(error, "DAMAGED")) throw error;
      return [];
    }
    return [...kept];
  }

  async #leadingToOmitted(candidates: string[]): Promise<string[]> {
    const omitted = await this.#walk(this.#omitted);
    const isOmitted = (id: Uint8Array): boolean => !omitted || isIncluded(omitted, id);
    // Most reflog entries lead to nothing that is omitted, so one walk clears many of them at once.
    const search = async (ids: string[]): Promise<string[]> => {
      const objects = ids.length > 0 ? await this.#walk(ids) : undefined;
      if (objects && !objects.included().some((number) => isOmitted(objects.id(number)))) return [];
      const unsaved = ids.filter((id) => !objects || isIncluded(objects, Buffer.from(id, "hex")));
      if (unsaved.length < 2) return unsaved;
      const half = unsaved.length >> 1;
      return [...(await search(unsaved.slice(0, half))), ...(await search(unsaved.slice(half)))];
    };
    const direct = new Set(omitted ? candidates.filter((id) => isOmitted(Buffer.from(id, "hex"))) : []);
    return [...direct, ...(await search(candidates.filter((id) => !direct.has(id))))];
  }

  /** What `ids` reach and the kept refs do not. Returns `undefined` if damage hides the answer. */
  async #walk(ids: string[]): Promise<Walked | undefined> {
    const repository = this.#repository;
    const request = { wanted: ids, excluded: this.#kept, shallow: repository.shallowCommits() };
    try {
      return (await this.#job.run(walkObjects(repository.objects, request, { done: 0 }))).objects;
    } catch (error) {
      if (!hasCode(error, "DAMAGED")) throw error;
      return undefined;
    }
  }
}

function isIncluded(objects: Walked, id: Uint8Array): boolean {
  const number = objects.find(id, 0);
  return number >= 0 && objects.isIncluded(number);
}

/** Removes the lines that name one of `ids` from a reflog. Such a line also quotes its commit's subject. */
export function withoutMoves(log: Buffer, ids: ReadonlySet<string> | undefined): Buffer {
  if (!ids?.size) return log;
  const lines = log.toString("latin1").split(/(?<=\n)/);
  const namesOne = (line: string): boolean =>
    movesIn(Buffer.from(line, "latin1")).some((move) => move.some((id) => ids.has(id.toLowerCase())));
  return Buffer.from(lines.filter((line) => !namesOne(line)).join(""), "latin1");
}
