import { GitbaleError, hasCode } from "../../../base/core/errors.js";
import type { Job } from "../../../base/jobs/job.js";
import type { BundleRef } from "../../../format/bundle/header.js";
import { BRANCHES } from "../../../format/refs/names.js";
import { topEntryOf } from "../../../repository/objects/trees.js";
import { IndexCache } from "../../../sources/index-cache.js";
import { Identities } from "../../../store/keys/identities.js";
import { type DataFile, sha256 } from "../../../store/records/manifest.js";
import type { PartState } from "../../../store/records/state.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import { DamagedFile, StoredRepository } from "../../../store/repositories/stored-repository.js";
import {
  asRepository,
  type FetchedPack,
  fetchPack,
  hasUnreached,
} from "../../../transfer/remote/fetch-pack.js";
import type { Remote } from "../../../transfer/remote/remote.js";
import { type RemoteRefs, resolvedRefs } from "../../../transfer/remote/remote-refs.js";
import { type Chain, tipsOf } from "../chains/chain.js";
import { warnOfDamage } from "../changes/last-snapshot.js";
import { FetchedObjects } from "../objects/fetched-objects.js";
import { LocalObjects } from "../objects/local-objects.js";
import { shallowBoundary } from "../objects/shallow-boundary.js";
import type { SourceObjects } from "../objects/source-objects.js";
import { hasForks } from "../sharing/share-bundles.js";
import type { AcquireRequest } from "../source/source.js";
import { ChainContents } from "./chain-contents.js";
import { chooseHaves } from "./haves.js";
import { readChain } from "./read-chain.js";

interface Server {
  remote: Remote;
  listing: RemoteRefs;
  /**
   * The state that the snapshot will record for the repository. The fetch writes the shallow boundary into it if the
   * server's repository is shallow.
   */
  state: PartState;
  /**
   * Files of decryption keys. They are needed to read encrypted bundles if the local cache does not list the bundles'
   * objects.
   */
  identities: readonly string[] | undefined;
}

/**
 * Fetches from a server the history that the stored chain of bundles lacks. An incremental pack is verified against the
 * ids of the chain's objects. If that is not possible, the whole history is fetched.
 */
export class FetchedHistory {
  /** See `PartContents.soundBundles`. */
  soundBundles: number | undefined;
  readonly #job: Job;
  readonly #server: Server;
  readonly #writer: DataWriter;
  readonly #refs: BundleRef[];
  readonly #cache: IndexCache;
  #earlier: Chain | undefined;
  /** The objects that the chain will hold once this backup is done. */
  #contents: ChainContents | undefined;
  /** Set if `#contents` should be written to the cache once the snapshot's manifest is written. */
  #isToRemember = false;
  #hasFetchedAll = false;
  #objects: SourceObjects;

  constructor(job: Job, server: Server, writer: DataWriter) {
    this.#job = job;
    this.#server = server;
    this.#writer = writer;
    this.#refs = resolvedRefs(server.listing.values);
    this.#cache = new IndexCache(job);
    this.#objects = this.#objectsOf();
  }

