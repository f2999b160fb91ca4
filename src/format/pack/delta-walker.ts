import { type Location, locateDamage } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import type { CopyList } from "../delta/delta.js";
import { type DeltaForest, NONE } from "../delta/delta-forest.js";
import { Content } from "../object/content.js";
import type { Expander } from "./expander.js";
import type { PackReader } from "./pack-reader.js";

/** The most memory for delta bases that are still needed for later deltas. Further bases move to scratch files. */
const WAITING_BUDGET = 64 * MiB;
const LARGEST_KEPT_BUFFER = 4 * MiB;
const STEPS_BETWEEN_PAUSES = 64;

export interface DeltaVisitor {
  /** Called for each expanded object, which is valid only during the call. It may add children to the node. */
  visit(node: number, object: Content, base?: Content, copies?: CopyList): void;
  locationOf(node: number): Location;
}

/** Expands delta trees depth first, so that each delta is applied once and buffers are used again. */
export class DeltaWalker {
  readonly #expander: Expander;
  readonly #spare: Content[] = [];
  /** A stack of the bases in use. `#children` has the next delta to apply to each. */
  readonly #bases: Content[] = [];
  readonly #children: number[] = [];
  #waitingBytes = 0;
  #steps = 0;

  constructor(expander: Expander) {
    this.#expander = expander;
  }

  /** Visits the entry `root`, which is not a delta, and every delta that depends on it. */
  *walk(pack: PackReader, forest: DeltaForest, root: number, visitor: DeltaVisitor): Work<void> {
    const object = this.#spare.pop() ?? new Content();
    try {
      this.#expander.expandWhole(pack, forest.offsets[root], object);
      visitor.visit(root, object);
    } catch (error) {
      object.dropFile();
      throw locateDamage(error, visitor.locationOf(root));
    }
    yield* this.walkBelow(pack, forest, object, forest.firstChild[root], visitor);
  }

  /** Visits `firstChild`, its siblings and their descendants. The walker takes over `base`, and later overwrites it. */
  *walkBelow(
    pack: PackReader,
    forest: DeltaForest,
    base: Content,
    firstChild: number,
    visitor: DeltaVisitor,
  ): Work<void> {
    try {
      this.#pushBase(base, firstChild);
      while (this.#bases.length > 0) {
        const wasLarge = this.#step(pack, forest, visitor) > MiB;
        if (wasLarge || ++this.#steps % STEPS_BETWEEN_PAUSES === 0) yield;
      }
    } finally {
      while (this.#bases.length > 0) this.#popBase();
    }
  }

  /** Applies the next delta to the base on top of the stack, and returns the size of the resulting object. */
  #step(pack: PackReader, forest: DeltaForest, visitor: DeltaVisitor): number {
    const top = this.#bases.length - 1;
    const base = this.#bases[top];
    const node = this.#children[top];
    const object = this.#spare.pop() ?? new Content();
    try {
      const copies = this.#expander.expandNode(pack, forest, node, base, object);
      visitor.visit(node, object, base, copies);
    } catch (error) {
      object.dropFile();
      throw locateDamage(error, visitor.locationOf(node));
    }
    this.#children[top] = forest.nextSibling[node];
    if (this.#children[top] === NONE) this.#popBase();
    this.#pushBase(object, forest.firstChild[node]);
    return object.size;
  }

  /**
   * Pushes an object that is a base of deltas. If memory is over budget, the bases needed last move to scratch files.
   */
  #pushBase(object: Content, firstChild: number): void {
    this.#bases.push(object);
    this.#children.push(firstChild);
    this.#waitingBytes += object.buffer.length;
    if (firstChild === NONE) this.#popBase();
    for (let i = 0; this.#waitingBytes > WAITING_BUDGET && i < this.#bases.length - 1; i++) {
      if (this.#bases[i].file) continue;
      this.#waitingBytes -= this.#bases[i].buffer.length;
      this.#expander.spill(this.#bases[i]);
    }
  }

  #popBase(): void {
    const object = this.#bases.pop() as Content;
    this.#children.pop();
    this.#waitingBytes -= object.buffer.length;
    object.dropFile();
    if (object.buffer.length <= LARGEST_KEPT_BUFFER || this.#spare.length < 2) this.#spare.push(object);
  }
}
