import { randomUUID } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { dirname } from "node:path/posix";
import { type FileStatus, isRealTime, type Listing } from "../backends/store.js";
import type { RcloneAddress } from "./address.js";
import { call, type Endpoint, get, RcloneFailure } from "./client.js";
import { isMissing, translateFailure } from "./rclone-failures.js";

const MOVED = 301;

interface Item {
  Name: string;
  Size: number;
  ModTime: string;
  IsDir: boolean;
}

/** The operations of rclone on one store's folder. Files are named by their paths in the store. */
export class RcloneRemote {
  readonly endpoint: Endpoint;
  /** The remote and the store's folder, such as `nas:git`. */
  readonly root: string;
  readonly #address: RcloneAddress;

  constructor(endpoint: Endpoint, address: RcloneAddress) {
    this.endpoint = endpoint;
    this.root = address.remote + address.path;
    this.#address = address;
  }

  describe(key?: string): string {
    return `rclone:${this.root}${key && !/[:/]$/.test(this.root) ? "/" : ""}${key ?? ""}`;
  }

  /** Calls one of rclone's `operations/`. `key` is for messages. */
  operate<T>(operation: string, key: string, input: object, signal: AbortSignal): Promise<T> {
    return this.#operate<T>(operation, input, signal).catch((error) => this.fail(error, key));
  }

  /** Returns `undefined` if rclone finds no such folder. */
  async list(folder: string, signal: AbortSignal): Promise<Listing | undefined> {
    const group = randomUUID();
    const input = { remote: folder, opt: { noMimeType: true }, _group: group };
    const reply = await this.#unlessMissing<{ list: Item[] }>("list", input, signal);
    if (!reply) return undefined;
    // rclone leaves out what it cannot read of a local folder, and then only counts an error.
    const { errors, lastError } = await call<{ errors: number; lastError?: string }>(
      this.endpoint,
      "core/stats",
      { group },
      signal,
    ).catch((error) => this.fail(error, folder));
    if (errors > 0) this.fail(new RcloneFailure(`the listing is incomplete: ${lastError}`), folder);
    reply.list.sort((a, b) => (a.Name < b.Name ? -1 : 1));
    return {
      files: reply.list.filter(({ IsDir }) => !IsDir).map((item) => ({ name: item.Name, ...statusOf(item) })),
      folders: reply.list.filter(({ IsDir }) => IsDir).map(({ Name }) => Name),
    };
  }

  async stat(key: string, signal: AbortSignal): Promise<FileStatus | undefined> {
    const input = { remote: key, opt: { filesOnly: true, noMimeType: true } };
    const item = (await this.#unlessMissing<{ item: Item | null }>("stat", input, signal))?.item;
    return item && !item.IsDir ? statusOf(item) : undefined;
  }

  /** False if the folder is missing in which the store's own folder lies. An account may have no right to list it. */
  async hasFolderAbove(signal: AbortSignal): Promise<boolean> {
    const { remote, path } = this.#address;
    const above = dirname(path);
    if (above === "." || above === "/") return true;
    const input = { fs: remote + above, remote: "", opt: { dirsOnly: true, noModTime: true } };
    return this.#operate("list", input, signal).then(
      () => true,
      (error) => !isMissing(error),
    );
  }

  /** Returns false if rclone finds no such file. */
  async remove(key: string, signal: AbortSignal): Promise<boolean> {
    return (await this.#unlessMissing("deletefile", { remote: key }, signal)) !== undefined;
  }

  async get(key: string, range: string | undefined, signal: AbortSignal): Promise<IncomingMessage> {
    const getBelow = (whole: string): Promise<IncomingMessage> => {
      // The first `]` would end the root in rclone's URL, so a folder with one in its name counts to the file's path.
      const [, root = whole, rest] = /^([^\]]*\/|[^\]/]*:)([^/]*\].*)$/.exec(whole) ?? [];
      return get(this.endpoint, root, rest ? `${rest}/${key}` : key, range, signal).catch((error) =>
        this.fail(error, key),
      );
    };
    const reply = await getBelow(this.root);
    if (reply.statusCode !== MOVED) return reply;
    // rclone 1.60 redirects a URL with `//` or `/../` in it. Its own name for the store's folder has neither.
    reply.resume();
    const { Name, Root } = await this.operate<{ Name: string; Root: string }>("fsinfo", key, {}, signal);
    return getBelow(`${Name}:${Root}`);
  }

  fail(error: unknown, key: string): never {
    throw translateFailure(error, this.describe(key));
  }

  #operate<T>(operation: string, input: object, signal: AbortSignal): Promise<T> {
    return call<T>(this.endpoint, `operations/${operation}`, { fs: this.root, ...input }, signal);
  }

  #unlessMissing<T>(
    operation: string,
    input: { remote: string },
    signal: AbortSignal,
  ): Promise<T | undefined> {
    return this.#operate<T>(operation, input, signal).catch((error) =>
      isMissing(error) ? undefined : this.fail(error, input.remote),
    );
  }
}

function statusOf({ Size, ModTime }: Item): FileStatus {
  const modified = Date.parse(ModTime);
  return { size: Size, modified: isRealTime(modified) ? modified : Infinity };
}
