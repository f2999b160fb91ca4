import { createHash } from "node:crypto";
import type { HashAlgorithm } from "../../../base/bytes/hash.js";
import { damaged } from "../../../base/core/errors.js";
import { scanBlocks } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import { encodeHeader } from "../../../format/bundle/header.js";
import { IdTable } from "../../../format/object/id-table.js";
import { ObjectStore } from "../../../repository/objects/object-store.js";
import type { SelectionMessage } from "../../../transfer/dump/1-select-refs.js";
import type { FetchedPack } from "../../../transfer/remote/fetch-pack.js";
import type { ChainContents } from "../remote/chain-contents.js";
import type { SourceObjects, VerifiedBundle } from "./source-objects.js";
import { WalkedObjects } from "./walked-objects.js";

/** Fetches the commits that `tip` has and `ancestor` lacks. Gives nothing if that cannot be done. */
export type FetchBetween = (ancestor: string, tip: string) => Promise<FetchedObjects | undefined>;

/** A server's pack, which becomes a bundle as it is. There is none if nothing is new. */
export class FetchedObjects extends WalkedObjects implements SourceObjects {
  readonly #job: Job;
  readonly #hash: HashAlgorithm;
  readonly #fetchBetween: FetchBetween;
  readonly #pack: FetchedPack | undefined;
  readonly #known: ChainContents | undefined;
  readonly #ancestors = new Map<string, Promise<string[]>>();

  /** `known` is what an increment was proven against. */
  constructor(
    job: Job,
    hash: HashAlgorithm,
    fetchBetween: FetchBetween,
    pack?: FetchedPack,
    known?: ChainContents,
  ) {
    const objects = pack?.store ?? new ObjectStore(job.fs, hash, [], job.scratch);
    super(job, { objects, shallowCommits: () => new IdTable(hash.length) });
    this.#job = job;
    this.#hash = hash;
    this.#fetchBetween = fetchBetween;
    this.#pack = pack;
    this.#known = known;
  }

  #isInPack(id: string): boolean {
    return (
      id.length === 2 * this.#hash.length &&
      (this.#pack?.proven.ids.find(Buffer.from(id, "hex"), 0) ?? -1) >= 0
    );
  }

  present(ids: string[]): string[] {
    return ids.filter((id) => this.#isInPack(id) || this.#known?.has(id));
  }

  /** A commit that is not in the pack is in the chain. */
  async sharesHistory(tips: string[], ids: string[]): Promise<boolean> {
    const { isFound, isCut } = await this.search(tips, ids);
    return isFound || isCut;
  }

  /** The way to the ancestor may lead through commits that only the chain has. Then the server is asked for them. */
  async descendsFrom(tip: string, ancestor: string): Promise<boolean | undefined> {
    const { isFound, isCut } = await this.search([tip], [ancestor]);
    if (isFound || !isCut) return isFound;
    const between = await this.#fetchBetween(ancestor, tip);
    return between && (await between.search([tip], [ancestor])).isFound;
  }

  /** The walk to the root is asked for twice: to look for forks, and to begin the chain. */
  override ancestors(tips: string[], farthest: number): Promise<string[]> {
    const key = [farthest, ...tips].join();
    if (!this.#ancestors.has(key)) this.#ancestors.set(key, super.ancestors(tips, farthest));
    return this.#ancestors.get(key) as Promise<string[]>;
  }

  /** The server has chosen what to leave out, so no commit need stand in for a tree's parent. */
  override hasTree(): boolean {
    return false;
  }

  boundary(): null {
    return null;
  }

  /** An increment may link to anything in its own chain, which another's need not have. */
  sharing(): "none" | "whole" {
    return this.#known ? "none" : "whole";
  }

  async writeBundle({ refs }: SelectionMessage, write: (bytes: Buffer) => void): Promise<void> {
    const { header, path, index, incomingPack } = this.#pack as FetchedPack;
    const lacking = refs.find(({ id }) => this.present([id]).length === 0);
    if (lacking) throw new Error(`${lacking.id} was not fetched`);
    for (const bytes of encodeHeader({ ...header, refs })) write(bytes);
    const hasher = createHash(this.#hash.name);
    let left = incomingPack.spool.size - this.#hash.length;
    for (const block of scanBlocks(this.#job.fs, path)) {
      const content = block.subarray(0, left);
      hasher.update(content);
      write(content);
      left -= content.length;
      await this.#job.pause();
    }
    if (!hasher.digest().equals(index.packChecksum))
      throw damaged(`${path} does not hold the pack that was fetched`);
    write(index.packChecksum);
  }

  /** The pack was proven as it arrived. `writeBundle` has checked its copy, and the store's writer reads that back. */
  async verifyBundle(): Promise<VerifiedBundle> {
    const { objects, lfsIds, header } = this.#pack as FetchedPack;
    return { objects, lfsIds, prerequisites: header.prerequisites.map(({ id }) => id) };
  }

  /** A pack with a link that leads nowhere is refused as it arrives. */
  async missingBelow(): Promise<undefined> {
    return undefined;
  }
}
