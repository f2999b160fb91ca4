import { createHash } from "node:crypto";
import type { PendingFile } from "../base/durable.js";
import { damaged } from "../base/errors.js";
import { readBlocks } from "../base/file-system.js";
import type { Job } from "../base/job.js";
import { type DataFile, sha256 } from "./manifest.js";
import type { Shelf } from "./shelf.js";
import type { StoredFile } from "./stores/store.js";

export type Write = (bytes: Uint8Array) => void;

/** Adds the data files of one snapshot to a shelf, each once. */
export class DataWriter {
  /** The bytes that the store has grown by. */
  addedBytes = 0;
  readonly #job: Job;
  readonly #shelf: Shelf;
  readonly #stored: Map<string, StoredFile>;
  /** Files that this run has written, or read back whole. */
  readonly #sound = new Set<string>();
  readonly #added: string[] = [];

  constructor(job: Job, shelf: Shelf, stored: Map<string, StoredFile>) {
    this.#job = job;
    this.#shelf = shelf;
    this.#stored = stored;
  }

  /** Whether a file is still there. One that was touched after `trustedUntil`, by the store's clock, is read again. */
  async has(file: DataFile, trustedUntil = -Infinity): Promise<boolean> {
    if (this.#sound.has(file.sha256)) return true;
    const stored = this.#stored.get(file.sha256);
    if (stored?.size !== file.size) return false;
    if (stored.modified <= trustedUntil) return true;
    if (await this.#shelf.examine(file)) return false;
    this.#sound.add(file.sha256);
    return true;
  }

  async putBytes(bytes: Buffer): Promise<DataFile> {
    const file = { sha256: sha256(bytes), size: bytes.length };
    return (await this.has(file)) ? file : this.put((write) => write(bytes));
  }

  /** Stores what `produce` writes, unless `approve` throws. That gets the file's local path. */
  async put(
    produce: (write: Write) => unknown,
    approve?: (path: string, file: DataFile) => unknown,
  ): Promise<DataFile> {
    const { store, folder } = this.#shelf;
    const staged = store.stage(`${folder}/data`);
    try {
      const hasher = createHash("sha256");
      await produce((bytes) => {
        staged.write(bytes);
        hasher.update(bytes);
      });
      const file = { sha256: hasher.digest("hex"), size: staged.size };
      await approve?.(staged.path, file);
      if (await this.has(file)) return file;
      await this.#readBack(staged, file);
      if (!this.#stored.has(file.sha256)) {
        this.#added.push(this.#shelf.dataKey(file));
        this.addedBytes += file.size;
      }
      await store.put(this.#shelf.dataKey(file), staged);
      this.#sound.add(file.sha256);
      return file;
    } finally {
      staged.discard();
    }
  }

  /** Removes what this run has added, for a snapshot that will not be. */
  takeBack(): Promise<void> {
    return this.#shelf.store.remove(this.#added.splice(0));
  }

  async #readBack(staged: PendingFile, file: DataFile): Promise<void> {
    const hasher = createHash("sha256");
    for (const block of readBlocks(this.#job.fs, staged.path)) {
      hasher.update(block);
      await this.#job.pause();
    }
    if (hasher.digest("hex") !== file.sha256)
      throw damaged(`${staged.path} does not hold what was just written to it`);
  }
}
