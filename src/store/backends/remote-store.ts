import { setMaxListeners } from "node:events";
import { GitbaleError } from "../../base/core/errors.js";
import type { PendingFile } from "../../base/durable/durable.js";
import type { Job } from "../../base/jobs/job.js";
import { givenUp, type Retries, Unavailable } from "./retries.js";
import type { ByteRange, Durability, FileStatus, Listing, Store } from "./store.js";

/** How long a request that cleans up may still take after the job was aborted. */
const CLEAN_UP_MS = 5000;

/** Makes a request, and repeats the request for as long as it throws `Unavailable` and retries are left. */
export type Send = <T>(request: (signal: AbortSignal) => Promise<T>) => Promise<T>;

/**
 * The requests of one kind of server. A method throws `Unavailable` if a retry may succeed, and `RemoteStore` then
 * calls it again. Only `put` retries by itself.
 */
export interface RemoteBackend extends Pick<Store, "describe" | "place" | "recover"> {
  /** Decides how long to retry. All back ends for one server should share one `Retries`, as in `s3-client.ts`. */
  readonly retries: Retries;
  /** The most file paths (`keys`) that one call of `remove` may get. */
  readonly mostKeysToRemove: number;
  /** One page of a folder's listing. The `next` of a page is the `cursor` of the page after it. */
  list(folder: string, cursor: string | undefined, signal: AbortSignal): Promise<Listing & { next?: string }>;
  /** Returns `undefined` if there is no such file. */
  stat(key: string, signal: AbortSignal): Promise<FileStatus | undefined>;
  /**
   * Begins a download. A missing file throws NOT_FOUND, and a range past the file's end gives an empty download.
   * Returns `undefined` only if the server ignores the range and would send the whole file.
   */
  read(key: string, range: Required<ByteRange>, signal: AbortSignal): Promise<Download | undefined>;
  /**
   * Uploads a file. An upload may take many requests, and each goes through `send`, which retries. A request that
   * undoes a failed upload goes through `cleanUp`, which still works after an abort.
   */
  put(key: string, file: PendingFile, send: Send, cleanUp: Send, details: PutDetails): Promise<void>;
  /** Removes the files at these paths in the store. A file that does not exist is no error. */
  remove(keys: string[], signal: AbortSignal): Promise<void>;
}

/** What a back end needs to know if its server keeps files as a disk does, with temporary names and syncs. */
export interface PutDetails {
  /** The folder of the store in which a temporary file may lie, and in which `forget` and `recover` look for it. */
  stagingFolder: string;
  durability: Durability;
}

export interface Download {
  /** How many bytes the server has announced, or `Infinity`. */
  size: number;
  blocks: AsyncIterable<Buffer> | Buffer[];
}

/** The HTTP header `Range` that asks for these bytes, or `undefined` for the whole file. */
export function rangeHeader({ start, end }: Required<ByteRange>): string | undefined {
  return start === 0 && end === Infinity ? undefined : `bytes=${start}-${end === Infinity ? "" : end - 1}`;
}

/** Turns a `RemoteBackend` into a `Store`. It retries failed requests, and resumes a download that breaks off. */
export class RemoteStore implements Store {
  readonly requestsAtOnce = 16;
  readonly mayRefuseRemoval = true;
  readonly #job: Job;
  readonly #backend: RemoteBackend;
  readonly #stagingFolders = new WeakMap<PendingFile, string>();

  constructor(job: Job, backend: RemoteBackend) {
    this.#job = job;
    this.#backend = backend;
  }

  get place(): string | undefined {
    return this.#backend.place;
  }

  describe(key?: string): string {
    return this.#backend.describe(key);
  }

  async list(folder: string): Promise<Listing> {
    const pages: Listing[] = [];
    let cursor: string | undefined;
    do {
      const page = await this.#send(folder, (signal) => this.#backend.list(folder, cursor, signal));
      pages.push(page);
      cursor = page.next;
    } while (cursor);
    return {
      files: pages.flatMap(({ files }) => files),
      folders: [...new Set(pages.flatMap(({ folders }) => folders))],
    };
  }

