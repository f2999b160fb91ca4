import { createHash } from "node:crypto";
import type { HashAlgorithm } from "../../../base/bytes/hash.js";
import { damaged } from "../../../base/core/errors.js";
import { scanBlocks } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import { type BundleRef, encodeHeader } from "../../../format/bundle/header.js";
import { IdTable } from "../../../format/object/id-table.js";
import { ObjectStore } from "../../../repository/objects/object-store.js";
import type { FetchedPack } from "../../../transfer/remote/fetch-pack.js";
import type { VerifiedBundle } from "./source-objects.js";
import { WalkedObjects } from "./walked-objects.js";

/** The objects in the bundles that earlier backups have stored. */
type KnownObjects = { has(id: string): boolean };

/** Fetches the commits that `tip` has and `ancestor` lacks, or returns `undefined` if they cannot be fetched. */
export type FetchBetween = (ancestor: string, tip: string) => Promise<FetchedObjects | undefined>;

/**
 * The objects of a pack that was fetched from a server. The pack is stored unchanged, as one bundle. If the server
 * has nothing new, there is no pack.
 */
export class FetchedObjects extends WalkedObjects {
  readonly kind = "pack";
  readonly #hash: HashAlgorithm;
  readonly #fetchBetween: FetchBetween;
  readonly #pack: FetchedPack | undefined;
  readonly #known: KnownObjects | undefined;
  readonly #ancestors = new Map<string, Promise<string[]>>();

  /**
   * `known` is given if the pack is incremental. `known` lists the already stored objects against which the pack was
   * verified.
   */
  constructor(
    job: Job,
    hash: HashAlgorithm,
    fetchBetween: FetchBetween,
    pack?: FetchedPack,
    known?: KnownObjects,
  ) {
    const objects = pack?.store ?? new ObjectStore(job.fs, hash, [], job.scratch);
    super(job, { objects, shallowCommits: () => new IdTable(hash.length) });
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

  /**
   * Whether `tips` share history with the stored bundles. If a commit's parent is not in the pack, the stored bundles
   * must have it, so such a parent counts as shared history too.
   */
  async sharesHistory(tips: string[], ids: string[]): Promise<boolean> {
    const { isFound, isCut } = await this.search(tips, ids);
    return isFound || isCut;
  }

  /**
   * Whether `tip` descends from `ancestor`. If the pack lacks the commits between the two, they are fetched from the
   * server.
   */
  async descendsFrom(tip: string, ancestor: string): Promise<boolean | undefined> {
    const { isFound, isCut } = await this.search([tip], [ancestor]);
    if (isFound || !isCut) return isFound;
    const between = await this.#fetchBetween(ancestor, tip);
    return between && (await between.search([tip], [ancestor])).isFound;
  }

  /** Caches the ancestors, as a backup walks to the root commit twice: to look for forks, and to begin the chain. */
  override ancestors(tips: string[], farthest: number): Promise<string[]> {
    const key = [farthest, ...tips].join();
    if (!this.#ancestors.has(key)) this.#ancestors.set(key, super.ancestors(tips, farthest));
    return this.#ancestors.get(key) as Promise<string[]>;
  }

  /**
   * Whether the pack is incremental. An incremental pack may refer to any object in this repository's earlier bundles,
   * so no fork can reuse it.
   */
  get isIncrement(): boolean {
    return this.#known !== undefined;
  }

  /** Writes the pack after a bundle header, and checks that the pack's bytes are still those that were verified. */
  async copyAsBundle(refs: BundleRef[], write: (bytes: Buffer) => void): Promise<void> {
    const { header, path, index, incomingPack } = this.#pack as FetchedPack;
    const lacking = refs.find(({ id }) => this.present([id]).length === 0);
    if (lacking) throw new Error(`${lacking.id} was not fetched`);
    for (const bytes of encodeHeader({ ...header, refs })) write(bytes);
    const hasher = createHash(this.#hash.name);
    let left = incomingPack.spool.size - this.#hash.length;
    for (const block of scanBlocks(this.job.fs, path)) {
      const content = block.subarray(0, left);
      hasher.update(content);
      write(content);
      left -= content.length;
      await this.job.pause();
    }
    if (!hasher.digest().equals(index.packChecksum))
      throw damaged(`${path} does not hold the pack that was fetched`);
    write(index.packChecksum);
  }

  get verified(): VerifiedBundle {
    const { objects, lfsIds, header } = this.#pack as FetchedPack;
    return { objects, lfsIds, prerequisites: header.prerequisites.map(({ id }) => id) };
  }
}
