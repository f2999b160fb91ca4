import { tmpdir } from "node:os";
import { join } from "node:path";
import { GitbaleError, hasCode } from "../core/errors.js";
import { type FileSystem, removeTree } from "../fs/file-system.js";
import { makeFolders, PendingFile, randomSuffix } from "./durable.js";
import { clearLeftovers } from "./leftovers.js";
import { OwnerMark } from "./owner-mark.js";
import { temporaryName } from "./temporary-names.js";

/** The user has not named this place, so the usual advice would send them to the wrong one. */
function explained<T>(create: () => T): T {
  try {
    return create();
  } catch (error) {
    if (!hasCode(error, "EROFS", "EACCES", "EPERM", "ENOENT", "ENOTDIR", "EEXIST")) throw error;
    const message = `the temporary folder ${tmpdir()} cannot be written to (${error.code}); set TMPDIR to one that can`;
    throw new GitbaleError("IO", message, { cause: error });
  }
}

/** A private folder for temporary files, made on first use. */
export class Scratch {
  readonly #fs: FileSystem;
  #folder: string | undefined;
  #ownerMark: OwnerMark | undefined;

  /** Worker threads pass their job's folder, so that the job removes what they leave. */
  constructor(fs: FileSystem, folder?: string) {
    this.#fs = fs;
    this.#folder = folder;
  }

  get folder(): string {
    if (this.#folder === undefined) {
      // A killed run may have left clear text of an encrypted backup there.
      clearLeftovers(this.#fs, tmpdir());
      this.#ownerMark = new OwnerMark();
      this.#folder = join(tmpdir(), temporaryName.scratchFolder(this.#ownerMark.text, randomSuffix()));
    }
    return this.#folder;
  }

  createFile(): PendingFile {
    return explained(() => {
      makeFolders(this.#fs, this.folder, 0o700);
      return new PendingFile(this.#fs, join(this.folder, randomSuffix()), 0o600);
    });
  }

  createFolder(): string {
    return explained(() => makeFolders(this.#fs, join(this.folder, randomSuffix()), 0o700).at(-1) as string);
  }

  remove(): void {
    this.#ownerMark?.release();
    if (this.#folder !== undefined) removeTree(this.#fs, this.#folder);
  }
}
