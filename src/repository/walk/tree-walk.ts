import { findByte } from "../../base/bytes/bytes.js";
import { locateDamage } from "../../base/core/errors.js";
import type { Counter, Work } from "../../base/core/work.js";
import type { CopyList } from "../../format/delta/delta.js";
import { linkDeltas, NONE } from "../../format/delta/delta-forest.js";
import type { Content } from "../../format/object/content.js";
import { HEADROOM } from "../../format/object/id.js";
import { COPIED, linkedType, TreeScanner } from "../../format/object/tree.js";
import { TREE } from "../../format/object/types.js";
import { type DeltaVisitor, DeltaWalker } from "../../format/pack/delta-walker.js";
import type { Pack } from "../../format/pack/pack.js";
import type { ObjectStore } from "../objects/object-store.js";
import { circularDelta } from "../objects/packed-objects.js";
import { EXCLUDED, forEachPack, locateAll, MISSING, type ObjectSet, QUEUED } from "./object-set.js";
import type { TreeLinks } from "./tree-links.js";

/**
 * Marks every object that some trees reach, one level of folders at a time. Within a level, each tree is expanded after
 * its delta base, so each delta is applied only once. Of a tree that is stored as a delta, only the changed entries are
 * read.
 */
export class TreeWalk {
  /** The trees of the next level: marked, and not read yet. */
  pending: number[] = [];
  /** If set, the walk adds to it the id of each submodule commit that it finds. */
  gitlinks: Set<string> | undefined;
  readonly #store: ObjectStore;
  readonly #objects: ObjectSet;
  readonly #mark: number;
  readonly #counter: Counter;
  readonly #scanner: TreeScanner;
  readonly #walker: DeltaWalker;
  readonly #links: TreeLinks | undefined;

  /** The objects first found at the current level. Tracked only with `canonicalNames`. */
  readonly #found: Set<number> | undefined;

  /** `canonicalNames` makes name hashes independent of how the trees are stored, at the cost of reading every entry. */
  constructor(
    store: ObjectStore,
    objects: ObjectSet,
    mark: number,
    counter: Counter,
    canonicalNames = false,
    links?: TreeLinks,
  ) {
    this.#links = links;
    this.#store = store;
    this.#objects = objects;
    this.#mark = mark;
    this.#counter = counter;
    this.#scanner = new TreeScanner(objects.idLength);
    this.#walker = new DeltaWalker(store.expander);
    this.#found = canonicalNames ? new Set() : undefined;
  }

