/** A loose object is one zlib stream of `<type> <size>\0<data>`, in a file named by its id. */
import { sep } from "node:path";
import { type HashAlgorithm, isHexId } from "../../base/bytes/hash.js";
import { Inflater, inflateBlocks, ofSize, wrongSize } from "../../base/bytes/inflate.js";
import { damaged } from "../../base/core/errors.js";
import { KiB, LARGE_OBJECT } from "../../base/core/limits.js";
import { type FileSystem, listFolder, readAt, readBlocks, withFile } from "../../base/fs/file-system.js";
import type { Content } from "../../format/object/content.js";
import { checkId, HEADROOM, hashInPlace } from "../../format/object/id.js";
import { type ObjectInfo, type ObjectStream, typeNamed } from "../../format/object/types.js";

const LONGEST_HEADER = 32;
/** How many compressed bytes to read to get an object's header, which may follow deflate's Huffman tables. */
const ENOUGH_FOR_HEADER = KiB;

/** Finds and reads the loose objects of a repository and its alternates. */
export class LooseObjects {
  /** Whether the file that `load` read last had extra bytes after the object. Git refuses such a file. */
  hadGarbageAtEnd = false;
  readonly #fs: FileSystem;
  readonly #hash: HashAlgorithm;
  readonly #folders: string[];
  /** Cached folder listings. Maps an id's first two digits, and then its other digits, to the object's folder. */
  readonly #listings = new Map<string, Map<string, string>>();
  readonly #leftOut = new Set<string>();
  readonly #start = Buffer.alloc(LONGEST_HEADER);
  readonly #id: Buffer;
  #file = Buffer.allocUnsafeSlow(64 * KiB);
  #inflater: Inflater | undefined;

  constructor(fs: FileSystem, hash: HashAlgorithm, folders: string[]) {
    this.#fs = fs;
    this.#hash = hash;
    this.#folders = folders;
    this.#id = Buffer.alloc(hash.length);
  }

  /** Drops the cached folder listings, so that the next lookup sees new and removed files. */
  refresh(): void {
    this.#listings.clear();
  }

  /** Ignores an object's damaged file from now on. Later lookups may then find a copy in an alternate. */
  leaveOut(hex: string): void {
    this.#leftOut.add(this.pathOf(hex) as string);
    if (this.#folders.length > 1) this.#listings.delete(hex.slice(0, 2));
    else this.#listing(hex.slice(0, 2)).delete(hex.slice(2));
  }

  pathOf(hex: string): string | undefined {
    const folder = this.#listing(hex.slice(0, 2)).get(hex.slice(2));
    return folder && `${folder}${sep}${hex.slice(2)}`;
  }

  /** Returns the ids that begin with the two hex `digits`. With `own`, objects in alternates are left out. */
  idsIn(digits: string, own = false): string[] {
    const ownFolder = `${this.#folders[0]}${sep}${digits}`;
    const listing = [...this.#listing(digits)].filter(([, folder]) => !own || folder === ownFolder);
    return listing.map(([rest]) => digits + rest).filter((hex) => isHexId(hex, this.#hash));
  }

  allIds(own = false): string[] {
    return Array.from({ length: 256 }, (_, byte) =>
      this.idsIn(byte.toString(16).padStart(2, "0"), own),
    ).flat();
  }

  info(path: string): ObjectInfo & { headerLength: number } {
    const length = withFile(this.#fs, path, "r", (fd) =>
      readAt(this.#fs, fd, this.#file.subarray(0, ENOUGH_FOR_HEADER), 0),
    );
    this.#begin(length);
    return this.#parseHeader();
  }

  /** Reads an object into `out` and checks its hash. Returns false if the object is too large and needs `stream`. */
  load(path: string, id: Uint8Array, out: Content): boolean {
    this.hadGarbageAtEnd = false;
    const length = this.#readFile(path);
    if (length === undefined) return false;
    // Offer one byte more than the file has. If the inflater consumes that byte, the file is truncated.
    let ended = this.#begin(length + 1);
    const { type, size, headerLength } = this.#parseHeader();
    if (size > LARGE_OBJECT) return false;
    const inflater = this.#inflater as Inflater;
    let { consumed } = inflater;
    let produced = inflater.produced - headerLength;
    if (produced > size) throw wrongSize();
    out.type = type;
    out.reserve(size);
    this.#start.copy(out.buffer, HEADROOM, headerLength, inflater.produced);
    if (!ended) {
      ended = inflater.step(
        this.#file,
        consumed,
        length + 1,
        out.buffer,
        HEADROOM + produced,
        HEADROOM + size + 1,
      );
      consumed += inflater.consumed;
      produced += inflater.produced;
    }
    if (consumed > length) throw damaged("it is cut short");
    if (!ended || produced !== size) throw wrongSize();
    hashInPlace(this.#hash, type, out.buffer, size, this.#id, 0);
    checkId(this.#id, id);
    this.hadGarbageAtEnd = consumed < length;
    return true;
  }

  /** The object's data, not yet checked against its id. */
  stream(path: string): ObjectStream {
    const { type, size, headerLength } = this.info(path);
    return { type, size, blocks: ofSize(this.#blocksAfter(path, headerLength), size) };
  }

  *#blocksAfter(path: string, headerLength: number): Generator<Buffer> {
    const fs = this.#fs;
    function* fileAndOneMore(): Generator<Buffer> {
      yield* readBlocks(fs, path);
      yield Buffer.alloc(1);
    }
    let skip = headerLength;
    for (const block of inflateBlocks(fileAndOneMore())) {
      yield block.subarray(skip);
      skip = Math.max(0, skip - block.length);
    }
  }

  #readFile(path: string): number | undefined {
    return withFile(this.#fs, path, "r", (fd) => {
      const length = readAt(this.#fs, fd, this.#file, 0);
      if (length < this.#file.length) return length;
      const { size } = this.#fs.fstatSync(fd);
      if (size > LARGE_OBJECT) return undefined;
      this.#file = Buffer.allocUnsafeSlow(Math.ceil(size * 1.25));
      return readAt(this.#fs, fd, this.#file.subarray(0, size), 0);
    });
  }

  #begin(length: number): boolean {
    if (length <= 1) throw damaged("it is empty");
    this.#inflater ??= new Inflater();
    this.#inflater.reset();
    return this.#inflater.step(this.#file, 0, length, this.#start, 0, LONGEST_HEADER);
  }

  #parseHeader(): ObjectInfo & { headerLength: number } {
    const text = this.#start.toString("latin1", 0, this.#inflater?.produced);
    const [header = "", name, digits] = text.includes("\0")
      ? (/^([a-z]+) (0|[1-9]\d{0,14})\0/.exec(text) ?? [])
      : [];
    const type = typeNamed(name);
    if (type === 0) throw damaged("it has no object header");
    return { type, size: Number(digits), headerLength: header.length };
  }

  #listing(digits: string): Map<string, string> {
    let listing = this.#listings.get(digits);
    if (!listing) {
      listing = new Map();
      for (const folder of this.#folders.toReversed()) {
        const path = `${folder}${sep}${digits}`;
        for (const name of listFolder(this.#fs, path))
          if (this.#leftOut.size === 0 || !this.#leftOut.has(`${path}${sep}${name}`)) listing.set(name, path);
      }
      this.#listings.set(digits, listing);
    }
    return listing;
  }
}
