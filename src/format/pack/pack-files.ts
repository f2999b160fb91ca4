import { systemPath } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { KiB } from "../../base/core/limits.js";
import { type FileSystem, ifPresent, readAt } from "../../base/fs/file-system.js";
import { LONGEST_ENTRY_HEADER } from "./entry.js";

const PAGE_SIZE = 16 * KiB;
const PAGES_A_SLAB = 64;
/** Pages overlap, so that an entry's header always lies in one. */
const PAGE_STRIDE = PAGE_SIZE + LONGEST_ENTRY_HEADER;

/** Thrown when a pack that we had to close was deleted meanwhile, most likely by `git gc`. */
export class PackVanished extends GitbaleError {
  readonly path: string;

  constructor(path: string) {
    super("CHANGED", `${path} was removed while it was being read; try again`);
    this.path = path;
  }
}

/** Reads any number of packs through a few descriptors and one direct-mapped page cache. */
export class PackFiles {
  /** After `load`: the wanted byte is `pages[start]`, and the file's bytes go on up to `end`. */
  pages: Buffer = Buffer.alloc(0);
  start = 0;
  end = 0;
  readonly #fs: FileSystem;
  readonly #mostOpen: number;
  readonly #paths: string[] = [];
  readonly #starts: number[] = [];
  /** Descriptors by file number, least recently used first. */
  readonly #open = new Map<number, number>();
  /** For each slot: which page of which file it holds, and how many bytes that has. */
  readonly #slotFile: Int32Array;
  readonly #slotPage: Float64Array;
  readonly #slotLength: Int32Array;

  /** A slot gets its memory, a part of a slab, when it is first used. */
  readonly #slotSlab: (Buffer | undefined)[];
  readonly #slotStart: Int32Array;
  #slab: Buffer = this.pages;
  #slabUsed = 0;

  /** `slots` is a power of two. */
  constructor(fs: FileSystem, slots = 2048, mostOpen = 20) {
    this.#fs = fs;
    this.#mostOpen = mostOpen;
    this.#slotSlab = new Array(slots).fill(undefined);
    this.#slotStart = new Int32Array(slots);
    this.#slotFile = new Int32Array(slots).fill(-1);
    this.#slotPage = new Float64Array(slots);
    this.#slotLength = new Int32Array(slots);
  }

  /** `start` is where the pack begins in its file, as after a bundle's header. Positions count from there. */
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
    // A page has one possible slot. The odd factor keeps the same pages of different files apart.
    const slot = (page + file * 389) & (this.#slotFile.length - 1);
    this.pages = this.#slotSlab[slot] ?? this.#furnish(slot);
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
  #furnish(slot: number): Buffer {
    if (this.#slabUsed === this.#slab.length) {
      // They start small, as a run over many small repositories would spend its time collecting them.
      this.#slab = Buffer.allocUnsafeSlow(
        Math.min(PAGES_A_SLAB * PAGE_STRIDE, 2 * (this.#slab.length || PAGE_STRIDE)),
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
      // Setting it again moves it to the end, as the most recently used.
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
