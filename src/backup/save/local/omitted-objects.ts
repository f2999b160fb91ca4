/**
 * Keeps what only the omitted refs reach out of the snapshot of a repository on disk. Such objects could otherwise get
 * in through HEAD's reflog, a file such as ORIG_HEAD, or the repository's folder of LFS files.
 */
import { decodeText, encodeText } from "../../../base/core/byte-text.js";
import { hasCode } from "../../../base/core/errors.js";
import type { Findings } from "../../../base/findings/findings.js";
import type { Job } from "../../../base/jobs/job.js";
import { objectId } from "../../../format/object/id.js";
import { BLOB, TREE } from "../../../format/object/types.js";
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
  readonly #findings: Findings;
  /** The empty blob and the empty tree give nothing away, and unrelated commits often share them. */
  readonly #empty: Buffer[];

  /** `omitted` has the ids of the omitted refs and of their reflogs, and `kept` the ids that are saved in any case. */
  constructor(job: Job, repository: Repository, omitted: string[], kept: string[], findings: Findings) {
    this.#findings = findings;
    this.#empty = [BLOB, TREE].map((type) => objectId(repository.hash, { type, data: Buffer.alloc(0) }));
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

  /** Returns the first of the staged `files` whose content only the omitted refs reach. */
  async findAmong<File extends { id: string }>(files: File[]): Promise<File | undefined> {
    const omitted = files.length > 0 ? await this.#walk(this.#omitted) : undefined;
    return omitted && files.find(({ id }) => this.#givesAway(omitted, Buffer.from(id, "hex")));
  }

  /**
   * Returns the LFS `ids` that no omitted history names. An LFS file that is left out here is still saved if a saved
   * commit names it.
   */
  async lfsIdsToKeep(ids: string[]): Promise<string[]> {
    const kept = ids.length > 0 ? await this.#withoutOmittedLfs(ids) : [];
    if (!kept)
      this.#findings.add(
        "not-saved",
        "LFS files that no saved commit names",
        "the history of the omitted refs is damaged, so it is unknown which LFS files belong to that history",
      );
    return kept ?? [];
  }

  /** Returns `undefined` if damage hides the answer. */
  async #withoutOmittedLfs(ids: string[]): Promise<string[] | undefined> {
    const objects = await this.#walk(this.#omitted);
    if (!objects) return undefined;
    const kept = new Set(ids);
    try {
      for (const number of objects.included()) {
        if (objects.types[number] === BLOB)
          kept.delete(lfsIdOfObject(this.#repository.objects, objects.id(number)) ?? "");
        await this.#job.pause();
      }
    } catch (error) {
      if (!hasCode(error, "DAMAGED")) throw error;
      return undefined;
    }
    return [...kept];
  }

  #givesAway(omitted: Walked, id: Uint8Array): boolean {
    return isIncluded(omitted, id) && !this.#empty.some((empty) => empty.equals(id));
  }

  async #leadingToOmitted(candidates: string[]): Promise<string[]> {
    const omitted = await this.#walk(this.#omitted);
    const isOmitted = (id: Uint8Array): boolean => !omitted || this.#givesAway(omitted, id);
    // Most reflog entries lead to nothing that is omitted, so one walk clears many entries at once.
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

/** Removes the omitted refs from `info/refs`, the list of refs that Git keeps for dumb HTTP clients. */
export function withoutRefs(list: Buffer, names: ReadonlySet<string>): Buffer {
  const isOmitted = (line: string): boolean => names.has(line.replace(/^\w+\t|(\^\{\})?\n?$/g, ""));
  return encodeText(
    decodeText(list)
      .split(/(?<=\n)/)
      .filter((line) => !isOmitted(line))
      .join(""),
  );
}

/** Removes the lines that name one of `ids` from a reflog. Such a line also quotes its commit's subject. */
export function withoutMoves(log: Buffer, ids: ReadonlySet<string> | undefined): Buffer {
  if (!ids?.size) return log;
  const lines = log.toString("latin1").split(/(?<=\n)/);
  const namesOne = (line: string): boolean =>
    movesIn(Buffer.from(line, "latin1")).some((move) => move.some((id) => ids.has(id.toLowerCase())));
  return Buffer.from(lines.filter((line) => !namesOne(line)).join(""), "latin1");
}