  async fetch(request: AcquireRequest): Promise<SourceObjects> {
    const { earlier, base } = request.chain;
    this.#earlier = earlier;
    // `fetch` is called again if a new chain must begin. If the first call fetched the whole history, that pack is used
    // again.
    if (this.#hasFetchedAll) return this.#objects;
    // If the server's repository was shallow at the last backup, the whole history is fetched again, as such a
    // repository may gain history while its refs stay the same.
    const isUsable = earlier?.coverage.gaps === null && !request.needsAll;
    const isDone =
      this.#refs.length === 0 ||
      (isUsable && (this.#refsOutside(earlier).length === 0 || (base && (await this.#fetchIncrement(base)))));
    if (!isDone) this.#objects = await this.#fetchAll(request);
    await this.#server.remote.hangUp();
    return this.#objects;
  }

  /**
   * Finds the sizes of LFS files, which their pointers give, and the LFS server that HEAD's `.lfsconfig` names. If
   * neither the local cache nor the stored bundles have this information, the whole history is fetched.
   */
  async findLfsFacts(ids: string[]): Promise<{ sizes: Map<string, number>; url: string | undefined }> {
    if (!this.#contents && this.#earlier) {
      this.#contents = await this.#contentsOf(this.#earlier);
      // Reading the chain has found a damaged bundle that this snapshot already builds on. The bundle is now marked
      // as damaged, so the backup starts over without it.
      if (this.soundBundles !== undefined)
        throw new GitbaleError("CHANGED", "a bundle has proved to be damaged; try again");
    }
    const known = this.#contents?.lfs;
    const isEnough = known?.urlAt(this.#head) !== undefined && ids.every((id) => known.sizes.has(id));
    if (!isEnough && !this.#hasFetchedAll && this.#refs.length > 0) await this.#fetchWholePack();
    const { lfs } = this.#contents ?? new ChainContents(this.#server.listing.hash);
    for (const id of ids) if (!lfs.sizes.has(id)) lfs.sizes.set(id, 0);
    const sizes = ids.map((id): [string, number] => [id, lfs.sizes.get(id) as number]);
    return { sizes: new Map(sizes.filter(([, size]) => size > 0)), url: lfs.urlAt(this.#head) || undefined };
  }

  /** Caches the ids of the objects in `bundles`, so that the next backup need not read the chain. */
  async remember(bundles: DataFile[]): Promise<void> {
    if (!this.#contents || !this.#isToRemember) return;
    this.#contents.endAt(bundles);
    await this.#cache.addIds(this.#cacheKey, this.#contents.encode());
  }

  get #cacheKey(): string {
    const { stored, keys } = this.#writer;
    return sha256(stored?.repository.store.describe(keys.folder) ?? "");
  }

  get #head(): string | undefined {
    return this.#refs.find(({ name }) => name === "HEAD" || name.startsWith(BRANCHES))?.id;
  }

  #cachedContentsOf({ bundles }: Chain): ChainContents {
    return ChainContents.decode(this.#cache.findIds(this.#cacheKey), this.#server.listing.hash, bundles);
  }

  #refsOutside(chain: Chain): BundleRef[] {
    const covered = tipsOf(chain);
    return this.#refs.filter(({ id }) => !covered.has(id));
  }

  #objectsOf(pack?: FetchedPack, known?: ChainContents): FetchedObjects {
    return new FetchedObjects(
      this.#job,
      this.#server.listing.hash,
      this.#fetchBetween.bind(this),
      pack,
      known,
    );
  }

  #fetchPack(refs: BundleRef[], increment?: { known: ChainContents; haves: string[] }): Promise<FetchedPack> {
    const { remote, listing } = this.#server;
    return fetchPack(this.#job, remote, { hash: listing.hash, refs, ...increment });
  }

  async #fetchBetween(ancestor: string, tip: string): Promise<FetchedObjects | undefined> {
    // `#contents` lists every object of the stored chain and of the pack just fetched, so it covers the tip's whole
    // history. If it lacks `ancestor`, the tip does not descend from `ancestor`, and nothing needs to be fetched.
    if (this.#contents && !this.#contents.has(ancestor)) return this.#objectsOf();
    const known = this.#contents ?? (this.#earlier && this.#cachedContentsOf(this.#earlier));
    if (!known?.hasCommit(ancestor)) return undefined;
    const pack = await this.#fetchPack([{ name: "HEAD", id: tip }], { known, haves: [ancestor] }).catch(
      (error) => {
        // This fetch only decides whether to warn of a rewritten branch, so the backup goes on if the fetch fails.
        if (!(error instanceof GitbaleError) || error.code === "ABORTED") throw error;
      },
    );
    return pack ? this.#objectsOf(pack) : undefined;
  }

  /** Fetches only the objects that the chain `base` lacks. Returns false if they cannot be fetched and verified. */
  async #fetchIncrement(base: Chain): Promise<boolean> {
    const known = await this.#contentsOf(base);
    if (!known) return false;
    const refs = this.#refsOutside(base);
    const haves = chooseHaves(base, known, this.#refs, refs);
    // An incremental fetch needs at least one commit in `haves`, as these become the bundle's prerequisites. A restore
    // does not let a bundle without prerequisites refer to objects of earlier bundles.
    if (haves.length === 0) return false;
    const pack = await this.#fetchPack(refs, { known, haves }).catch((error) => {
      // The pack may have deltas against stored objects, which cannot be resolved as only the ids of those objects are
      // loaded. The whole history is then fetched instead.
      if (!hasCode(error, "DAMAGED")) throw error;
    });
    if (!pack || pack.shallow.length > 0) return false;
    this.#objects = this.#objectsOf(pack, known);
    this.#addToContents(pack, known);
    this.#isToRemember = true;
    return true;
  }

  /**
   * Fetches the whole history. Usually the pack becomes one bundle. If the history must be split or trimmed, as for
   * forks, the pack is opened as a temporary repository from which bundles are written.
   */
  async #fetchAll({ chain, sharing }: AcquireRequest): Promise<SourceObjects> {
    const pack = await this.#fetchWholePack();
    const objects = this.#objectsOf(pack);
    const { hints } = this.#writer;
    if (this.#isToRemember && !chain.base) {
      const tips = this.#refs.map(({ id }) => id);
      const root = hints && (await objects.ancestors(tips, Infinity)).at(-1);
      if (!hints || !root || !(await hasForks(sharing, hints, root))) return objects;
    }
    const { listing, state } = this.#server;
    const repository = asRepository(this.#job, listing.hash, listing.values, pack);
    Object.assign(state, shallowBoundary(repository));
    return new LocalObjects(this.#job, repository, state);
  }

  async #fetchWholePack(): Promise<FetchedPack> {
    const pack = await this.#fetchPack(this.#refs);
    const contents = new ChainContents(this.#server.listing.hash);
    if (this.#contents) contents.lfs = this.#contents.lfs;
    this.#addToContents(pack, contents);
    this.#hasFetchedAll = true;
    // The pack's object ids may be cached as the list of stored objects only if the pack has the refs' whole history
    // and nothing else.
    this.#isToRemember = pack.shallow.length === 0 && !hasUnreached(pack);
    return pack;
  }

  #addToContents(pack: FetchedPack, contents: ChainContents): void {
    this.#contents = contents;
    contents.add(pack);
    contents.lfs.noteHead(pack.store, this.#head);
    if (topEntryOf(pack.store, this.#head, ".gitmodules"))
      this.#job.findings.add(
        "submodules-apart",
        "submodules",
        "it has submodules, which are repositories of their own and need their own backups",
      );
  }

  /**
   * Returns the ids of the chain's objects, from the cache and by reading any bundles that the cache lacks. If the
   * bundles are encrypted and no decryption key opens them, only the cached ids are returned.
   */
  async #contentsOf(chain: Chain): Promise<ChainContents | undefined> {
    const job = this.#job;
    const { stored, recipients, keys } = this.#writer;
    const { bundles } = chain;
    const cached = this.#cachedContentsOf(chain);
    if (cached.bundleCount === bundles.length || !stored) return cached;
    try {
      const identities =
        recipients && (await Identities.ofBackup(job, this.#server.identities, stored.repository.store));
      const storedRepository = new StoredRepository(stored.repository.store, keys.name, identities);
      // One block is decrypted first, to test the decryption keys. Otherwise a bundle that the keys do not open would
      // be taken for damaged.
      for await (const _ of recipients ? storedRepository.readData(bundles[cached.bundleCount]) : []) break;
      this.#isToRemember = true;
      return await readChain(
        job,
        { storedRepository, hash: this.#server.listing.hash, bundles, head: this.#head },
        cached,
      );
    } catch (error) {
      this.#isToRemember = false;
      if (error instanceof DamagedFile) {
        await stored.marks.add([error.key]);
        warnOfDamage(job, error);
        this.soundBundles = bundles.findIndex((bundle) => keys.dataKey(bundle) === error.key);
        return undefined;
      }
      if (!hasCode(error, "REFUSED")) throw error;
      if (cached.bundleCount > 0) return cached;
      job.findings.add(
        "cache-not-used",
        "--identity",
        "the cache does not say what the encrypted store holds, and no --identity or passphrase opens it, so all was fetched again",
      );
      return undefined;
    }
  }
}
