import { compareBytes } from "../../base/bytes/bytes.js";
import { type HashAlgorithm, hexAt } from "../../base/bytes/hash.js";
import { GitbaleError, hasCode, listed, locateDamage } from "../../base/core/errors.js";
import type { Scratch } from "../../base/durable/scratch.js";
import { type FileSystem, ifPresent } from "../../base/fs/file-system.js";
import { Content, hashContent } from "../../format/object/content.js";
import { checkedBlocks, checkId, objectId } from "../../format/object/id.js";
import { parseTag } from "../../format/object/tag.js";
import { type GitObject, type ObjectStream, TAG, TREE } from "../../format/object/types.js";
import { Expander } from "../../format/pack/expander.js";
import type { Pack } from "../../format/pack/pack.js";
import type { PackFiles } from "../../format/pack/pack-files.js";
import { LooseObjects } from "./loose-objects.js";
import { PackList } from "./pack-list.js";
import { PackedObjects } from "./packed-objects.js";

/** Results of `locate`: `UNPACKED` for an object that exists but is in no pack, and `ABSENT` for a missing object. */
export const UNPACKED = -1;
export const ABSENT = -2;

/** The DAMAGED error for objects that a repository should have and does not. */
export class MissingObjects extends GitbaleError {}

/** One way to read an object (its type, size or content), with a function for each place where it can be stored. */
interface Reading<T> {
  packed(pack: Pack, offset: number): T;
  loose(path: string, id: Uint8Array): T;
  emptyTree(): T;
}

/**
 * Reads a repository's objects, including those in its alternates. Git may repack at any time, so a read that finds
 * nothing lists the folders again and retries before it returns `undefined`.
 */
export class ObjectStore {
  readonly hash: HashAlgorithm;
  readonly folders: string[];
  readonly packList: PackList;
  readonly loose: LooseObjects;
  readonly expander: Expander;
  /** A warning for each alternate whose folder does not exist. */
  readonly lostAlternates: string[] = [];
  /**
   * Where the last read found its object, as a result of `locate`. For a packed object, `position` is its position in
   * the pack's index.
   */
  place = ABSENT;
  position = 0;
  readonly #packed: PackedObjects;
  readonly #object = new Content();
  readonly #digest: Buffer;

  /** The id of the empty tree, which Git treats as present in every repository. */
  readonly #emptyTree: string;

  constructor(fs: FileSystem, hash: HashAlgorithm, folders: string[], scratch: Scratch, files?: PackFiles) {
    this.hash = hash;
    this.#digest = Buffer.alloc(hash.length);
    this.folders = folders;
    this.expander = new Expander(scratch);
    this.#packed = new PackedObjects(this.expander);
    this.loose = new LooseObjects(fs, hash, folders);
    this.packList = new PackList(fs, hash, folders, files);
    this.#emptyTree = objectId(hash, { type: TREE, data: Buffer.alloc(0) }).toString("hex");
    this.packList.scan();
  }

  /**
   * Returns the number of the first pack that has an object, or `UNPACKED` or `ABSENT`. It uses the cached listings,
   * and does not refresh them.
   */
  locate(id: Uint8Array, at = 0): number {
    const { packs } = this.packList;
    for (let number = 0; number < packs.length; number++) {
      this.position = packs[number]?.index.find(id, at) ?? -1;
      if (this.position >= 0) return number;
    }
    const hex = hexAt(id, at, this.hash.length);
    return this.loose.pathOf(hex) || hex === this.#emptyTree ? UNPACKED : ABSENT;
  }

  /** Lists the object folders again, and returns whether the packs have changed. */
  refresh(): boolean {
    this.loose.refresh();
    return this.packList.scan();
  }

  /** Whether the object existed when the folders were last listed. */
  isListed(id: Uint8Array): boolean {
    return this.locate(id) !== ABSENT;
  }

  /** Returns the hex ids among `ids` whose objects exist. It refreshes the listings at most once. */
  present(ids: string[]): string[] {
    const listedNow = (): string[] => ids.filter((hex) => this.isListed(Buffer.from(hex, "hex")));
    const found = listedNow();
    if (found.length === ids.length) return found;
    this.refresh();
    return listedNow();
  }

