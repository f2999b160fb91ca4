import { systemPath } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { KiB } from "../../base/core/limits.js";
import { type FileSystem, ifPresent, readAt } from "../../base/fs/file-system.js";
import { LONGEST_ENTRY_HEADER } from "./entry.js";

const PAGE_SIZE = 16 * KiB;
const PAGES_PER_SLAB = 64;
/** Cached pages overlap by the longest entry header, so that a header is never split between two pages. */
const PAGE_STRIDE = PAGE_SIZE + LONGEST_ENTRY_HEADER;

/** Thrown when a pack cannot be opened or reopened because it was deleted, most likely by `git gc`. */
export class PackVanished extends GitbaleError {
  readonly path: string;

  constructor(path: string) {
    super("CHANGED", `${path} was removed while it was being read; try again`);
    this.path = path;
  }
}

/** Reads any number of packs, with a limited number of open files and one shared, direct-mapped page cache. */
export class PackFiles {
  /** The result of `load`: the requested byte is `pages[start]`, and the following bytes are valid up to `end`. */
  pages: Buffer = Buffer.alloc(0);
  start = 0;
  end = 0;
  readonly #fs: FileSystem;
  readonly #mostOpen: number;
  readonly #paths: string[] = [];
  readonly #starts: number[] = [];
  /** Descriptors by file number, least recently used first. */
  readonly #open = new Map<number, number>();
  /** For each cache slot: which page of which file it holds, and how many bytes were read into it. */
  readonly #slotFile: Int32Array;
  readonly #slotPage: Float64Array;
  readonly #slotLength: Int32Array;

  /** Each slot's memory, which is a part of a larger buffer (a slab). It is assigned when the slot is first used. */
  readonly #slotSlab: (Buffer | undefined)[];
  readonly #slotStart: Int32Array;
  #slab: Buffer = this.pages;
  #slabUsed = 0;

  /** `slots` is the number of pages in the cache, and must be a power of two. */
  constructor(fs: FileSystem, slots = 2048, mostOpen = 20) {
    this.#fs = fs;
    this.#mostOpen = mostOpen;
    this.#slotSlab = new Array(slots).fill(undefined);
    this.#slotStart = new Int32Array(slots);
    this.#slotFile = new Int32Array(slots).fill(-1);
    this.#slotPage = new Float64Array(slots);
    this.#slotLength = new Int32Array(slots);
  }

  /**
   * Adds a pack, and returns its file number. `start` is the pack's offset in its file, such as after a bundle's
   * header. Positions in later calls are relative to `start`.
   */
  register(path: string, start: number): number {
    this.#starts.push(start);
    return this.#paths.push(path) - 1;
  }

  sizeOf(file: number): number {
    return this.#fs.fstatSync(this.#descriptor(file)).size - this.#starts[file];
  }

  /** Reads straight from the file, without the cache. */
  read(file: number, buffer: Uint8Array, position: number): number {
    return readAt(this.#fs, this.#descriptor(file), buffer, this.#starts[file] + position);
  }

  load(file: number, position: number): void {
    const page = Math.floor(position / PAGE_SIZE);
    // Each page maps to one slot. The odd factor puts the same page number of different files in different slots.
    const slot = (page + file * 389) & (this.#slotFile.length - 1);
    this.pages = this.#slotSlab[slot] ?? this.#allocateSlot(slot);
    const base = this.#slotStart[slot];
    if (this.#slotFile[slot] !== file || this.#slotPage[slot] !== page) {
      this.#slotFile[slot] = -1;
      this.#slotLength[slot] = this.read(
        file,
        this.pages.subarray(base, base + PAGE_STRIDE),
        page * PAGE_SIZE,
      );
      this.#slotFile[slot] = file;
      this.#slotPage[slot] = page;
    }
    this.start = base + (position - page * PAGE_SIZE);
    this.end = base + this.#slotLength[slot];
  }

  /** Closes one file, or all. A later read opens its file again. */
  close(path?: string): void {
    for (const file of [...this.#open.keys()]) if (!path || this.#paths[file] === path) this.#closeFile(file);
  }

  /** Gives a slot its memory, from the current slab or a new one. */
  #allocateSlot(slot: number): Buffer {
    if (this.#slabUsed === this.#slab.length) {
      // Slabs start small. Otherwise a run over many small repositories would spend its time on garbage collection.
      this.#slab = Buffer.allocUnsafeSlow(
        Math.min(PAGES_PER_SLAB * PAGE_STRIDE, 2 * (this.#slab.length || PAGE_STRIDE)),
      );
      this.#slabUsed = 0;
    }
    this.#slotSlab[slot] = this.#slab;
    this.#slotStart[slot] = this.#slabUsed;
    this.#slabUsed += PAGE_STRIDE;
    return this.#slab;
  }

  #descriptor(file: number): number {
    let fd = this.#open.get(file);
    if (fd === undefined) {
      if (this.#open.size === this.#mostOpen) this.#closeFile(this.#open.keys().next().value as number);
      fd = ifPresent(() => this.#fs.openSync(systemPath(this.#paths[file]), "r"));
      if (fd === undefined) throw new PackVanished(this.#paths[file]);
    } else if (this.#open.size === this.#mostOpen) {
      // Delete the descriptor and set it again below, which moves it to the end as the most recently used.
      this.#open.delete(file);
    }
    this.#open.set(file, fd);
    return fd;
  }

  #closeFile(file: number): void {
    const fd = this.#open.get(file) as number;
    this.#open.delete(file);
    this.#fs.closeSync(fd);
  }
}
