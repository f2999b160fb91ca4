/** The packets of SFTP version 3 (draft-ietf-secsh-filexfer-02). Every reply is untrusted input. */
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";

export const VERSION = 3;

export const REQUEST = {
  init: 1,
  open: 3,
  close: 4,
  read: 5,
  write: 6,
  statHandle: 8,
  openFolder: 11,
  readFolder: 12,
  remove: 13,
  makeFolder: 14,
  stat: 17,
  rename: 18,
  extension: 200,
};

export const REPLY = {
  version: 2,
  status: 101,
  handle: 102,
  data: 103,
  names: 104,
  attributes: 105,
  extension: 201,
};

export const STATUS = { ok: 0, endOfFile: 1, missing: 2, denied: 3, failure: 4, unsupported: 8 };

const HAS = { size: 1, owner: 2, mode: 4, times: 8, more: 0x8000_0000 };

/** OpenSSH sends no packet above 256 KiB. The margin is for other servers. */
const LARGEST_PACKET = MiB;

/** A packet without its length. `id` pairs a reply with its request. In the first two packets it is the version. */
export interface Packet {
  type: number;
  id: number;
  body: Uint8Array;
}

/** A number takes four bytes and a bigint eight. Text and bytes are sent after their length. */
export type Field = number | bigint | string | Uint8Array;

/** What a server has said about a file. It may leave out anything. */
export interface Attributes {
  size?: number;
  mode?: number;
  /** In whole seconds. */
  modified?: number;
}

export function invalidReply(problem: string): GitbaleError {
  return new GitbaleError("IO", `the server's reply is not valid SFTP: ${problem}`);
}

export function encodeFields(fields: Field[]): Buffer {
  const parts = fields.map((field) => (typeof field === "string" ? encodeText(field) : field));
  const sizes = parts.map((part) =>
    typeof part === "object" ? 4 + part.length : typeof part === "bigint" ? 8 : 4,
  );
  const body = Buffer.allocUnsafe(sizes.reduce((total, size) => total + size, 0));
  let position = 0;
  for (const [i, part] of parts.entries()) {
    if (typeof part === "number") body.writeUInt32BE(part, position);
    else if (typeof part === "bigint") body.writeBigUInt64BE(part, position);
    else body.set(part, body.writeUInt32BE(part.length, position));
    position += sizes[i];
  }
  return body;
}

/** The attributes that give a new file or folder its mode. */
export function modeFields(mode: number | undefined): Field[] {
  return mode === undefined ? [0] : [HAS.mode, mode];
}

/** The bytes that go before a packet's body. */
export function headerOf({ type, id, body }: Packet): Buffer {
  const header = Buffer.allocUnsafe(9);
  header.writeUInt32BE(5 + body.length);
  header[4] = type;
  header.writeUInt32BE(id, 5);
  return header;
}

/** Cuts a server's output into packets. */
export class PacketSplitter {
  #blocks: Buffer[] = [];
  #size = 0;
  #needed = 4;

  *split(block: Buffer): Generator<Packet> {
    this.#blocks.push(block);
    this.#size += block.length;
    while (this.#size >= this.#needed) {
      const bytes = this.#blocks.length === 1 ? this.#blocks[0] : Buffer.concat(this.#blocks);
      const end = 4 + bytes.readUInt32BE();
      if (end < 9 || end > LARGEST_PACKET) throw invalidReply(`a packet claims to have ${end} bytes`);
      const isWhole = bytes.length >= end;
      const rest = isWhole ? bytes.subarray(end) : bytes;
      [this.#blocks, this.#size, this.#needed] = [
        rest.length > 0 ? [rest] : [],
        rest.length,
        isWhole ? 4 : end,
      ];
      if (isWhole) yield { type: bytes[4], id: bytes.readUInt32BE(5), body: bytes.subarray(9, end) };
    }
  }
}

/** Reads the fields of a packet's body in order. */
export class FieldReader {
  readonly #body: Buffer;
  #position = 0;

  constructor(body: Uint8Array) {
    this.#body = Buffer.from(body.buffer, body.byteOffset, body.length);
  }

  get isAtEnd(): boolean {
    return this.#position === this.#body.length;
  }

  uint32(): number {
    return this.#take(4).readUInt32BE();
  }

  /** A value above 2 ** 53 is rounded. */
  uint64(): number {
    return Number(this.#take(8).readBigUInt64BE());
  }

  bytes(): Buffer {
    return this.#take(this.uint32());
  }

  text(): string {
    return decodeText(this.bytes());
  }

  attributes(): Attributes {
    const flags = this.uint32();
    const size = flags & HAS.size ? this.uint64() : undefined;
    if (size !== undefined && !Number.isSafeInteger(size)) throw invalidReply("a file is impossibly large");
    if (flags & HAS.owner) this.#take(8);
    const mode = flags & HAS.mode ? this.uint32() : undefined;
    // The time of the last access comes first.
    const modified = flags & HAS.times ? this.#take(8).readUInt32BE(4) : undefined;
    for (let left = flags & HAS.more ? 2 * this.uint32() : 0; left > 0; left--) this.bytes();
    return { size, mode, modified };
  }

  #take(length: number): Buffer {
    if (length > this.#body.length - this.#position) throw invalidReply("a packet is cut short");
    this.#position += length;
    return this.#body.subarray(this.#position - length, this.#position);
  }
}
