/** Finds out which files the last commit of a repository's metadata has, and which stored bundles hold them. */
import * as v from "valibot";
import { restoreToScratch } from "../../backup/restore/restore-objects.js";
import type { Chain } from "../../backup/save/chains/chain.js";
import { type LastSnapshot, warnOfDamage } from "../../backup/save/changes/last-snapshot.js";
import { hasCode } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { lfsPointerAt } from "../../repository/objects/lfs-pointers.js";
import { IndexCache } from "../../sources/index-cache.js";
import { Identities } from "../../store/keys/identities.js";
import { countSchema, encodeJson, objectIdSchema, sha256Schema } from "../../store/records/json.js";
import { type DataFile, sha256 } from "../../store/records/manifest.js";
import type { DataWriter } from "../../store/repositories/data-writer.js";
import { DamagedFile, StoredRepository } from "../../store/repositories/stored-repository.js";
import { BRANCH, FILES } from "../history/layout.js";
import { SavedMetadata } from "../history/saved-metadata.js";
import { FileTree, type TreeFile } from "./file-tree.js";

export interface KnownTree {
  files: [string, TreeFile][];
  /** For each blob and tree of the commit, the position in the chain of a bundle at or before which it is stored. */
  bundleOf: Map<string, number>;
  /** False if the chain has lost its last bundles, and the files are those of an older commit. */
  isNewest: boolean;
}

/** The cache holds no text of the forge's: the paths have only numbers and digests in them. */
const cacheSchema = v.object({
  chain: sha256Schema,
  files: v.array(
    v.tuple([
      v.string(),
      v.object({
        id: objectIdSchema,
        lfs: v.optional(v.object({ sha256: sha256Schema, size: countSchema })),
      }),
    ]),
  ),
  bundleOf: v.array(v.tuple([objectIdSchema, countSchema])),
});

const digestOf = (bundles: DataFile[]): string => sha256(bundles.map((bundle) => bundle.sha256).join());

/** The newest commit in a chain of metadata bundles. */
export function tipOf({ descriptions, coverage }: Chain): string {
  return descriptions.at(-1)?.tips[0] ?? coverage.tips[0];
}

export class LastTree {
  readonly #job: Job;
  readonly #writer: DataWriter;
  readonly #last: LastSnapshot | undefined;
  readonly #identities: readonly string[] | undefined;
  readonly #cache: IndexCache;
  #repository: Promise<Repository | undefined> | undefined;
  /** The digest of the chain that the cache describes. */
  #cached: string | undefined;

  constructor(
    job: Job,
    writer: DataWriter,
    last: LastSnapshot | undefined,
    identities: readonly string[] | undefined,
  ) {
    this.#job = job;
    this.#writer = writer;
    this.#last = last;
    this.#identities = identities;
    this.#cache = new IndexCache(job);
  }

  /**
   * `chain` holds the last snapshot's undamaged bundles. Returns `undefined` if the cache is lost and the bundles cannot
   * be read.
   */
  async read(chain: Chain): Promise<KnownTree | undefined> {
    const { bundles } = (this.#last as LastSnapshot).manifest.parts[0];
    const cached = this.fromCache();
    if (cached) return cached;
    const objects = (await this.repository(chain))?.objects;
    if (!objects) return undefined;
    const files = [...new SavedMetadata(objects, tipOf(chain)).files].map(
      ([path, id]): [string, TreeFile] => {
        const pointer = path.startsWith(`${FILES}/`)
          ? lfsPointerAt(objects, Buffer.from(id, "hex"))
          : undefined;
        return [path, { id, lfs: pointer && { sha256: pointer.id, size: pointer.size } }];
      },
    );
    const ids = [
      ...files.map(([, { id }]) => id),
      ...new FileTree(this.#job, files).encodeTrees().trees.keys(),
    ];
    const bundleOf = new Map(ids.map((id) => [id, chain.bundles.length - 1]));
    return { files, bundleOf, isNewest: chain.bundles.length === bundles.length };
  }

  /** The files of the last snapshot's commit, if the cache has them. */
  fromCache(): KnownTree | undefined {
    const bytes = this.#cache.findIds(this.#cacheKey);
    const cached = v.safeParse(cacheSchema, bytes && JSON.parse(String(bytes)));
    if (!cached.success || cached.output.chain !== digestOf(this.#last?.manifest.parts[0].bundles ?? []))
      return undefined;
    this.#cached = cached.output.chain;
    return { files: cached.output.files, bundleOf: new Map(cached.output.bundleOf), isNewest: true };
  }

  /**
   * The last snapshot's chain, if it can be restored. A full backup then keeps the history, which nothing but the store
   * has. No damage may fail that backup, as a full backup is the way out of damage.
   */
  async restorableChain(partKey: string): Promise<Chain | undefined> {
    const saved = this.#last?.partOf(partKey);
    const chain = saved && this.#last?.chains.get(saved);
    if (!chain?.bundles.length) return undefined;
    return this.repository(chain).then(
      (repository) => repository && chain,
      (error) => {
        if (!hasCode(error, "DAMAGED", "NOT_FOUND", "MISSING_PREREQUISITES")) throw error;
        return undefined;
      },
    );
  }

  /** Restores the chain to a temporary repository. Returns `undefined` if it is damaged, or no key opens it. */
  repository(chain: Chain): Promise<Repository | undefined> {
    this.#repository ??= this.#restore(chain);
    return this.#repository;
  }

  async #restore(chain: Chain): Promise<Repository | undefined> {
    const job = this.#job;
    const { manifest, repository } = this.#last as LastSnapshot;
    try {
      const identities = manifest.encryption
        ? await Identities.ofBackup(job, this.#identities, repository.store)
        : undefined;
      const stored = new StoredRepository(repository.store, repository.name, identities);
      // The state is read first, to test the keys. A bundle that they do not open would be taken for damaged.
      const state = {
        ...(await stored.readState(manifest)).parts[0],
        refs: [{ name: BRANCH, id: tipOf(chain) }],
      };
      return (await restoreToScratch(job, stored, { ...manifest.parts[0], bundles: chain.bundles }, state))
        .repository;
    } catch (error) {
      if (error instanceof DamagedFile) {
        await this.#writer.stored?.marks.add([error.key]);
        warnOfDamage(job, error);
      } else if (!hasCode(error, "REFUSED")) throw error;
      return undefined;
    }
  }

  /** Caches the new commit's files, once `bundles` are those of a snapshot. */
  async remember(bundles: DataFile[], { files, bundleOf }: Omit<KnownTree, "isNewest">): Promise<void> {
    const chain = digestOf(bundles);
    const positions = [...bundleOf].map(([id, position]) => [id, Math.min(position, bundles.length - 1)]);
    if (chain !== this.#cached)
      await this.#cache.addIds(this.#cacheKey, [encodeJson({ chain, files, bundleOf: positions })]);
  }

  get #cacheKey(): string {
    const { stored, keys } = this.#writer;
    return sha256(`metadata ${stored?.repository.store.describe(keys.folder)}`);
  }
}
