import { tmpdir } from "node:os";
import { join } from "node:path";
import { GitbaleError, hasCode } from "../core/errors.js";
import { type FileSystem, removeTree, statusOf } from "../fs/file-system.js";
import { makeFolders, PendingFile, randomSuffix } from "./durable.js";
import { clearLeftovers } from "./leftovers.js";
import { OwnerMark } from "./owner-mark.js";
import { temporaryName } from "./temporary-names.js";

/**
 * Runs `create`. If the temporary folder cannot be written to, the error advises setting TMPDIR. The standard advice
 * for such errors would mislead, as it is about paths that the user named.
 */
function withTmpdirAdvice<T>(create: () => T): T {
  try {
    return create();
  } catch (error) {
    if (!hasCode(error, "EROFS", "EACCES", "EPERM", "ENOENT", "ENOTDIR", "EEXIST")) throw error;
    const message = `the temporary folder ${tmpdir()} cannot be written to (${error.code}); set TMPDIR to one that can`;
    throw new GitbaleError("IO", message, { cause: error });
  }
}

/** Makes a job's private temporary files. The folder that holds them is created only when it is needed. */
export class Scratch {
  readonly #fs: FileSystem;
  #folder: string | undefined;
  #firstFile: string | undefined;
  #ownerMark: OwnerMark | undefined;

  /** A worker thread passes its job's scratch folder, so that the job removes any files that the thread leaves. */
  constructor(fs: FileSystem, folder?: string) {
    this.#fs = fs;
    this.#folder = folder;
  }

  get folder(): string {
    this.#folder ??= this.#newPath();
    return this.#folder;
  }

  createFile(): PendingFile {
    return withTmpdirAdvice(() => {
      // The first file needs no folder. Most jobs make only one file, and the folder would cost more than the file.
      if (this.#folder === undefined && this.#firstFile === undefined) {
        this.#firstFile = this.#newPath();
        if (statusOf(this.#fs, tmpdir())) return new PendingFile(this.#fs, this.#firstFile, 0o600);
      }
      makeFolders(this.#fs, this.folder, 0o700);
      return new PendingFile(this.#fs, join(this.folder, randomSuffix()), 0o600);
    });
  }

  createFolder(): string {
    return withTmpdirAdvice(
      () => makeFolders(this.#fs, join(this.folder, randomSuffix()), 0o700).at(-1) as string,
    );
  }

  remove(): void {
    this.#ownerMark?.release();
    if (this.#firstFile !== undefined) removeTree(this.#fs, this.#firstFile);
    if (this.#folder !== undefined) removeTree(this.#fs, this.#folder);
  }

  #newPath(): string {
    // Remove what killed runs have left in the temporary folder, as it may include decrypted data from a backup.
    if (!this.#ownerMark) clearLeftovers(this.#fs, tmpdir());
    this.#ownerMark ??= new OwnerMark();
    return join(tmpdir(), temporaryName.scratchFolder(this.#ownerMark.text, randomSuffix()));
  }
}
