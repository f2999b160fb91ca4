/** A packet is four hex digits of length, which count themselves, and then its data. */
import { decodeText, encodeText, isText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { protocolError, serverError, TransientError } from "./errors.js";

export const FLUSH = Buffer.from("0000");
export const DELIMITER = Buffer.from("0001");

const LENGTH_SIZE = 4;
const LONGEST_PACKET = 65520;
const ERROR = Buffer.from("ERR ");

/** Encodes each line as one packet. */
export function encodeLines(lines: string[]): Buffer {
  const packets = lines.map((line) => {
    const length = LENGTH_SIZE + (isText(line) ? Buffer.byteLength(line) : encodeText(line).length) + 1;
    if (length > LONGEST_PACKET)
      throw new GitbaleError("LIMIT", `'${line.slice(0, 200)}…' is too long for Git's protocol`);
    return `${length.toString(16).padStart(LENGTH_SIZE, "0")}${line}\n`;
  });
  return encodeText(packets.join(""));
}

export function decodeLine(data: Buffer): string {
  return decodeText(data.at(-1) === 10 ? data.subarray(0, -1) : data);
}

/** Splits a server's byte stream into the packets of Git's pkt-line format. */
export class PacketReader {
  /** How many bytes of the stream have been read as packets so far. */
  position = 0;
  readonly #source: AsyncIterator<Buffer>;
  /** The bytes that have arrived but are not read yet: first `#buffer`, then `#rest`. */
  #buffer: Buffer = Buffer.alloc(0);
  #rest: Buffer = Buffer.alloc(0);

  constructor(source: AsyncIterable<Buffer>) {
    this.#source = source[Symbol.asyncIterator]();
  }

  /**
   * Returns the next packet's data, or undefined for a flush or delimiter. Throws if the server sent an `ERR` packet.
   */
  async next(): Promise<Buffer | undefined> {
    if (this.#buffer.length < LENGTH_SIZE) await this.#fill(LENGTH_SIZE);
    const digits = this.#buffer.toString("latin1", 0, LENGTH_SIZE);
    const length = /^[0-9a-f]{4}$/i.test(digits) ? Number.parseInt(digits, 16) : Infinity;
    if (length > LONGEST_PACKET || length === 2 || length === 3)
      throw protocolError("something that is not a packet", decodeText(this.#buffer.subarray(0, 1000)));
    const end = Math.max(length, LENGTH_SIZE);
    if (this.#buffer.length < end) await this.#fill(end);
    const data = this.#buffer.subarray(LENGTH_SIZE, end);
    this.#buffer = this.#buffer.subarray(end);
    this.position += end;
    if (data[0] === ERROR[0] && data.subarray(0, ERROR.length).equals(ERROR))
      throw serverError(decodeLine(data.subarray(ERROR.length)));
    return length < LENGTH_SIZE ? undefined : data;
  }

  async line(): Promise<string | undefined> {
    const data = await this.next();
    return data && decodeLine(data);
  }

  /** Reads until `#buffer` has `length` bytes. Bytes are copied only when a packet spans several chunks. */
  async #fill(length: number): Promise<void> {
    const pieces = this.#buffer.length > 0 ? [this.#buffer] : [];
    for (let size = this.#buffer.length; size < length; ) {
      const chunk = this.#rest.length > 0 ? this.#rest : await this.#nextChunk();
      const piece = pieces.length === 0 ? chunk : chunk.subarray(0, length - size);
      this.#rest = chunk.subarray(piece.length);
      pieces.push(piece);
      size += piece.length;
    }
    this.#buffer = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
  }

  async #nextChunk(): Promise<Buffer> {
    const { done, value } = await this.#source.next();
    if (done) throw new TransientError("the transfer was cut short");
    return value;
  }
}