  stat(key: string): Promise<FileStatus | undefined> {
    return this.#send(key, (signal) => this.#backend.stat(key, signal));
  }

  async *read(key: string, { start: first = 0, end = Infinity }: ByteRange = {}): AsyncGenerator<Buffer> {
    // An empty range cannot be requested from a server, so only the file's existence is checked.
    if (first >= end && !(await this.stat(key)))
      throw new GitbaleError("NOT_FOUND", `${this.describe(key)} is missing`);
    let position = first;
    let failingSince = 0;
    for (let failures = 0; position < end; failures++) {
      const start = position;
      const download = await this.#send(key, (signal) => this.#backend.read(key, { start, end }, signal));
      if (!download)
        throw new GitbaleError(
          "IO",
          `${this.describe(key)}: ${start > first ? "the download broke off, and the server cannot resume it" : "the server cannot send a part of a file"}`,
        );
      if (start === first) end = Math.min(end, start + download.size);
      try {
        for await (const block of download.blocks) {
          // Some servers send more than the requested range of bytes.
          const wanted = block.subarray(0, Math.min(block.length, end - position));
          position += wanted.length;
          yield wanted;
          if (wanted.length < block.length) return;
        }
        if (end === Infinity) return;
        if (position < end) throw new Unavailable("disconnected", "the reply ended early");
      } catch (error) {
        const { signal } = this.#job;
        signal.throwIfAborted();
        if (!(error instanceof Unavailable)) throw error;
        if (position > start || failures === 0) [failures, failingSince] = [0, performance.now()];
        if (await this.#backend.retries.waitForNextTry(failingSince, failures, signal)) continue;
        signal.throwIfAborted();
        throw givenUp(this.describe(key), error);
      }
    }
  }

  recover(folders: string[]): void {
    this.#backend.recover?.(folders);
  }

  stage(folder: string): PendingFile {
    const file = this.#job.scratch.createFile();
    this.#stagingFolders.set(file, folder);
    return file;
  }

  put(key: string, file: PendingFile, durability: Durability = "now"): Promise<void> {
    const send: Send = (request) => this.#send(key, request);
    const details = { stagingFolder: this.#stagingFolders.get(file) ?? "", durability };
    return this.#backend.put(key, file, send, (request) => this.#cleanUp(key, request), details);
  }

  async remove(keys: string[]): Promise<void> {
    for (let start = 0; start < keys.length; start += this.#backend.mostKeysToRemove) {
      const some = keys.slice(start, start + this.#backend.mostKeysToRemove);
      await this.#cleanUp(some[0], (signal) => this.#backend.remove(some, signal));
    }
  }

  async #send<T>(
    key: string,
    request: (signal: AbortSignal) => Promise<T>,
    requestSignal = this.#job.signal,
  ): Promise<T> {
    const { signal } = this.#job;
    try {
      return await this.#backend.retries.run(this.describe(key), () => request(requestSignal), signal);
    } catch (error) {
      signal.throwIfAborted();
      throw error;
    }
  }

  /** After an abort, a request that cleans up gets a few seconds more, and no second try. */
  async #cleanUp<T>(key: string, request: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const { signal } = this.#job;
    const late = new AbortController();
    // A back end may remove each file with a request of its own, and each request listens to the signal.
    setMaxListeners(0, late.signal);
    let timer: NodeJS.Timeout | undefined;
    const startTimer = (): void => {
      timer = setTimeout(() => late.abort(), CLEAN_UP_MS);
    };
    if (signal.aborted) startTimer();
    signal.addEventListener("abort", startTimer);
    try {
      return await this.#send(key, request, late.signal);
    } finally {
      signal.removeEventListener("abort", startTimer);
      clearTimeout(timer);
    }
  }
}
