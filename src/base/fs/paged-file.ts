import { systemPath } from "../core/byte-text.js";
import { type FileSystem, readAt } from "./file-system.js";

const PAGE = 4096;

/**
 * A file's bytes, read page by page as `need` asks for them. The file stays open until all of it is read, so reading
 * still works if the file is deleted meanwhile.
 */
export class PagedFile {
  readonly bytes: Buffer;
  isWhole = false;
  readonly #fs: FileSystem;
  readonly #loaded: Uint8Array;
  readonly #onWhole: (bytes: Buffer) => void;
  #fd: number;
  /** How many more single pages to read before it is cheaper to read the whole file. */
  #readsLeft: number;

  /** `onWhole` is called once the whole file has been read, and may throw if its content is damaged. */
  constructor(fs: FileSystem, path: string, onWhole: (bytes: Buffer) => void) {
    this.#fs = fs;
    this.#onWhole = onWhole;
    this.#fd = fs.openSync(systemPath(path), "r");
    this.bytes = Buffer.allocUnsafeSlow(fs.fstatSync(this.#fd).size);
    this.#loaded = new Uint8Array(Math.ceil(this.bytes.length / PAGE));
    this.#readsLeft = this.#loaded.length / 4;
  }

  need(at: number, length: number): void {
    for (let page = Math.floor(at / PAGE); !this.isWhole && page * PAGE < at + length; page++) {
      if (this.#loaded[page] !== 0) continue;
      this.#loaded[page] = 1;
      if (--this.#readsLeft < 0) this.needAll();
      else this.#fill(page * PAGE, (page + 1) * PAGE);
    }
  }

  needAll(): void {
    if (this.isWhole) return;
    this.#fill(0, this.bytes.length);
    this.#onWhole(this.bytes);
    this.isWhole = true;
    this.close();
  }

  close(): void {
    if (this.#fd >= 0) this.#fs.closeSync(this.#fd);
    this.#fd = -1;
  }

  #fill(start: number, end: number): void {
    const range = this.bytes.subarray(start, end);
    range.fill(0, readAt(this.#fs, this.#fd, range, start));
  }
}
