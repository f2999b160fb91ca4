import { basename, dirname, join } from "node:path";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { makeFolders, PendingFile, syncFolder, syncPathTo } from "../../base/durable/durable.js";
import { clearLeftovers } from "../../base/durable/leftovers.js";
import { temporaryName } from "../../base/durable/temporary-names.js";
import {
  type FileSystem,
  ifPresent,
  listFolder,
  readBlocks,
  removeEmptyFolder,
  removeFile,
  statusOf,
} from "../../base/fs/file-system.js";
import {
  type ByteRange,
  type Durability,
  type FileStatus,
  type Listing,
  LOCKS,
  type Store,
  type StoredFile,
} from "./store.js";

/** A store in a local folder. Only the owner may read the files and folders that it creates. */
export class FolderStore implements Store {
  readonly requestsAtOnce = 1;
  readonly #fs: FileSystem;
  readonly #root: string;
  readonly #label: string;
  readonly #created: string[] = [];
  /** The folders that have gained a subfolder since they were last synced. */
  readonly #unsynced = new Set<string>();

  constructor(fs: FileSystem, root: string, label = root) {
    this.#fs = fs;
    this.#root = root;
    this.#label = label;
  }

  describe(key?: string): string {
    return key ? `${this.#label}/${key}` : this.#label;
  }

  async list(folder: string): Promise<Listing> {
    const files: StoredFile[] = [];
    const folders: string[] = [];
    for (const name of listFolder(this.#fs, join(this.#root, folder))) {
      const status = statusOf(this.#fs, join(this.#root, folder, name));
      if (status?.isDirectory()) folders.push(name);
      else if (status) files.push({ name, size: status.size, modified: status.mtimeMs });
    }
    return { files, folders };
  }

  listNames(folder: string): string[] {
    return listFolder(this.#fs, join(this.#root, folder));
  }

  async stat(key: string): Promise<FileStatus | undefined> {
    const status = statusOf(this.#fs, join(this.#root, key));
    return status?.isFile() ? { size: status.size, modified: status.mtimeMs } : undefined;
  }

  async *read(key: string, { start, end }: ByteRange = {}): AsyncGenerator<Buffer> {
    const path = join(this.#root, key);
    if (!statusOf(this.#fs, path)?.isFile())
      throw new GitbaleError("NOT_FOUND", `${this.describe(key)} is missing`);
    yield* readBlocks(this.#fs, path, start, end);
  }

  localPath(key: string): string {
    return join(this.#root, key);
  }

  stage(folder: string): PendingFile {
    this.#makeFolder(join(this.#root, folder));
    return PendingFile.inside(this.#fs, join(this.#root, folder), temporaryName.inStore, 0o600);
  }

  recover(folders: string[]): void {
    const paths = folders.map((folder) => join(this.#root, folder));
    for (const path of [this.#root, ...paths]) clearLeftovers(this.#fs, path);
    // Folders in `#unsynced` are skipped here, as the next durable write syncs them anyway.
    for (const path of new Set(folders.flatMap(ancestorsOf).map((folder) => join(this.#root, folder))))
      if (path !== this.#root && !this.#unsynced.has(path)) ifPresent(() => syncFolder(this.#fs, path));
    syncPathTo(this.#fs, this.#root);
  }

  async put(key: string, file: PendingFile, durability: Durability = "now"): Promise<void> {
    const path = join(this.#root, key);
    this.#makeFolder(dirname(path));
    if (durability !== "never") file.seal();
    try {
      file.rename(path);
    } catch (error) {
      if (!hasCode(error, "EISDIR")) throw error;
      const message = `${this.describe(key)} is a folder, where the store needs a file; move it away and try again`;
      throw new GitbaleError("IO", message, { cause: error });
    }
    if (durability === "now") this.#syncAll([dirname(key)]);
  }

  sync(folders: Iterable<string>): void {
    this.#syncAll([...folders].flatMap(ancestorsOf));
  }

  async remove(keys: string[]): Promise<void> {
    const paths = keys.map((key) => join(this.#root, key));
    for (const path of paths) removeFile(this.#fs, path);
    for (const folder of new Set(paths.map(dirname)))
      if (basename(folder) !== LOCKS && statusOf(this.#fs, folder)) syncFolder(this.#fs, folder);
  }

  keepFolders(): void {
    this.#created.length = 0;
  }

  /** Removes the folders that an unfinished run has made and left empty. */
  tidy(): void {
    for (const folder of this.#created.splice(0).reverse()) removeEmptyFolder(this.#fs, folder);
  }

  #makeFolder(path: string): void {
    for (const folder of statusOf(this.#fs, path) ? [] : makeFolders(this.#fs, path, 0o700)) {
      this.#created.push(folder);
      this.#unsynced.add(dirname(folder));
    }
  }

  #syncAll(folders: string[]): void {
    for (const path of new Set([...folders.map((folder) => join(this.#root, folder)), ...this.#unsynced]))
      ifPresent(() => syncFolder(this.#fs, path));
    this.#unsynced.clear();
  }
}

/** Returns `folder` and every folder above it, up to the store's root, which is ".". */
function ancestorsOf(folder: string): string[] {
  return folder === dirname(folder) ? [folder] : [folder, ...ancestorsOf(dirname(folder))];
}
