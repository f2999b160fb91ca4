/** A store in a folder on a server that speaks SFTP. It has the same files as a store on this machine. */
import { basename, dirname } from "node:path/posix";
import { GitbaleError } from "../../base/core/errors.js";
import type { PendingFile } from "../../base/durable/durable.js";
import { markIn } from "../../base/durable/owner-mark.js";
import { isTemporaryInStore } from "../../base/durable/temporary-names.js";
import { unlessAborted } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";
import { type Handle, isRefusal, OPEN, SftpClient, unlessRefused } from "../../network/sftp/client.js";
import { loginTo } from "../../network/sftp/login.js";
import { STATUS } from "../../network/sftp/packets.js";
import { ConnectionLost, type Login } from "../../network/sftp/session.js";
import { readRange } from "../../network/sftp/transfers.js";
import type { Download, PutDetails, RemoteBackend, Send } from "../backends/remote-store.js";
import { longestOutageMs, Retries, Unavailable } from "../backends/retries.js";
import { type ByteRange, type FileStatus, type Listing, LOCKS, type StoredFile } from "../backends/store.js";
import { parseSftpAddress, type SftpAddress } from "./sftp-address.js";
import { isFolder, listFolder, SftpFolders, statusOfFile, syncFolder } from "./sftp-folders.js";
import { SftpUpload } from "./sftp-upload.js";

const USUAL_REQUESTS_AT_ONCE = 256;
/** Whether a run on another machine has ended cannot be known, so its temporary files stay for this long. */
const LEFTOVER_AGE_MS = 86_400_000;
/** How often in a row a part of an upload is begun again, if each try has run for long before it was cut. */
const MOST_RESTARTS = 3;

/** What all stores on one login share within a thread. */
interface Server {
  login: Login;
  retries: Retries;
  outageMs: number;
  /** The folders that have been searched for the temporary files of killed runs. */
  searched: Set<string>;
}

const servers = new WeakMap<Login, Server>();

function requestsAtOnce(job: Job): number {
  const text = job.setting("GITBALE_SFTP_REQUESTS") || String(USUAL_REQUESTS_AT_ONCE);
  if (!/^[1-9]\d{0,5}$/.test(text))
    throw new GitbaleError("USAGE", "GITBALE_SFTP_REQUESTS must be a whole number, 1 or more");
  return Number(text);
}

export async function openSftp(job: Job, url: string): Promise<RemoteBackend> {
  const address = parseSftpAddress(url);
  const outageMs = longestOutageMs(job, "GITBALE_SFTP_PATIENCE");
  const requests = requestsAtOnce(job);
  const login = await loginTo(job, address, { requests, silenceMs: outageMs / 3 });
  const server = servers.get(login) ?? {
    login,
    retries: new Retries(outageMs),
    outageMs,
    searched: new Set(),
  };
  servers.set(login, server);
  return new SftpBackend(job, url, address, server);
}

class SftpBackend implements RemoteBackend {
  readonly mostKeysToRemove = 256;
  readonly retries: Retries;
  readonly place: string;
  readonly #job: Job;
  readonly #url: string;
  readonly #root: string;
  readonly #server: Server;
  readonly #folders: SftpFolders;
  /** The folders from which a listing removes the temporary files of killed runs. */
  readonly #recovering = new Set<string>();
  #search: Promise<unknown> | undefined;

