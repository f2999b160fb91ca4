import type { Work } from "../../base/core/work.js";
import { NONE } from "../../format/delta/delta-forest.js";
import { type BitmapSubject, encodeBitmap } from "../../format/lookup/bitmap.js";
import { encodeEwah, hasBit, newBitSet, setBit, xorEwah } from "../../format/lookup/ewah.js";
import { BLOB, COMMIT, TAG, TREE } from "../../format/object/types.js";
import { BRANCHES } from "../../format/refs/names.js";
import { resolveRef } from "../../format/refs/ref-store.js";
import { generationsOf } from "../../repository/walk/commit-order.js";
import type { ObjectUsage } from "../usage/object-usage.js";

/** The tips of this many of the newest branches get a bitmap. So do other commits, at intervals that grow with age. */
const MOST_BRANCHES = 200;
const SMALLEST_GAP = 10;
const WIDEST_GAP = 2000;
const GAP_GROWTH = 1 / 16;

/** Builds a `.bitmap` file. It works out what each selected commit reaches from the links that a walk has recorded. */
export class BitmapBuilder {
  readonly #usage: ObjectUsage;
  readonly #subject: BitmapSubject;
  /** Each object's bit in the bitmap, by object number. NONE for an object that the pack or multi-pack index lacks. */
  readonly #bitOf: Int32Array;
  readonly #numberAt: Int32Array;
  readonly #finished = new Map<number, DataView>();
  readonly #spare: Int32Array;

  /** `usage` must have a number for every object of `subject`. `numbers` may supply those numbers, in index order. */
  constructor(usage: ObjectUsage, subject: BitmapSubject, numbers?: Int32Array) {
    const { objects } = usage;
    const { ids, positions } = subject;
    this.#usage = usage;
    this.#subject = subject;
    this.#spare = newBitSet(ids.count);
    this.#numberAt =
      numbers ?? new Int32Array(ids.count).map((_, position) => objects.find(ids.bytes, ids.idAt(position)));
    this.#bitOf = new Int32Array(objects.count).fill(NONE);

    for (let bit = 0; bit < ids.count; bit++) this.#bitOf[this.#numberAt[positions[bit]]] = bit;
  }

  *build(): Work<Buffer> {
    const { objects, history, repository } = this.#usage;
    const { ids, positions } = this.#subject;
    const commitOf = (hex: string | undefined): number[] => {
      const number = hex ? objects.find(Buffer.from(repository.objects.peel(hex) ?? hex, "hex"), 0) : NONE;
      return history.wasRead(number) ? [number] : [];
    };
    const { order } = generationsOf(history, this.#usage.tips.flatMap(commitOf));
    const placeOf = new Int32Array(objects.count).fill(NONE);
    for (let place = 0; place < order.length; place++) placeOf[order[place]] = place;
    const { values } = repository.refs.read();
    const placesOf = (name: string): number[] =>
      commitOf(resolveRef(values, name)).map((commit) => placeOf[commit]);
    const branches = [...values.keys()].filter((name) => name.startsWith(BRANCHES)).flatMap(placesOf);
    const chosen = new Set([...placesOf("HEAD"), ...branches.sort((a, b) => b - a).slice(0, MOST_BRANCHES)]);
    for (
      let age = 0;
      age < order.length;
      age += Math.min(WIDEST_GAP, Math.max(SMALLEST_GAP, Math.floor(age * GAP_GROWTH)))
    ) {
      chosen.add(order.length - 1 - age);
    }
    chosen.delete(NONE);

    const commits: [position: number, set: DataView][] = [];
    const pending = new Uint8Array(order.length);
    for (const place of [...chosen].sort((a, b) => a - b)) {
      const set = yield* this.#reachedFrom(place, order, placeOf, pending.fill(0));
      if (!set) continue;
      const encoded = encodeEwah(set);
      this.#finished.set(order[place], new DataView(encoded.buffer, encoded.byteOffset, encoded.length));
      commits.push([positions[this.#bitOf[order[place]]], this.#finished.get(order[place]) as DataView]);
    }
    const types = new Map([COMMIT, TREE, BLOB, TAG].map((type) => [type, newBitSet(ids.count)]));
    for (let bit = 0; bit < ids.count; bit++)
      setBit(types.get(objects.types[this.#numberAt[positions[bit]]]) as Int32Array, bit);
    const nameHashes = new Uint32Array(ids.count);
    for (let position = 0; position < ids.count; position++)
      nameHashes[position] = objects.nameHashes[this.#numberAt[position]];
    return encodeBitmap(this.#subject, [...types.values()], commits, nameHashes, repository.hash);
  }

  /**
   * Returns the set of objects that a commit reaches. Returns undefined if any of them is not in the pack or multi-pack
   * index, as when the commit was made after the packs.
   */
  *#reachedFrom(
    start: number,
    order: number[],
    placeOf: Int32Array,
    pending: Uint8Array,
  ): Work<Int32Array | undefined> {
    const { history } = this.#usage;
    const bitOf = this.#bitOf;
    const set = newBitSet(this.#subject.ids.count);
    const commits: number[] = [];
    pending[start] = 1;
    // Go newest first. An ancestor whose set is already finished is then reached before its own ancestors, and merging
    // in its set saves visiting them.
    for (let place = start, left = 1; left > 0; place--) {
      if (!pending[place]) continue;
      left--;
      const commit = order[place];
      if (bitOf[commit] === NONE) return undefined;
      if (hasBit(set, bitOf[commit])) continue;
      const finished = this.#finished.get(commit);
      if (finished) {
        xorEwah(finished, 0, this.#spare.fill(0));
        for (let word = 0; word < set.length; word++) set[word] |= this.#spare[word];
        continue;
      }
      setBit(set, bitOf[commit]);
      commits.push(commit);
      for (let i = 0; i < history.parentCount(commit); i++) {
        const parent = placeOf[history.parent(commit, i)];
        left += 1 - pending[parent];
        pending[parent] = 1;
      }
    }
    yield;
    return this.#addTrees(
      set,
      commits.map((commit) => history.tree(commit)),
    )
      ? set
      : undefined;
  }

  #addTrees(set: Int32Array, roots: number[]): boolean {
    const { objects, treeLinks } = this.#usage;
    const bitOf = this.#bitOf;
    const trees: number[] = [];
    let isWhole = true;
    const add = (object: number): void => {
      const bit = bitOf[object];
      if (bit === NONE) isWhole = false;
      if (bit === NONE || hasBit(set, bit)) return;
      setBit(set, bit);
      if (objects.types[object] === TREE) trees.push(object);
    };
    // If a tree's delta base is in the set, skip the entries that the tree shares with that base. They are added when
    // the base is visited.
    const isCovered = (base: number): boolean => bitOf[base] !== NONE && hasBit(set, bitOf[base]);
    for (const root of roots) add(root);
    for (const tree of trees) treeLinks.forEach(tree, isCovered, add);
    return isWhole;
  }
}
