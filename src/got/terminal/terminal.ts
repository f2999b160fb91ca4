import { isatty } from "node:tty";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { hasCode } from "../../base/core/errors.js";
import { printable } from "../../base/core/format.js";
import { KiB } from "../../base/core/limits.js";
import { sleepFor } from "../../base/core/work.js";
import { nodeFs } from "../../base/fs/file-system.js";

const OUTPUT_CHUNK = 32 * KiB;

/** Standard input and output, read and written synchronously. */
export class Terminal {
  readonly #isWatched = isatty(1);
  #pending = "";

  print(...lines: string[]): void {
    for (const line of lines) this.write(`${line}\n`);
  }

  write(text: string): void {
    this.#pending += this.#isWatched ? printable(text) : text;
    if (this.#isWatched || this.#pending.length > OUTPUT_CHUNK) this.flush();
  }

  /** Writes bytes, such as a file's content, without escaping them. */
  writeBytes(bytes: Uint8Array): void {
    this.flush();
    send(1, bytes);
  }

  flush(): void {
    const text = this.#pending;
    this.#pending = "";
    send(1, encodeText(text));
  }

  warn(message: string): void {
    this.flush();
    send(2, Buffer.from(`gitbale: ${printable(message)}\n`));
  }

  /** Reads a line from standard input. Returns undefined at the end of the input. */
  readLine(): string | undefined {
    this.flush();
    const bytes: number[] = [];
    const byte = Buffer.alloc(1);
    while (receive(byte) > 0) {
      if (byte[0] === 10) return decodeText(Buffer.from(bytes));
      bytes.push(byte[0]);
    }
    return bytes.length > 0 ? decodeText(Buffer.from(bytes)) : undefined;
  }

  readAll(): Buffer {
    const blocks: Buffer[] = [];
    const block = Buffer.alloc(OUTPUT_CHUNK);
    for (let length = receive(block); length > 0; length = receive(block))
      blocks.push(Buffer.from(block.subarray(0, length)));
    return Buffer.concat(blocks);
  }
}

function send(fd: number, bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length; )
    at += onceReady(() => nodeFs.writeSync(fd, bytes, at, bytes.length - at));
}

function receive(buffer: Buffer): number {
  return onceReady(() => nodeFs.readSync(0, buffer, 0, buffer.length, null));
}

/** Retries a read or write on EAGAIN. Another process that shares the descriptor may have made it non-blocking. */
function onceReady(transfer: () => number): number {
  for (;;) {
    try {
      return transfer();
    } catch (error) {
      if (hasCode(error, "EOF")) return 0;
      if (!hasCode(error, "EAGAIN")) throw error;
      sleepFor(5);
    }
  }
}
