import { createHash } from "node:crypto";
import pLimit from "p-limit";
import type { GenericSchema } from "valibot";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { checkListSize, collect, readSmall, type Store, type StoredFile } from "../backends/store.js";
import type { Identities } from "../records/age.js";
import { parseJson } from "../records/json.js";
import {
  type DataFile,
  filesOf,
  type ListedFile,
  lfsListSchema,
  type Manifest,
  parseManifest,
  SNAPSHOT_ID,
} from "../records/manifest.js";
import { REPOSITORIES } from "../records/marker.js";
import { NEEDS_NEWER_RELEASE, type State, stateSchema } from "../records/state.js";

const LISTINGS_AT_ONCE = 16;
const LONGEST_FOLDER_NAME = 240;

/** Damage that lies in one file of a store. */
export class DamagedFile extends GitbaleError {
  readonly key: string;

  constructor(store: Store, key: string, problem: string) {
    super("DAMAGED", `${store.describe(key)} ${problem}`);
    this.key = key;
  }
}

/** Where a repository's files lie. Its name is escaped as in a URL, so that it is one folder on any system. */
function folderKeyOf(name: string): string {
  const escaped = encodeText(name)
    .toString("latin1")
    .replace(
      /^\.|\.$|[^\w.-]/g,
      (char) => `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`,
    );
  if (name === "" || escaped.length > LONGEST_FOLDER_NAME) {
    throw new GitbaleError(
      "USAGE",
      name
        ? `'${name}' is too long for a name in a store, where it takes ${escaped.length} of ${LONGEST_FOLDER_NAME} bytes; back it up by itself with a shorter --name`
        : "a repository's name cannot be empty",
    );
  }
  return `${REPOSITORIES}/${escaped}`;
}

/** One repository's place in a store. Repositories share no files, so each is locked and forgotten on its own. */
export class StoredRepository {
  readonly store: Store;
  readonly name: string;
  readonly folder: string;

  /** Needed to read what is encrypted. */
  identities: Identities | undefined;

  constructor(store: Store, name: string) {
    this.store = store;
    this.name = name;
    this.folder = folderKeyOf(name);
  }

  /** The repositories that have snapshots, and with `orData` those that have lost them: all, or the named one. */
  static async find(store: Store, name: string | undefined, orData = false): Promise<StoredRepository[]> {
    const unescaped = (folder: string): string =>
      decodeText(
        Buffer.from(
          folder.replace(/%([0-9A-F]{2})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
          "latin1",
        ),
      );
    const names = name === undefined ? (await store.list(REPOSITORIES)).folders.map(unescaped) : [name];
    const isUsed = async (storedRepository: StoredRepository): Promise<boolean> =>
      (await storedRepository.snapshotIds()).length > 0 ||
      (orData && (await storedRepository.dataFiles()).size > 0);
    const all = names.map((each) => new StoredRepository(store, each));
    const used = await pLimit(LISTINGS_AT_ONCE).map(all, isUsed);
    const storedRepositories = all.filter((_, i) => used[i]);
    if (name !== undefined && storedRepositories.length === 0)
      throw new GitbaleError("NOT_FOUND", `${store.describe()} has no snapshots of '${name}'`);
    return storedRepositories;
  }

  dataKey({ sha256 }: Pick<DataFile, "sha256">): string {
    return `${this.folder}/data/${sha256}`;
  }

  manifestKey(id: string): string {
    return `${this.folder}/snapshots/${id}.json`;
  }

  /** Oldest first, by the number that starts each id. Unlike a clock, that never runs backwards. */
  async snapshotIds(): Promise<string[]> {
    const { files } = await this.store.list(`${this.folder}/snapshots`);
    const ids = files
      .filter(({ name }) => name.endsWith(".json"))
      .map(({ name }) => name.slice(0, -".json".length));
    return ids.filter((id) => SNAPSHOT_ID.test(id)).sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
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

  /** A data file's content. It fails, after the last block at the latest, unless that is what the manifest says. */
  async *readData(file: DataFile): AsyncGenerator<Buffer> {
    if (file.content === undefined) return yield* this.#readStored(file);
    if (!this.identities)
      throw new GitbaleError(
        "REFUSED",
        `'${this.name}' is encrypted; name a key file that exists with --identity or GITBALE_IDENTITY`,
      );
    const hasher = createHash("sha256");
    try {
      for await (const block of this.identities.decrypt(this.#readStored(file))) {
        hasher.update(block);
        yield block;
      }
    } catch (error) {
      if (error instanceof GitbaleError) throw error;
      throw (
        (await this.examine(file)) ??
        new GitbaleError(
          "REFUSED",
          `no key that was given opens '${this.name}' (${(error as Error).message})`,
        )
      );
    }
    if (hasher.digest("hex") !== file.content)
      throw new DamagedFile(this.store, this.dataKey(file), "is damaged: it decrypts to something else");
  }

  async *#readStored(file: DataFile): AsyncGenerator<Buffer> {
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

  /** What is wrong with a data file, if anything. */
  async examine(file: DataFile): Promise<DamagedFile | undefined> {
    try {
      for await (const _ of this.#readStored(file));
      return undefined;
    } catch (error) {
      if (error instanceof DamagedFile) return error;
      throw error;
    }
  }

  async readJson<T>(file: DataFile, schema: GenericSchema<T>): Promise<T> {
    checkListSize(file.size, this.store.describe(this.dataKey(file)));
    const bytes = await collect(this.readData(file));
    return this.#parsing(this.dataKey(file), () => parseJson(bytes, schema));
  }

  async readState(manifest: Manifest): Promise<State> {
    const state = await this.readJson(manifest.state, stateSchema);
    const paths = state.parts.map(({ path }) => path);
    if (paths.length === manifest.parts.length && paths[0] === "" && new Set(paths).size === paths.length)
      return {
        ...state,
        skipped: state.skipped.filter(({ reason }) => reason !== NEEDS_NEWER_RELEASE.reason),
      };
    throw new DamagedFile(
      this.store,
      this.dataKey(manifest.state),
      "is damaged: its parts are not the manifest's",
    );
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

  /** Readers take no lock, so that a store may be read-only. */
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
      throw hasCode(error, "DAMAGED")
        ? new DamagedFile(this.store, key, `is damaged: ${error.message}`)
        : error;
    }
  }
}
