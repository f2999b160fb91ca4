import { createHash } from "node:crypto";
import type { GenericSchema } from "valibot";
import { compareText } from "../../base/core/byte-text.js";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { groupBy } from "../../base/core/grouping.js";
import {
  checkListSize,
  collect,
  LOCKS,
  mapRequests,
  readSmall,
  type Store,
  type StoredFile,
} from "../backends/store.js";
import { type Identities, NAME_A_KEY } from "../keys/identities.js";
import { decompressed } from "../records/compression.js";
import { type BundleDescription, descriptionSchema } from "../records/description.js";
import { formatNumbered } from "../records/formats.js";
import { parseJson } from "../records/json.js";
import {
  type Coverage,
  coverageSchema,
  type DataFile,
  filesOf,
  type ListedFile,
  lfsListSchema,
  type Manifest,
  type Part,
  parseManifest,
  parseWithChecksum,
  SNAPSHOT_ID,
} from "../records/manifest.js";
import { REPOSITORIES } from "../records/marker.js";
import { NEEDS_NEWER_RELEASE, refListSchema, type State, stateSchema } from "../records/state.js";
import { Catalog, isRetired } from "./catalog.js";
import { describeMissingKey, MissingKey } from "./missing-key.js";
import { compareIds, folderOfName, mayBeShortened, nameOfFolder, sequenceOf } from "./names.js";
import { RepositoryKeys } from "./repository-keys.js";

/** Damage that lies in one file of a store. */
export class DamagedFile extends GitbaleError {
  readonly key: string;

  constructor(store: Store, key: string, problem: string) {
    super("DAMAGED", `${store.describe(key)} ${problem}`);
    this.key = key;
  }
}

/** Awaits a read, and returns any damage instead of throwing it. */
export function orDamage<T>(reading: Promise<T>): Promise<T | DamagedFile> {
  return reading.catch((error) => {
    if (!(error instanceof DamagedFile)) throw error;
    return error;
  });
}

/** One repository in a store. It lists the repository's snapshots and reads their files. */
export class StoredRepository extends RepositoryKeys {
  readonly store: Store;
  /** The secret keys that open encrypted files. */
  identities: Identities | undefined;
  /** The ids of the snapshots that `find` has listed. */
  listedIds: string[] = [];
  /** Set by `find` if there is no snapshot: "unfinished" if the first backup has not ended, and otherwise "lost". */
  absence: "lost" | "unfinished" | undefined;
  /** The message for a file that no key opens. It is kept, as making it takes a read of every manifest. */
  #missingKey: Promise<string> | undefined;
  readonly #times = new Map<string, number>();

  constructor(store: Store, name: string, identities?: Identities) {
    super(name);
    this.store = store;
    this.identities = identities;
  }

  /**
   * Finds the store's repositories that have snapshots, or only the repository called `name`. With `orLost`, it also
   * finds repositories that should have snapshots and have none.
   */
  static async find(store: Store, name: string | undefined, orLost = false): Promise<StoredRepository[]> {
    const catalog = new Catalog(store);
    const listed = async (): Promise<string[]> => [
      ...(await store.list(REPOSITORIES)).folders.map(nameOfFolder),
      ...(orLost ? await catalog.names() : []),
    ];
    const open = async (each: string): Promise<StoredRepository | undefined> => {
      let found = new StoredRepository(store, each);
      const ids = await found.snapshotIds();
      if (name === undefined && mayBeShortened(each))
        found = new StoredRepository(store, await found.#wholeName(ids));
      found.listedIds = ids;
      if (ids.length > 0) return found;
      found.absence = orLost ? await found.#absence(catalog) : undefined;
      return found.absence && found;
    };
    const names = name === undefined ? [...new Set(await listed())] : [name];
    const storedRepositories = (await mapRequests(store, names, open)).filter((each) => each !== undefined);
    if (name !== undefined && storedRepositories.length === 0)
      throw new GitbaleError("NOT_FOUND", `${store.describe()} has no snapshots of '${name}'`);
    return storedRepositories;
  }

  /** Recovers the full name of a repository whose folder name is shortened, from the catalog or from a manifest. */
  async #wholeName(ids: string[]): Promise<string> {
    const fits = (name: string | undefined): name is string =>
      !!name && folderOfName(name) === folderOfName(this.name);
    const entry = await new Catalog(this.store).entryOf(this.name);
    if (fits(entry?.name) && entry.name !== this.name) return entry.name;
    const manifest = ids.length > 0 ? await this.readManifest(ids[0]).catch(() => undefined) : undefined;
    return fits(manifest?.name) ? manifest.name : this.name;
  }

