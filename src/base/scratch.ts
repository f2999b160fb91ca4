import { tmpdir } from "node:os";
import { join } from "node:path";
import { makeFolders, PendingFile, randomSuffix } from "./durable.js";
import { type FileSystem, removeTree } from "./file-system.js";

/** A private folder for temporary files, made on first use. */
export class Scratch {
  readonly folder: string;
  readonly #fs: FileSystem;

  /** Worker threads pass their job's folder, so that the job removes what they leave. */
  constructor(fs: FileSystem, folder = join(tmpdir(), `gitbale-${randomSuffix()}`)) {
    this.#fs = fs;
    this.folder = folder;
  }

  createFile(): PendingFile {
    makeFolders(this.#fs, this.folder, 0o700);
    return new PendingFile(this.#fs, join(this.folder, randomSuffix()), 0o600);
  }

  createFolder(): string {
    return makeFolders(this.#fs, join(this.folder, randomSuffix()), 0o700).at(-1) as string;
  }

  remove(): void {
    removeTree(this.#fs, this.folder);
  }
}
