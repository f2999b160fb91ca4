import type { CopyList } from "../delta/delta.js";
import { CommitParser } from "../object/commit.js";
import type { Content } from "../object/content.js";
import { HEADROOM } from "../object/id.js";
import { parseLfsPointer } from "../object/lfs-pointer.js";
import { parseTag } from "../object/tag.js";
import { COPIED, linkedType, TreeScanner } from "../object/tree.js";
import { COMMIT, TAG, TREE } from "../object/types.js";
import { AS_PARENT, LinkTable } from "./links.js";
import { TreeJudge } from "./tree-flaws.js";

/** Records each object's links and finds its flaws while it is in memory, so that it need not be read again. */
export class Inspector {
  readonly links: LinkTable;
  readonly #idLength: number;
  readonly #commit: CommitParser;
  readonly #tree: TreeScanner;
  readonly #judge: TreeJudge;

  readonly #isOn: boolean;

  /** With `isOn` false, the inspector does nothing. That suits a caller that needs only the objects' ids. */
  constructor(idLength: number, isOn = true) {
    this.#isOn = isOn;
    this.links = new LinkTable(idLength);
    this.#idLength = idLength;
    this.#commit = new CommitParser(idLength);
    this.#tree = new TreeScanner(idLength);
    this.#judge = new TreeJudge(this.#tree);
  }

  /**
   * Records an object's links and returns its flaws. Throws if the links cannot be parsed. `source` is the caller's
   * number for the object, which is stored with each link.
   */
  inspect(object: Content, source: number, base?: Content, copies?: CopyList): number {
    if (!this.#isOn) return 0;
    if (object.type === TREE) {
      const flaws = this.layOut(object, base, copies);
      this.#addTreeLinks(object, source);
      return flaws;
    }
    if (object.type === COMMIT) return this.#inspectCommit(object, source);
    if (object.type !== TAG) {
      if (!object.file) this.inspectBlobStart(object.buffer, object.size);
      return 0;
    }
    const { target, targetType, flaws } = parseTag(object.data(), this.#idLength);
    this.links.add(target, 0, 1 << targetType, source);
    return flaws;
  }

  /** Records a blob if it is an LFS pointer. `buffer` holds the blob's first `length` bytes, from `HEADROOM` on. */
  inspectBlobStart(buffer: Buffer, length: number): void {
    const pointer = this.#isOn && parseLfsPointer(buffer, HEADROOM, HEADROOM + length);
    if (pointer) this.links.lfsPointers.push(pointer);
  }

  /** Parses a tree and returns its flaws, without recording its links. Deltas on the tree can then reuse that parse. */
  layOut(tree: Content, base?: Content, copies?: CopyList): number {
    if (!this.#isOn) return 0;
    this.#tree.scan(
      tree.buffer,
      HEADROOM,
      tree.size,
      tree.layout,
      base?.settled ? base.layout : undefined,
      copies,
    );
    const flaws = this.#judge.flaws(tree.buffer, HEADROOM, tree.layout);
    tree.settled = flaws === 0;
    return flaws;
  }

  #addTreeLinks({ buffer, layout }: Content, source: number): void {
    const { entries, modes, found } = this.#tree;
    for (let i = 0; i < found; i++) {
      const type = modes[i] === COPIED ? 0 : linkedType(modes[i]);
      if (type === 0) continue;
      this.links.add(buffer, HEADROOM + layout.starts[entries[i] + 1] - this.#idLength, 1 << type, source);
    }
  }

  #inspectCommit({ buffer, size }: Content, source: number): number {
    const commit = this.#commit;
    commit.parse(buffer, HEADROOM, HEADROOM + size);
    this.links.add(commit.links, 0, 1 << TREE, source);
    for (let parent = 1; parent <= commit.parentCount; parent++) {
      this.links.add(commit.links, parent * this.#idLength, (1 << COMMIT) | AS_PARENT, source);
    }
    return commit.flaws();
  }
}
