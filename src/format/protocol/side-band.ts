/** With a side band, the first byte of each packet says whether it is data, a message, or a fatal error. */
import { decodeText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { sized } from "../../base/core/format.js";
import { KiB, MiB } from "../../base/core/limits.js";
import { protocolError, serverError } from "./errors.js";
import type { PacketReader } from "./pkt-line.js";

const [DATA, MESSAGE, FATAL] = [1, 2, 3];
const MOST_CHATTER = 16 * MiB;
const KEPT_MESSAGES = 8 * KiB;

export function isOnBand(packet: Buffer): boolean {
  return packet[0] >= DATA && packet[0] <= FATAL;
}

/** Throws if a server has sent too many bytes of progress and other messages, which could otherwise go on forever. */
export function checkChatter(bytes: number): void {
  if (bytes > MOST_CHATTER)
    throw new GitbaleError("LIMIT", `the server has sent over ${sized(MOST_CHATTER)} of mere messages`);
}

/** Separates a server's data from its progress messages and errors, which arrive mixed in one stream of packets. */
export class SideBand {
  /** The most recent 8 KiB of the server's messages. */
  messages = "";
  readonly #reader: PacketReader;

  constructor(reader: PacketReader) {
    this.#reader = reader;
  }

  /** Yields the data packets up to the next flush. `first` is a packet that the caller has already read. */
  async *data(first?: Buffer): AsyncGenerator<Buffer> {
    let chatter = 0;
    for (let packet = first ?? (await this.#reader.next()); packet; packet = await this.#reader.next()) {
      if (packet[0] === DATA && packet.length > 1) {
        yield packet.subarray(1);
        continue;
      }
      if (packet.length > 0 && !isOnBand(packet))
        throw protocolError("a packet on no band", decodeText(packet));
      chatter += packet.length + 4;
      checkChatter(chatter);
      const text = decodeText(packet.subarray(1));
      if (packet[0] === FATAL) throw serverError(`${this.messages.slice(-200)}\n${text}`);
      if (packet[0] === MESSAGE) this.messages = (this.messages + text).slice(-KEPT_MESSAGES);
    }
  }
}