  constructor(job: Job, url: string, { root, place }: SftpAddress, server: Server) {
    this.retries = server.retries;
    this.place = place;
    this.#job = job;
    this.#url = root === "/" ? url : url.replace(/\/+$/, "");
    this.#root = root;
    this.#server = server;
    this.#folders = new SftpFolders((path) => {
      if (path !== dirname(root)) return;
      const message = `a new store is begun at ${this.#url}, where not even ${path} was. If that is on a disk of its own, is it mounted?`;
      job.findings.add("store-vanished", this.#url, message);
    });
  }

  describe(key?: string): string {
    return key ? `${this.#url}${/[:/]$/.test(this.#url) ? "" : "/"}${key}` : this.#url;
  }

  list(folder: string, _cursor: string | undefined, signal: AbortSignal): Promise<Listing> {
    return this.#use(folder, "list", signal, async (client) => {
      const { files, folders } = await listFolder(client, this.#pathOf(folder));
      const leftovers = new Set(this.#recovering.has(folder) ? files.filter(isLeftover) : []);
      await Promise.all(
        Array.from(leftovers, ({ name }) => unlessRefused(client.remove(`${this.#pathOf(folder)}/${name}`))),
      );
      return { files: files.filter((file) => !leftovers.has(file)), folders };
    });
  }

  stat(key: string, signal: AbortSignal): Promise<FileStatus | undefined> {
    return this.#use(key, "read", signal, async (client) =>
      statusOfFile(await client.stat(this.#pathOf(key))),
    );
  }

  async read(key: string, { start, end }: Required<ByteRange>, signal: AbortSignal): Promise<Download> {
    const download = await this.#use(key, "read", signal, async (client) => {
      const path = this.#pathOf(key);
      const handle = await client.open(path, OPEN.read).catch(async (error) => {
        // Some servers refuse to open a folder, which counts as a missing file.
        if (
          isRefusal(error, STATUS.missing) ||
          (isRefusal(error, STATUS.failure) && isFolder(await client.stat(path)))
        )
          return undefined;
        throw error;
      });
      if (!handle) return undefined;
      // The first bytes are asked for along with the size, so a small file takes two round trips in all.
      const firstRead = client.read(handle, start, Math.min(end - start, client.features.readSize));
      firstRead.catch(() => {});
      try {
        const status = statusOfFile(await client.statHandle(handle));
        if (!status) return void client.release(handle);
        const last = Math.max(start, Math.min(end, status.size));
        return {
          size: last - start,
          blocks: this.#blocks(key, client, handle, await firstRead, start, last),
        };
      } catch (error) {
        client.release(handle);
        throw error;
      }
    });
    if (!download) throw new GitbaleError("NOT_FOUND", `${this.describe(key)} is missing`);
    return download;
  }

  async put(key: string, file: PendingFile, send: Send, cleanUp: Send, details: PutDetails): Promise<void> {
    const partMs = this.#server.outageMs / 6;
    const upload = new SftpUpload({
      fs: this.#job.fs,
      file,
      folders: this.#folders,
      path: this.#pathOf(key),
      stagingFolder: this.#pathOf(details.stagingFolder),
      isDurable: details.durability !== "never",
      partMs,
    });
    let restarts = 0;
    let isCutOff = false;
    const step = async (signal: AbortSignal): Promise<boolean> => {
      const begun = performance.now();
      isCutOff = false;
      try {
        return await this.#use(key, "write", signal, (client) => upload.step(client));
      } catch (error) {
        if (!(error instanceof Unavailable)) throw error;
        isCutOff = true;
        // The time for retries counts from the start of a request, so a long upload would be given up at its first cut.
        const isLong = error.symptom === "disconnected" && performance.now() - begun > 2 * partMs;
        if (isLong && restarts++ < MOST_RESTARTS) return false;
        throw error;
      }
    };
    try {
      while (!(await send(step))) if (!isCutOff) restarts = 0;
    } catch (error) {
      // If the server is out of reach, the temporary file is left to a later run.
      if (upload.hasBegun && !isCutOff)
        await cleanUp((signal) => this.#use(key, "remove", signal, (client) => upload.undo(client))).catch(
          () => {},
        );
      throw error;
    } finally {
      upload.end();
    }
  }

  async remove(keys: string[], signal: AbortSignal): Promise<void> {
    // A run ends by removing its lock, and the search should be over by then.
    await unlessAborted(this.#search, signal);
    await Promise.all(
      keys.map((key) => this.#use(key, "remove", signal, (client) => client.remove(this.#pathOf(key)))),
    );
    const folders = [...new Set(keys.map(dirname))].filter((folder) => basename(folder) !== LOCKS);
    await Promise.all(
      folders.map((folder) =>
        this.#use(folder, "read", signal, (client) => syncFolder(client, this.#pathOf(folder))),
      ),
    );
  }

  /**
   * Whoever writes to a repository lists its folders anyway, so they cost no request here. The folders at the top of the
   * store are searched once in a run, and not for each repository.
   */
  recover(folders: string[]): void {
    for (const folder of ["", ...folders]) this.#recovering.add(folder);
    const { searched } = this.#server;
    const due = ["", ...folders].filter(
      (folder) => !folder.includes("/") && !searched.has(this.#pathOf(folder)),
    );
    for (const folder of due) searched.add(this.#pathOf(folder));
    this.#search = Promise.allSettled([
      this.#search,
      ...due.map((folder) => this.list(folder, undefined, this.#job.signal)),
    ]);
  }

  async *#blocks(
    key: string,
    client: SftpClient,
    handle: Handle,
    first: Buffer,
    start: number,
    end: number,
  ): AsyncGenerator<Buffer> {
    try {
      if (first.length > 0) yield first;
      yield* readRange(client, handle, start + first.length, end);
    } catch (error) {
      throw this.#explain(error, key, "read");
    } finally {
      client.release(handle);
    }
  }

  #pathOf(key: string): string {
    return key ? `${this.#root.replace(/\/$/, "")}/${key}` : this.#root;
  }

  /** Runs `requests` in the current session. `action` says what they do to the file `key`, for the message of a refusal. */
  async #use<T>(
    key: string,
    action: string,
    signal: AbortSignal,
    requests: (client: SftpClient) => Promise<T>,
  ): Promise<T> {
    const session = await unlessAborted(this.#server.login.session(), signal).catch((error) => {
      throw this.#explain(error, "", action);
    });
    return requests(new SftpClient(session, signal)).catch((error) => {
      throw this.#explain(error, key, action);
    });
  }

  #explain(error: unknown, key: string, action: string): unknown {
    if (error instanceof ConnectionLost)
      return new Unavailable(error.isSilent ? "silent" : "disconnected", error.message);
    if (!(error instanceof GitbaleError) || error instanceof Unavailable || error.code === "ABORTED")
      return error;
    const problem = isRefusal(error, STATUS.denied)
      ? `the account may not ${action} this on the server (${error.message})`
      : isRefusal(error)
        ? `the server could not ${action} this (${error.message})${action === "write" ? "; is its disk full or read-only?" : ""}`
        : error.message;
    return new GitbaleError(error.code, `${this.describe(key)}: ${problem}`, { cause: error.cause });
  }
}

function isLeftover({ name, modified }: StoredFile): boolean {
  return isTemporaryInStore(name) && !(markIn(name)?.isAlive() ?? Date.now() - modified < LEFTOVER_AGE_MS);
}