  typeOf(id: Uint8Array): number | undefined {
    return this.#read(id, 0, {
      packed: (pack, offset) => pack.located(offset, () => this.#packed.typeOf(pack, offset)),
      loose: (path) => this.loose.info(path).type,
      emptyTree: () => TREE,
    });
  }

  sizeOf(id: Uint8Array): number | undefined {
    return this.#read(id, 0, {
      packed: (pack, offset) => pack.located(offset, () => this.#packed.sizeOf(pack, offset)),
      loose: (path) => this.loose.info(path).size,
      emptyTree: () => 0,
    });
  }

  /** Reads an object the fast way. The next read overwrites the result, and a packed object's hash is not checked. */
  load(id: Uint8Array, at = 0): Content | undefined {
    return this.#read(id, at, this.#loading);
  }

  readonly #loading: Reading<Content> = {
    packed: (pack, offset) => this.#packed.load(pack, offset),
    loose: (path, id) => {
      const object = this.#object;
      object.dropFile();
      if (!this.loose.load(path, id, object))
        this.expander.fill(object, this.#checked(this.loose.stream(path), id, path));
      return object;
    },
    emptyTree: () => this.#object.assign(TREE, Buffer.alloc(0)),
  };

  /** Like `load`, but always checks the object's hash. */
  loadChecked(id: Uint8Array): Content | undefined {
    const content = this.load(id);
    const pack = content && this.packList.packs[this.place];
    if (!pack) return content;
    hashContent(this.hash, content, this.#digest, 0);
    if (compareBytes(this.#digest, 0, id, 0, id.length) !== 0)
      pack.located(pack.index.offset(this.position), () => checkId(this.#digest, id));
    return content;
  }

  /** Returns an object in a buffer of its own, with its hash checked. Use `open` for objects that may be large. */
  read(id: Uint8Array): GitObject | undefined {
    const content = this.loadChecked(id);
    return content?.copy();
  }

  /** Opens an object of any size as a stream of blocks. Its hash is checked when the last block is read. */
  open(id: Uint8Array): ObjectStream | undefined {
    return this.#read(id, 0, this.#opening(id));
  }

  /** Like `open`, but reads the object's loose copy, even if a pack also has the object. */
  openLoose(id: Uint8Array): ObjectStream | undefined {
    return this.loose.pathOf(hexAt(id, 0, id.length))
      ? ifPresent(() => this.#readUnpacked(id, this.#opening(id)))
      : undefined;
  }

  /** Like `open`, but reads the copy in the given pack, which must have the object. */
  openPacked(pack: Pack, id: Uint8Array): ObjectStream {
    return this.#opening(id).packed(pack, pack.index.offset(pack.index.find(id, 0)));
  }

  #opening(id: Uint8Array): Reading<ObjectStream> {
    const whole = ({ type, data }: GitObject): ObjectStream => ({ type, size: data.length, blocks: [data] });
    return {
      packed: (pack, offset) => {
        pack.located(offset, () => pack.headerAt(offset));
        return this.#checked(this.#packed.stream(pack, offset), id, pack.path);
      },
      loose: (path) => {
        this.#object.dropFile();
        return this.loose.load(path, id, this.#object)
          ? whole(this.#object.copy())
          : this.#checked(this.loose.stream(path), id, path);
      },
      emptyTree: () => whole(this.#loading.emptyTree().copy()),
    };
  }

  /** The object at the end of a chain of tags, or `undefined` if `hex` is not a tag. */
  peel(hex: string): string | undefined {
    let id: Buffer = Buffer.from(hex, "hex");
    let steps = 0;
    for (; this.typeOf(id) === TAG; steps++)
      id = parseTag((this.read(id) as GitObject).data, id.length).target;
    return steps === 0 ? undefined : id.toString("hex");
  }

  /** Up to two ids that start with these hex digits, which is enough to tell whether one is unique. */
  idsStartingWith(digits: string): string[] {
    const found = new Set(this.loose.idsIn(digits.slice(0, 2)));
    const lowest = Buffer.from(digits.padEnd(2 * this.hash.length, "0"), "hex");
    for (const pack of this.packList.packs) {
      if (!pack) continue;
      const first = pack.index.firstFrom(lowest, 0);
      for (let at = first; at < Math.min(first + 2, pack.index.count); at++)
        found.add(pack.index.id(at).toString("hex"));
    }
    return [...found].filter((hex) => hex.startsWith(digits)).slice(0, 2);
  }

  /** Returns a message for each alternate or pack that could not be opened. These may explain missing objects. */
  problems(): string[] {
    return [...this.lostAlternates, ...[...this.packList.unusable.values()].map(({ problem }) => problem)];
  }

  /** Makes the error that reports missing objects. Each item of `objects` has the form `<type> <id>`. */
  missing(objects: string[]): MissingObjects {
    this.packList.checkIndexes();
    const where = `missing from ${this.folders[0]}`;
    const what =
      objects.length === 1
        ? `${objects[0]} is ${where}`
        : `${objects.length} objects are ${where}:${listed(objects)}`;
    return new MissingObjects("DAMAGED", what + listed(this.problems()), { damagedPath: this.folders[0] });
  }

  close(): void {
    this.#object.dropFile();
    this.#packed.close();
    this.packList.close();
  }

  #read<T>(id: Uint8Array, at: number, reading: Reading<T>): T | undefined {
    for (let looks = 0; ; looks++) {
      const number = this.locate(id, at);
      this.place = number;
      try {
        const pack = this.packList.packs[number];
        if (pack) return reading.packed(pack, pack.index.offset(this.position));
        if (number === UNPACKED) return this.#readUnpacked(id.subarray(at, at + this.hash.length), reading);
      } catch (error) {
        if (this.packList.recover(error)) continue;
        if (number !== UNPACKED || !hasCode(error, "ENOENT")) throw error;
      }
      if (!this.refresh() && looks > 0) return undefined;
    }
  }

  #readUnpacked<T>(id: Uint8Array, reading: Reading<T>): T {
    const hex = hexAt(id, 0, id.length);
    const path = this.loose.pathOf(hex);
    try {
      return path ? reading.loose(path, id) : reading.emptyTree();
    } catch (error) {
      throw locateDamage(error, { place: `object ${hex} in ${path}`, path });
    }
  }

  #checked(object: ObjectStream, id: Uint8Array, path: string): ObjectStream {
    const { hash } = this;
    function* blocks(): Generator<Uint8Array> {
      try {
        yield* checkedBlocks(hash, object, id);
      } catch (error) {
        throw locateDamage(error, { place: `object ${hexAt(id, 0, id.length)} in ${path}`, path });
      }
    }
    return { type: object.type, size: object.size, blocks: blocks() };
  }
}
