import { GitbaleError, hasCode } from "../../../base/core/errors.js";
import type { Job } from "../../../base/jobs/job.js";
import type { BundleRef } from "../../../format/bundle/header.js";
import { BRANCHES } from "../../../format/refs/names.js";
import { topEntryOf } from "../../../repository/objects/trees.js";
import { IndexCache } from "../../../sources/index-cache.js";
import { Identities } from "../../../store/records/age.js";
import { type DataFile, sha256 } from "../../../store/records/manifest.js";
import { DamagedFile } from "../../../store/repositories/stored-repository.js";
import {
  asRepository,
  type FetchedPack,
  fetchPack,
  hasUnreached,
} from "../../../transfer/remote/fetch-pack.js";
import type { Remote } from "../../../transfer/remote/remote.js";
import { type RemoteRefs, resolvedRefs } from "../../../transfer/remote/remote-refs.js";
import { type Chain, startOf, tipsOf } from "../chains/chain.js";
import { keptPartOf } from "../chains/chain-length.js";
import { isDueForFull } from "../chains/restarted-chain.js";
import { type FetchBetween, FetchedObjects } from "../objects/fetched-objects.js";
import { LocalObjects } from "../objects/local-objects.js";
import { shallowBoundary } from "../objects/shallow-boundary.js";
import type { FetchStart, RemoteHistory, SourcePart } from "../source/source.js";
import { ChainContents } from "./chain-contents.js";
import { chooseHaves } from "./haves.js";
import { readChain } from "./read-chain.js";

/**
 * Fetches what a snapshot lacks: nothing, an increment, or all of it. What it cannot prove as an increment it fetches
 * whole, and then saves as it would a repository on disk.
 */
export class FetchedHistory implements RemoteHistory {
  readonly #job: Job;
  readonly #remote: Remote;
  readonly #listing: RemoteRefs;
  readonly #refs: BundleRef[];
  readonly #part: SourcePart;
  readonly #identities: readonly string[];
  readonly #cache: IndexCache;
  #start!: FetchStart;
  /** Of the chain as it will be. */
  #contents: ChainContents | undefined;
  /** Set while those are newer than the cache, and fit for it. */
  #isToRemember = false;
  #hasFetchedAll = false;

  constructor(
    job: Job,
    remote: Remote,
    listing: RemoteRefs,
    part: SourcePart,
    identities: readonly string[] = [],
  ) {
    this.#job = job;
    this.#remote = remote;
    this.#listing = listing;
    this.#refs = resolvedRefs(listing.values);
    this.#part = part;
    this.#identities = identities;
    this.#cache = new IndexCache(job);
  }

