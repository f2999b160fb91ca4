import { type FileSystem, linkStatusOf, statusOf, unlessItFails } from "../base/fs/file-system.js";
import { absolutePath } from "../base/fs/paths.js";
import type { OutputStream } from "../base/jobs/abortable.js";
import { REMOTE_KINDS, type RemoteKind } from "./registry.js";

/** A folder's path, a store's URL, a `.tar` file's path, or a stream of such a file. */
export type StoreSource = string | AsyncIterable<Uint8Array>;
export type StoreTarget = string | OutputStream;

/** What the user has named as a store, and which kind of store that is. `open.ts` opens it. */
export class StoreLocation<Given extends StoreSource | StoreTarget = StoreSource> {
  readonly given: Given;
  /** Set for a store on a server. */
  readonly remote: RemoteKind | undefined;
  /**
   * Set for a tar file or a stream. A path that exists is an archive unless it is a folder. A new path is an archive
   * if it ends in `.tar`.
   */
  readonly isArchive: boolean;
  readonly #fs: FileSystem;

  constructor(fs: FileSystem, given: Given) {
    this.#fs = fs;
    this.given = given;
    this.isArchive = true;
    if (typeof given !== "string" || given === "-") return;
    const kind = REMOTE_KINDS.find(({ scheme }) => scheme.test(given));
    this.remote = kind?.yieldsToLocalPath && unlessItFails(() => linkStatusOf(fs, given)) ? undefined : kind;
    const status = this.remote ? undefined : statusOf(fs, given);
    this.isArchive = status ? !status.isDirectory() : !this.remote && /\.tar$/i.test(given);
  }

  /**
   * The store's URL or absolute path. Unlike a relative path, it also works in another thread, on another machine or in
   * a pasted command.
   */
  get address(): string {
    const text = this.given as string;
    return this.remote ? text : absolutePath(this.#fs, text);
  }
}
