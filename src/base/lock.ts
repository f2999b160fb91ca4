import { dirname } from "node:path";
import { systemPath } from "./byte-text.js";
import { makeFolders, syncFolder } from "./durable.js";
import { GitbaleError, hasCode } from "./errors.js";
import { type FileSystem, removeEmptyFolder, removeFile, withFile, writeAll } from "./file-system.js";
import type { Work } from "./work.js";

/** As long as Git waits for `packed-refs.lock`. */
const PATIENCE_MS = 1000;

/** The locks of one transaction, in Git's protocol: whoever creates `<file>.lock` may change `<file>`. */
export class Locks {
  readonly #fs: FileSystem;
  readonly #held = new Set<string>();
  readonly #createdFolders: string[] = [];

  constructor(fs: FileSystem) {
    this.#fs = fs;
  }

  *acquire(path: string, patience = PATIENCE_MS): Work<void> {
    const deadline = performance.now() + patience;
    while (!this.#tryAcquire(path)) {
      if (performance.now() > deadline) {
        throw new GitbaleError(
          "LOCKED",
          `${path}.lock exists: another process is changing the repository. If none is, remove that file`,
        );
      }
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
      yield;
    }
    yield;
  }

  /** Writes the file's next content into its lock, durably. Nobody sees it before `commit`. */
  stage(path: string, content: Uint8Array): void {
    withFile(this.#fs, `${path}.lock`, "r+", (fd) => {
      writeAll(this.#fs, fd, content);
      this.#fs.fsyncSync(fd);
    });
  }

  commit(path: string): void {
    this.#fs.renameSync(systemPath(`${path}.lock`), systemPath(path));
    this.#held.delete(path);
    syncFolder(this.#fs, dirname(path));
  }

  release(): void {
    for (const path of this.#held) removeFile(this.#fs, `${path}.lock`);
    this.#held.clear();
    for (const folder of this.#createdFolders.splice(0).reverse()) removeEmptyFolder(this.#fs, folder);
  }

  #tryAcquire(path: string): boolean {
    try {
      this.#createdFolders.push(...makeFolders(this.#fs, dirname(path)));
      withFile(this.#fs, `${path}.lock`, "wx", () => this.#held.add(path));
      return true;
    } catch (error) {
      // ENOENT: Git removed the empty folder between our two calls.
      if (hasCode(error, "EEXIST", "ENOENT")) return false;
      throw error;
    }
  }
}