  async fetch(start: FetchStart): Promise<Chain | undefined> {
    this.#start = { ...start };
    const { chain, needsAll } = start;
    // A second call is for a new chain, which the pack of a whole history serves as it is.
    if (this.#hasFetchedAll) return chain;
    // A shallow repository may gain history while its refs stay.
    const isUsable = chain && chain.coverage.gaps === null && !needsAll;
    const isDone =
      this.#refs.length === 0 ||
      (isUsable && (this.#outside(chain).length === 0 || (await this.#fetchIncrement())));
    if (!isDone) await this.#fetchAll();
    await this.#remote.hangUp();
    return this.#start.chain;
  }

  #objectsOf(pack?: FetchedPack, known?: ChainContents): FetchedObjects {
    const fetchBetween: FetchBetween = (ancestor, tip) => this.fetchBetween(ancestor, tip);
    return new FetchedObjects(this.#job, this.#listing.hash, fetchBetween, pack, known);
  }

  async fetchBetween(ancestor: string, tip: string): Promise<FetchedObjects | undefined> {
    const { hash } = this.#listing;
    const { chain } = this.#start;
    const known =
      this.#contents ??
      (chain && ChainContents.decode(this.#cache.findIds(this.#cacheKey), hash, chain.bundles));
    // What was just fetched would have brought the ancestor along, had it been in the tip's history.
    if (this.#contents && !this.#contents.has(ancestor)) return this.#objectsOf();
    if (!known?.hasCommit(ancestor)) return undefined;
    const request = { hash, refs: [{ name: "HEAD", id: tip }], known, haves: [ancestor] };
    const pack = await fetchPack(this.#job, this.#remote, request).catch((error) => {
      // The answer decides only a warning, so the backup goes on without it.
      if (!(error instanceof GitbaleError) || error.code === "ABORTED") throw error;
    });
    return pack ? this.#objectsOf(pack) : undefined;
  }

  /** The sizes of LFS files that the chain's pointers name, and the server that HEAD's `.lfsconfig` does. */
  async lfsFacts(ids: string[]): Promise<{ sizes: Map<string, number>; url: string | undefined }> {
    const { chain } = this.#start;
    const { hash } = this.#listing;
    this.#contents ??= chain && (await this.#contentsOf(chain));
    // The snapshot has been built on it by now. The mark keeps the next try from doing so.
    if (this.#start.chain !== chain)
      throw new GitbaleError("CHANGED", "a bundle has proved to be damaged; try again");
    const known = this.#contents?.lfs;
    const isEnough = known?.urlAt(this.#head) !== undefined && ids.every((id) => known.sizes.has(id));
    if (!isEnough && !this.#hasFetchedAll && this.#refs.length > 0)
      this.#takeAll(await fetchPack(this.#job, this.#remote, { hash, refs: this.#refs }));
    const { lfs } = this.#contents ?? new ChainContents(hash);
    for (const id of ids) if (!lfs.sizes.has(id)) lfs.sizes.set(id, 0);
    const sizes = ids.map((id): [string, number] => [id, lfs.sizes.get(id) as number]);
    return { sizes: new Map(sizes.filter(([, size]) => size > 0)), url: lfs.urlAt(this.#head) || undefined };
  }

  async remember(bundles: DataFile[]): Promise<void> {
    if (!this.#contents || !this.#isToRemember) return;
    this.#contents.endAt(bundles);
    await this.#cache.addIds(this.#cacheKey, this.#contents.encode());
  }

  get #cacheKey(): string {
    const { store, folder } = this.#start.writer.stored.repository;
    return sha256(store.describe(folder));
  }

  get #head(): string | undefined {
    return this.#refs.find(({ name }) => name === "HEAD" || name.startsWith(BRANCHES))?.id;
  }

  /** The start of the chain that the next bundle builds on. */
  get #kept(): Chain | undefined {
    const { chain, writer } = this.#start;
    if (!chain?.bundles.length) return undefined;
    if (writer.format.mergesChains) return keptPartOf(chain);
    return isDueForFull(chain.bundles) ? undefined : chain;
  }

  #outside(chain: Chain): BundleRef[] {
    const covered = tipsOf(chain);
    return this.#refs.filter(({ id }) => !covered.has(id));
  }

  /** Says whether that has worked. */
  async #fetchIncrement(): Promise<boolean> {
    const kept = this.#kept;
    const known = kept && (await this.#contentsOf(kept));
    if (!known) return false;
    const refs = this.#outside(kept);
    const haves = chooseHaves(kept, known, this.#refs, refs);
    // With no prerequisite, a restore takes no file from the bundles before.
    if (haves.length === 0) return false;
    const pack = await fetchPack(this.#job, this.#remote, {
      hash: this.#listing.hash,
      refs,
      known,
      haves,
    }).catch((error) => {
      // It may have deltas on what we have only the ids of.
      if (!hasCode(error, "DAMAGED")) throw error;
    });
    if (!pack || pack.shallow.length > 0) return false;
    this.#part.objects = this.#objectsOf(pack, known);
    known.add(pack);
    this.#lookAtHead(pack, known);
    [this.#contents, this.#isToRemember] = [known, true];
    return true;
  }

  async #fetchAll(): Promise<void> {
    const [job, part] = [this.#job, this.#part];
    const { hash, values } = this.#listing;
    const pack = await fetchPack(job, this.#remote, { hash, refs: this.#refs });
    const isExact = this.#takeAll(pack);
    const objects = this.#objectsOf(pack);
    const hasRelatives = async (): Promise<boolean> => {
      const root = (
        await objects.ancestors(
          this.#refs.map(({ id }) => id),
          Infinity,
        )
      ).at(-1);
      return root !== undefined && this.#start.writer.format.sharesFiles && this.#start.hasRelatives(root);
    };
    part.objects = objects;
    if (isExact && !this.#kept && !(await hasRelatives())) return;
    const repository = asRepository(job, hash, values, pack);
    Object.assign(part.state, shallowBoundary(repository));
    part.objects = new LocalObjects(job, repository, part.state);
  }

  /** Says whether the pack has the refs' whole history and nothing else. */
  #takeAll(pack: FetchedPack): boolean {
    const lfs = this.#contents?.lfs;
    this.#hasFetchedAll = true;
    this.#contents = new ChainContents(this.#listing.hash);
    if (lfs) this.#contents.lfs = lfs;
    this.#contents.add(pack);
    this.#lookAtHead(pack, this.#contents);
    this.#isToRemember = pack.shallow.length === 0 && !hasUnreached(pack);
    return this.#isToRemember;
  }

  #lookAtHead({ store }: FetchedPack, { lfs }: ChainContents): void {
    lfs.noteHead(store, this.#head);
    if (topEntryOf(store, this.#head, ".gitmodules"))
      this.#job.findings.add(
        "submodules-apart",
        "submodules",
        "it has submodules, which are repositories of their own and need their own backups",
      );
  }

  /** From the cache, and what that lacks from the store. Without the key, it is what the cache has. */
  async #contentsOf({ bundles }: Chain): Promise<ChainContents | undefined> {
    const job = this.#job;
    const { hash } = this.#listing;
    const { stored, isEncrypted } = this.#start.writer;
    const cached = ChainContents.decode(this.#cache.findIds(this.#cacheKey), hash, bundles);
    if (cached.bundleCount === bundles.length) return cached;
    const storedRepository = stored.repository;
    try {
      if (isEncrypted) storedRepository.identities = await Identities.read(job, this.#identities);
      // Without this, a bundle that no key opens would count as one that does not restore.
      for await (const _ of isEncrypted ? storedRepository.readData(bundles[cached.bundleCount]) : []) break;
      this.#isToRemember = true;
      return await readChain(job, { storedRepository, hash, bundles, head: this.#head }, cached);
    } catch (error) {
      this.#isToRemember = false;
      if (error instanceof DamagedFile) return void (await this.#giveUp(error));
      if (!hasCode(error, "REFUSED")) throw error;
      if (cached.bundleCount > 0) return cached;
      job.findings.add(
        "cache-not-used",
        "--identity",
        "the cache does not say what the encrypted store holds, and no --identity opens it, so all was fetched again",
      );
      return undefined;
    }
  }

  /** Ends the chain before a damaged bundle. */
  async #giveUp({ key, message }: DamagedFile): Promise<void> {
    const { chain, writer } = this.#start;
    await writer.stored.marks.add([key]);
    this.#job.findings.add("damaged-store-file", key, `${message}; this backup does not build on it`);
    const position =
      chain?.bundles.findIndex((bundle) => writer.stored.repository.dataKey(bundle) === key) ?? 0;
    this.#start.chain = chain && startOf(chain, position);
  }
}
