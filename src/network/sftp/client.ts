import { GitbaleError } from "../../base/core/errors.js";
import { unlessAborted } from "../../base/jobs/abortable.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import {
  type Attributes,
  encodeFields,
  type Field,
  FieldReader,
  invalidReply,
  modeFields,
  REPLY,
  REQUEST,
  STATUS,
} from "./packets.js";
import type { Features, Session } from "./session.js";

export const OPEN = { read: 1, write: 2, create: 8 };

const FSYNC = "fsync@openssh.com";
const POSIX_RENAME = "posix-rename@openssh.com";
const LONGEST_HANDLE = 256;

export type Handle = Uint8Array;

export interface FolderEntry extends Attributes {
  name: string;
}

/** The server has answered a request with an error. */
export class Refusal extends GitbaleError {
  /** One of `STATUS`, or a code that gitbale does not tell apart. */
  readonly status: number;

  constructor(status: number, text: string) {
    super("IO", quoteServer(text) || `error ${status}`);
    this.status = status;
  }
}

/** Whether the server has refused a request, with one of these `statuses` if any are given. */
export function isRefusal(error: unknown, ...statuses: number[]): error is Refusal {
  return error instanceof Refusal && (statuses.length === 0 || statuses.includes(error.status));
}

/** Gives `undefined` if the server refuses `request`, with one of these `statuses` if any are given. */
export function unlessRefused<T>(request: Promise<T>, ...statuses: number[]): Promise<T | undefined> {
  return request.catch((error) => {
    if (isRefusal(error, ...statuses)) return undefined;
    throw error;
  });
}

/** The requests of SFTP in one session. Each method sends its request at once, so a caller may have many under way. */
export class SftpClient {
  readonly features: Features;
  readonly #session: Session;
  readonly #signal: AbortSignal;

  /** Once `signal` aborts, no request is sent or waited for, except that files are still closed. */
  constructor(session: Session, signal: AbortSignal) {
    this.features = session.features;
    this.#session = session;
    this.#signal = signal;
  }

  /** Whether the server says that it can sync a file to its disk. */
  get offersSync(): boolean {
    return this.features.extensions.includes(FSYNC);
  }

  /** `flags` is a sum of `OPEN`, and `mode` is for a new file. */
  open(path: string, flags: number, mode?: number): Promise<Handle> {
    return this.#askForHandle(REQUEST.open, path, flags, ...modeFields(mode));
  }

  openFolder(path: string): Promise<Handle> {
    return this.#askForHandle(REQUEST.openFolder, path);
  }

  /** Closes a file that was written. Some servers report only now that a write has failed. */
  async close(handle: Handle): Promise<void> {
    await this.#ask(REPLY.status, REQUEST.close, handle);
  }

  /** Closes a handle without waiting for the reply, which saves a round trip. */
  release(handle: Handle): void {
    this.#session.request(REQUEST.close, encodeFields([handle])).catch(() => {});
  }

  /** Gives at most `length` bytes, and none only at the file's end. */
  async read(handle: Handle, position: number, length: number): Promise<Buffer> {
    const request = this.#ask(REPLY.data, REQUEST.read, handle, BigInt(position), length);
    const bytes = (await unlessRefused(request, STATUS.endOfFile))?.bytes() ?? Buffer.alloc(0);
    if (bytes.length > length) throw invalidReply("it has more bytes than were asked for");
    return bytes;
  }

  async write(handle: Handle, position: number, bytes: Uint8Array): Promise<void> {
    await this.#ask(REPLY.status, REQUEST.write, handle, BigInt(position), bytes);
  }

  /** Syncs an open file to the server's disk. Returns false if the server cannot. */
  sync(handle: Handle): Promise<boolean> {
    return this.#tryExtension(FSYNC, handle);
  }

  /** The next entries of an open folder, or `undefined` after the last. */
  async readFolder(handle: Handle): Promise<FolderEntry[] | undefined> {
    const fields = await unlessRefused(this.#ask(REPLY.names, REQUEST.readFolder, handle), STATUS.endOfFile);
    if (!fields) return undefined;
    const entries: FolderEntry[] = [];
    for (let left = fields.uint32(); left > 0; left--) {
      // The second field is a line as `ls -l` prints it.
      const [name] = [fields.text(), fields.bytes()];
      if (!/^[^/\0]+$/.test(name)) throw invalidReply(`a folder lists the name '${quoteServer(name)}'`);
      entries.push({ name, ...fields.attributes() });
    }
    // OpenSSH's own client also takes an empty reply for the end.
    return entries.length > 0 ? entries : undefined;
  }

  /** Follows symbolic links. Returns `undefined` if there is nothing at `path`. */
  async stat(path: string): Promise<Attributes | undefined> {
    return (
      await unlessRefused(this.#ask(REPLY.attributes, REQUEST.stat, path), STATUS.missing)
    )?.attributes();
  }

  async statHandle(handle: Handle): Promise<Attributes> {
    return (await this.#ask(REPLY.attributes, REQUEST.statHandle, handle)).attributes();
  }

  async makeFolder(path: string, mode: number): Promise<void> {
    await this.#ask(REPLY.status, REQUEST.makeFolder, path, ...modeFields(mode));
  }

  /** A file that does not exist is no error. */
  async remove(path: string): Promise<void> {
    await unlessRefused(this.#ask(REPLY.status, REQUEST.remove, path), STATUS.missing);
  }

  /** Fails if `to` exists. */
  async rename(from: string, to: string): Promise<void> {
    await this.#ask(REPLY.status, REQUEST.rename, from, to);
  }

  /** Renames a file and replaces any file at `to`, in one step. Returns false if the server cannot. */
  renameOver(from: string, to: string): Promise<boolean> {
    return this.#tryExtension(POSIX_RENAME, from, to);
  }

  async #tryExtension(name: string, ...fields: Field[]): Promise<boolean> {
    if (!this.features.extensions.includes(name)) return false;
    // Older releases of OpenSSH announce even the extensions that their settings forbid.
    const request = this.#ask(REPLY.status, REQUEST.extension, name, ...fields);
    return (await unlessRefused(request, STATUS.unsupported, STATUS.denied)) !== undefined;
  }

  async #askForHandle(type: number, ...fields: Field[]): Promise<Handle> {
    const handle = (await this.#ask(REPLY.handle, type, ...fields)).bytes();
    if (handle.length > LONGEST_HANDLE) throw invalidReply("a file's handle is too long");
    return handle;
  }

  async #ask(expected: number, type: number, ...fields: Field[]): Promise<FieldReader> {
    this.#signal.throwIfAborted();
    const reply = await unlessAborted(this.#session.request(type, encodeFields(fields)), this.#signal);
    const reader = new FieldReader(reply.body);
    const status = reply.type === REPLY.status ? reader.uint32() : STATUS.ok;
    if (status !== STATUS.ok) throw new Refusal(status, reader.isAtEnd ? "" : reader.text());
    if (reply.type !== expected)
      throw invalidReply(`a request of type ${type} got a reply of type ${reply.type}`);
    return reader;
  }
}