  async #absence(catalog: Catalog): Promise<StoredRepository["absence"]> {
    const entry = await catalog.entryOf(this.name);
    if (isRetired(entry, [])) return undefined;
    if (entry && !entry.isBegun) return "lost";
    if ((await this.dataFiles()).size === 0) return undefined;
    // Older releases write no catalog entry. Without an entry, data files with a lock file mean an unfinished first
    // backup, and data files without a lock file mean that the snapshots were lost.
    return entry || (await this.hasLocks()) ? "unfinished" : "lost";
  }

  /** Whether the repository has any lock file, live or stale. */
  async hasLocks(): Promise<boolean> {
    return (await this.store.list(`${this.folder}/${LOCKS}`)).files.length > 0;
  }

  /** The ids of the repository's snapshots, oldest first. */
  async snapshotIds(): Promise<string[]> {
    const { files } = await this.store.list(`${this.folder}/snapshots`);
    const ids = files
      .filter(({ name }) => name.endsWith(".json"))
      .map(({ name }) => name.slice(0, -".json".length));
    return this.#inOrder(ids.filter((id) => SNAPSHOT_ID.test(id)));
  }

  /**
   * Sorts snapshot ids by their numbers. Snapshots from several stores or tar files may have the same number, and are
   * then sorted by time.
   */
  async #inOrder(ids: string[]): Promise<string[]> {
    const tied = [...groupBy(ids, sequenceOf).values()].filter(({ length }) => length > 1).flat();
    for (const { id, time } of await this.soundManifests(tied.filter((each) => !this.#times.has(each))))
      this.#times.set(id, Date.parse(time));
    const timeOf = (id: string): number => this.#times.get(id) ?? 0;
    return ids.sort((a, b) => sequenceOf(a) - sequenceOf(b) || timeOf(a) - timeOf(b) || compareIds(a, b));
  }

  async dataFiles(): Promise<Map<string, StoredFile>> {
    return new Map((await this.store.list(`${this.folder}/data`)).files.map((file) => [file.name, file]));
  }

  async readManifest(id: string): Promise<Manifest> {
    const key = this.manifestKey(id);
    const bytes = await readSmall(this.store, key);
    const manifest = this.#parsing(key, () => parseManifest(bytes, this.store.describe(key)));
    if (manifest.id !== id)
      throw new DamagedFile(this.store, key, `is damaged: it is the manifest of ${manifest.id}`);
    return manifest;
  }

  /** Reads the manifests of `ids` in order, and skips any manifest that cannot be read. */
  async soundManifests(ids: string[]): Promise<Manifest[]> {
    const manifests = await mapRequests(this.store, ids, (id) =>
      this.readManifest(id).catch((error) => {
        if (!hasCode(error, "DAMAGED", "NOT_FOUND", "UNSUPPORTED", "LIMIT")) throw error;
        return undefined;
      }),
    );
    return manifests.filter((manifest) => manifest !== undefined);
  }

  /** The newest manifest that can be read, among `ids` or among all the repository's snapshots. */
  async lastManifest(ids?: string[]): Promise<Manifest | undefined> {
    for (const id of (ids ?? (await this.snapshotIds())).toReversed()) {
      const [manifest] = await this.soundManifests([id]);
      if (manifest) return manifest;
    }
    return undefined;
  }

  /**
   * Yields a data file's content, decrypted and decompressed. If the content is not what the manifest says, the error
   * may come only after the last block.
   */
  async *readData(file: DataFile): AsyncGenerator<Buffer> {
    if (!file.gzip) return yield* this.#decrypted(file);
    try {
      yield* decompressed(this.#decrypted(file), file.size);
    } catch (error) {
      throw this.#asDamagedFile(this.dataKey(file), error);
    }
  }

  async *#decrypted(file: DataFile): AsyncGenerator<Buffer> {
    if (file.content === undefined) return yield* this.readStored(file);
    if (!this.identities) throw new MissingKey(`'${this.name}' is encrypted. ${NAME_A_KEY}`);
    const hasher = createHash("sha256");
    try {
      for await (const block of this.identities.decrypt(this.readStored(file))) {
        hasher.update(block);
        yield block;
      }
    } catch (error) {
      if (error instanceof GitbaleError) throw error;
      const damage = await this.examine(file);
      if (damage) throw damage;
      this.#missingKey ??= describeMissingKey(this, this.identities);
      throw new MissingKey(await this.#missingKey, error);
    }
    if (hasher.digest("hex") !== file.content)
      throw new DamagedFile(this.store, this.dataKey(file), "is damaged: it decrypts to something else");
  }

  /**
   * Yields a data file's bytes as they lie in the store. If their hash is wrong, a `DamagedFile` is thrown after the
   * last block.
   */
  async *readStored(file: DataFile): AsyncGenerator<Buffer> {
    const key = this.dataKey(file);
    const hasher = createHash("sha256");
    let size = 0;
    try {
      for await (const block of this.store.read(key)) {
        hasher.update(block);
        size += block.length;
        if (size > file.size)
          throw new DamagedFile(this.store, key, "is damaged: it is larger than its manifest says");
        yield block;
      }
    } catch (error) {
      throw hasCode(error, "NOT_FOUND") ? new DamagedFile(this.store, key, "is missing") : error;
    }
    if (hasher.digest("hex") !== file.sha256)
      throw new DamagedFile(this.store, key, "is damaged: its SHA-256 is not its name");
  }

  /** Reads and hashes a data file. Returns the damage, or `undefined` if the file is sound. */
  async examine(file: DataFile): Promise<DamagedFile | undefined> {
    try {
      for await (const _ of this.readStored(file));
      return undefined;
    } catch (error) {
      if (error instanceof DamagedFile) return error;
      throw error;
    }
  }

  async readJson<T>(file: DataFile, schema: GenericSchema<T>): Promise<T> {
    const check = (size: number): void => checkListSize(size, this.store.describe(this.dataKey(file)));
    check(file.size);
    const bytes = await collect(this.readData(file), check);
    return this.#parsing(this.dataKey(file), () => parseJson(bytes, schema));
  }

  /** Reads a snapshot's `State`. Refs that are stored in separate files (`Part.refLists`) are merged back into it. */
  async readState(manifest: Manifest): Promise<State> {
    const state = await this.readJson(manifest.state, stateSchema);
    const paths = state.parts.map(({ path }) => path);
    if (paths.length !== manifest.parts.length || paths[0] !== "" || new Set(paths).size !== paths.length)
      throw new DamagedFile(
        this.store,
        this.dataKey(manifest.state),
        "is damaged: its parts are not the manifest's",
      );
    for (const [i, { refLists }] of manifest.parts.entries()) {
      if (!refLists) continue;
      const lists = await mapRequests(this.store, refLists, (list) => this.readJson(list, refListSchema));
      state.parts[i].refs = [state.parts[i].refs, ...lists]
        .flat()
        .sort((a, b) => compareText(a.name, b.name));
    }
    return { ...state, skipped: state.skipped.filter(({ name }) => name !== NEEDS_NEWER_RELEASE.name) };
  }

  async readCoverage({ coverage }: Part): Promise<Coverage> {
    return "sha256" in coverage ? this.readJson(coverage, coverageSchema) : coverage;
  }

  async readDescription(bundle: Pick<DataFile, "sha256" | "shared">): Promise<BundleDescription> {
    const key = this.descriptionKey(bundle);
    const bytes = await collect(this.store.read(key), (size) =>
      checkListSize(size, this.store.describe(key)),
    ).catch((error) => {
      throw hasCode(error, "NOT_FOUND") ? new DamagedFile(this.store, key, "is missing") : error;
    });
    const description = this.#parsing(key, () => parseWithChecksum(bytes, descriptionSchema));
    if (this.dataKey(description.bundle) === this.dataKey(bundle)) return description;
    throw new DamagedFile(this.store, key, "is damaged: it describes another bundle");
  }

  /** The bundles of a snapshot that have a description. */
  async describedBundlesOf({ format, parts }: Manifest): Promise<DataFile[]> {
    if (!formatNumbered(format).mergesChains) return [];
    const chains = await mapRequests(this.store, parts, async (part) =>
      part.bundles.slice((await this.readCoverage(part)).inherited ?? part.bundles.length),
    );
    return chains.flat();
  }

  async readLfsList(list: DataFile | null): Promise<ListedFile[]> {
    return list ? this.readJson(list, lfsListSchema) : [];
  }

  /** Every data file of a snapshot, LFS objects included. */
  async allFilesOf(manifest: Manifest): Promise<DataFile[]> {
    let files = filesOf(manifest);
    for (const { lfs } of manifest.parts) files = files.concat(await this.readLfsList(lfs));
    return files;
  }

  describeSnapshot({ id }: Manifest): string {
    return `snapshot ${id} of '${this.name}'`;
  }

  /**
   * The error for a snapshot that `forget` has removed while it was being read. That can happen because commands that
   * only read take no lock, so that they work on a read-only store.
   */
  forgotten(id: string): GitbaleError {
    return new GitbaleError(
      "CHANGED",
      `snapshot ${id} of '${this.name}' was forgotten while it was being read`,
    );
  }

  #parsing<T>(key: string, parse: () => T): T {
    try {
      return parse();
    } catch (error) {
      throw this.#asDamagedFile(key, error);
    }
  }

  #asDamagedFile(key: string, error: unknown): unknown {
    return hasCode(error, "DAMAGED") && !(error instanceof DamagedFile)
      ? new DamagedFile(this.store, key, `is damaged: ${error.message}`)
      : error;
  }
}
