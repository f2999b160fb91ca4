import type { IncomingMessage } from "node:http";
import { basename, dirname } from "node:path/posix";
import { GitbaleError } from "../../base/core/errors.js";
import type { PendingFile } from "../../base/durable/durable.js";
import type { Job } from "../../base/jobs/job.js";
import { type Download, type RemoteBackend, rangeHeader, type Send } from "../backends/remote-store.js";
import { longestOutageMs, Retries, Unavailable } from "../backends/retries.js";
import { type ByteRange, type FileStatus, type Listing, mapAtOnce } from "../backends/store.js";
import { parseRcloneAddress } from "./address.js";
import { failureIn } from "./client.js";
import { isMissing } from "./rclone-failures.js";
import { RcloneRemote } from "./rclone-remote.js";
import { RcloneUploader } from "./rclone-uploader.js";
import { RcloneServer } from "./server.js";

const REMOVALS_AT_ONCE = 16;

/** One `Retries` for each remote and patience, so that a run over many repositories waits out an outage once. */
const retriesByRemote = new Map<string, Retries>();

export async function openRclone(job: Job, location: string): Promise<RemoteBackend> {
  const address = parseRcloneAddress(location);
  const outageMs = longestOutageMs(job, "GITBALE_RCLONE_PATIENCE");
  const endpoint = await job.connections.addressOf("rclone", async () => {
    const server = await RcloneServer.start(job.settings, job.signal, outageMs / 3);
    return { address: JSON.stringify(server.endpoint), close: () => server.close() };
  });
  const name = `${outageMs} ${address.remote}`;
  const retries = retriesByRemote.get(name) ?? new Retries(outageMs);
  retriesByRemote.set(name, retries);
  return new RcloneBackend(job, new RcloneRemote(JSON.parse(endpoint), address), retries);
}

class RcloneBackend implements RemoteBackend {
  readonly retries: Retries;
  /** rclone removes one file a request. A retry repeats a whole call, so a call gets few files. */
  readonly mostKeysToRemove = 4 * REMOVALS_AT_ONCE;
  readonly #remote: RcloneRemote;
  readonly #uploader: RcloneUploader;
  /** Whether this back end has found anything in the store. */
  #hasSeenFiles = false;

  constructor(job: Job, remote: RcloneRemote, retries: Retries) {
    this.retries = retries;
    this.#remote = remote;
    this.#uploader = new RcloneUploader(job, remote);
  }

  describe(key?: string): string {
    return this.#remote.describe(key);
  }

  async list(folder: string, _cursor: string | undefined, signal: AbortSignal): Promise<Listing> {
    const listing = await this.#remote.list(folder, signal);
    if (!listing) {
      await this.#confirmMissingFolder(folder, signal);
      return { files: [], folders: [] };
    }
    const { files, folders } = listing;
    this.#hasSeenFiles ||= files.length + folders.length > 0;
    // Google Drive allows two folders of one name. rclone would then look into only one of them.
    const twice = folders.find((name, position) => folders[position + 1] === name);
    if (twice)
      throw new GitbaleError(
        "IO",
        `${this.describe(folder)} has '${twice}' twice; \`rclone dedupe\` merges such folders`,
      );
    return listing;
  }

  async stat(key: string, signal: AbortSignal): Promise<FileStatus | undefined> {
    const status = await this.#remote.stat(key, signal);
    this.#hasSeenFiles ||= status !== undefined;
    return status;
  }

  async read(
    key: string,
    { start, end }: Required<ByteRange>,
    signal: AbortSignal,
  ): Promise<Download | undefined> {
    const range = rangeHeader({ start, end });
    const reply = await this.#remote.get(key, range, signal);
    if (reply.statusCode === 200 || reply.statusCode === 206) {
      this.#hasSeenFiles = true;
      return downloadOf(reply, range ? start : undefined);
    }
    const failure = await failureIn(reply).catch((error) => this.#remote.fail(error, key));
    if (failure && !isMissing(failure)) this.#remote.fail(failure, key);
    // rclone also answers 404, with no reason, if it has found the file and cannot open it.
    const status = failure ? undefined : await this.stat(key, signal);
    if (status && range && start >= status.size) return { size: 0, blocks: [] };
    if (status)
      throw new Unavailable("busy", `rclone finds the file, but cannot read it (HTTP ${reply.statusCode})`);
    await this.#confirmStoreIsThere(signal);
    throw new GitbaleError("NOT_FOUND", `${this.describe(key)} is missing`);
  }

  put(key: string, file: PendingFile, send: Send, cleanUp: Send): Promise<void> {
    return this.#uploader.put(key, file, send, cleanUp);
  }

  async remove(keys: string[], signal: AbortSignal): Promise<void> {
    const wereThere = await mapAtOnce(REMOVALS_AT_ONCE, keys, (key) => this.#remote.remove(key, signal));
    if (wereThere.includes(false)) await this.#confirmStoreIsThere(signal);
  }

  /** A server may say "not found" of a folder that it fails to read, so the folder above must agree. */
  async #confirmMissingFolder(folder: string, signal: AbortSignal): Promise<void> {
    const parent = dirname(folder) === "." ? "" : dirname(folder);
    const above = folder === "" ? undefined : await this.#remote.list(parent, signal);
    if (!above) await this.#confirmStoreIsThere(signal);
    else if (above.folders.includes(basename(folder)))
      throw new Unavailable("busy", "rclone cannot list the folder, although the folder above has it");
  }

  /** A proxy whose server is down, or a server that has lost its disk, says "not found" of everything. */
  async #confirmStoreIsThere(signal: AbortSignal): Promise<void> {
    if (!this.#hasSeenFiles) return;
    if (!(await this.#remote.list("", signal)))
      throw new Unavailable("busy", "the store's own folder is no longer found");
  }
}

/** `start` is where the range that was asked for begins. */
function downloadOf(reply: IncomingMessage, start: number | undefined): Download | undefined {
  const [, first, total] = /^bytes (\d+)-.*\/(\d+)$/.exec(reply.headers["content-range"] ?? "") ?? [];
  if (start !== undefined && (start >= Number(total) || Number(first) !== start)) {
    reply.destroy();
    return start >= Number(total) ? { size: 0, blocks: [] } : undefined;
  }
  async function* blocks(): AsyncGenerator<Buffer> {
    try {
      yield* reply;
    } catch (error) {
      throw new Unavailable("disconnected", "the download through rclone broke off", error);
    }
  }
  return { size: Number(reply.headers["content-length"] ?? Infinity), blocks: blocks() };
}