  /**
   * Marks a tree or blob, and queues a tree for reading. Returns false if the object was already marked or excluded.
   */
  add(number: number): boolean {
    const objects = this.#objects;
    if (objects.is(number, this.#mark | EXCLUDED)) return false;
    objects.mark(number, this.#mark);
    this.#counter.done++;
    if (objects.types[number] === TREE) {
      objects.mark(number, QUEUED);
      this.pending.push(number);
    }
    return true;
  }

  *run(): Work<void> {
    while (this.pending.length > 0) yield* this.readLevel();
  }

  *readLevel(): Work<void> {
    const store = this.#store;
    const objects = this.#objects;
    const isDone = (tree: number): boolean => !objects.is(tree, QUEUED);
    const level = locateAll(store, objects, this.pending);
    this.pending = [];
    this.#found?.clear();
    for (const tree of yield* forEachPack(
      store,
      objects,
      level,
      (pack, share) => this.#readPacked(pack, share),
      isDone,
    )) {
      const content = store.load(objects.bytes, tree * objects.idLength);
      try {
        if (content) this.#read(tree, content);
        else objects.mark(tree, MISSING);
      } catch (error) {
        throw locateDamage(error, objects.name(tree));
      }
      yield;
    }
  }

  /**
   * Reads the trees `numbers` from one pack. They are the first nodes of the delta forest. The other nodes are delta
   * bases that must be expanded but are not walked.
   */
  *#readPacked(pack: Pack, numbers: Uint32Array): Work<void> {
    const offsets: number[] = [];
    for (const tree of numbers) offsets.push(pack.index.offset(this.#objects.positions[tree]));
    const nodes = new Map<number, number>();
    for (let node = 0; node < offsets.length; node++) nodes.set(offsets[node], node);
    const baseOf = (offset: number): number => {
      const header = pack.headerAt(offset);
      return header.isDelta ? pack.baseOffset(offset, header) : NONE;
    };
    const bases: number[] = [];
    for (let node = 0; node < offsets.length; node++) {
      const baseOffset = pack.located(offsets[node], baseOf);
      let base = baseOffset === NONE ? NONE : nodes.get(baseOffset);
      if (base === undefined) {
        base = offsets.push(baseOffset) - 1;
        nodes.set(baseOffset, base);
      }
      bases.push(base);
      if (node % 4096 === 0) yield;
    }
    const forest = linkDeltas(new Int32Array(bases), bases.length, new Float64Array(offsets));
    const visitor: DeltaVisitor = {
      visit: (node, object, base, copies) => {
        if (node < numbers.length) this.#read(numbers[node], object, base, copies);
      },
      locationOf: (node) => pack.locationOf(offsets[node]),
    };
    for (let node = 0; node < bases.length; node++) {
      if (bases[node] === NONE) yield* this.#walker.walk(pack, forest, node, visitor);
    }
    const unread = numbers.findIndex((tree) => this.#objects.is(tree, QUEUED));
    if (unread >= 0) throw locateDamage(circularDelta(), pack.locationOf(offsets[unread]));
  }

  #read(tree: number, content: Content, base?: Content, copies?: CopyList): void {
    const objects = this.#objects;
    const scanner = this.#scanner;
    const { buffer, layout } = content;
    objects.expectType(tree, content.type);
    scanner.scan(buffer, HEADROOM, content.size, layout, base?.settled ? base.layout : undefined, copies);
    content.settled = !this.#found;
    content.number = tree;
    this.#links?.begin(tree);
    for (let i = 0; i < scanner.found; i++) {
      const type = scanner.modes[i] === COPIED ? 0 : linkedType(scanner.modes[i]);
      const entry = scanner.entries[i];
      if (scanner.modes[i] === COPIED) {
        const end = i + 1 < scanner.found ? scanner.entries[i + 1] : layout.count;
        this.#links?.addRun((base as Content).number, scanner.sources[i], end - entry);
      } else if (type === 0) {
        this.#links?.addEntry(NONE);
        const end = HEADROOM + layout.starts[entry + 1];
        this.gitlinks?.add(buffer.toString("hex", end - objects.idLength, end));
      }
      if (type === 0) continue;
      const idAt = HEADROOM + layout.starts[entry + 1] - objects.idLength;
      const child = objects.meet(buffer, idAt, type);
      this.#links?.addEntry(child);
      const isNew = this.add(child);
      if (!isNew && !this.#found?.has(child)) continue;
      const name = findByte(buffer, 32, HEADROOM + layout.starts[entry], idAt) + 1;
      const nameHash = extendNameHash(objects.nameHashes[tree], buffer, name, idAt - 1);
      if (isNew || nameHash < objects.nameHashes[child]) objects.nameHashes[child] = nameHash;
      if (isNew || objects.ages[tree] < objects.ages[child]) objects.ages[child] = objects.ages[tree];
      this.#found?.add(child);
    }
    objects.dequeue(tree);
  }
}

/**
 * Extends a folder's path hash by one name. This is the hash that Git stores in bitmaps. The last bytes of a path count
 * most, so files with similar names sort together.
 */
export function extendNameHash(folderHash: number, data: Uint8Array, start: number, end: number): number {
  let hash = folderHash === 0 ? 0 : ((folderHash >>> 2) + (47 << 24)) >>> 0;
  for (let at = start; at < end; at++) {
    const byte = data[at];
    if (byte > 32 || (byte !== 32 && byte !== 9 && byte !== 10 && byte !== 13))
      hash = ((hash >>> 2) + (byte << 24)) >>> 0;
  }
  return hash;
}
