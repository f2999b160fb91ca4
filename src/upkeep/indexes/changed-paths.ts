import { compareBytes, findByte } from "../../base/bytes/bytes.js";
import { MOST_CHANGED_PATHS } from "../../format/lookup/bloom.js";
import { TREE } from "../../format/object/types.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { FOLDER } from "../../repository/objects/trees.js";

const EMPTY = Buffer.alloc(0);

/**
 * Returns the paths of the files and folders that differ between two trees, with one character for each byte. It stops
 * once there are too many for a Bloom filter, and returns undefined if a tree is missing or malformed. If a tree is
 * unsorted, it may also report unchanged paths, which does a Bloom filter no harm.
 */
export function changedPaths(
  store: ObjectStore,
  before: Uint8Array | undefined,
  after: Uint8Array,
): string[] | undefined {
  const idLength = store.hash.length;
  const paths = new Set<string>();
  const read = (id: Uint8Array | undefined): Buffer | undefined => {
    const content = id && store.isListed(id) ? store.load(id) : undefined;
    return id ? (content?.type === TREE ? Buffer.from(content.data()) : undefined) : EMPTY;
  };
  const entryEnd = (tree: Buffer, at: number): number =>
    Math.min(tree.length, findByte(tree, 0, at, tree.length) + 1 + idLength);
  /** Returns an entry's sort key: its name, with a slash appended for a folder, as Git sorts trees. */
  const keyOf = (tree: Buffer, at: number): string => {
    if (at >= tree.length) return "\uffff";
    const space = findByte(tree, 32, at, tree.length);
    return (
      tree.toString("latin1", space + 1, entryEnd(tree, at) - idLength - 1) +
      ((Number.parseInt(tree.toString("latin1", at, space).slice(-6), 8) & 0o170000) === FOLDER ? "/" : "")
    );
  };
  const compare = (oldId: Uint8Array | undefined, newId: Uint8Array | undefined, folder: string): boolean => {
    const [a, b] = [read(oldId), read(newId)];
    if (!a || !b) return false;
    for (let i = 0, j = 0; (i < a.length || j < b.length) && paths.size <= MOST_CHANGED_PATHS; ) {
      const [iEnd, jEnd] = [entryEnd(a, i), entryEnd(b, j)];
      if (iEnd - i === jEnd - j && compareBytes(a, i, b, j, iEnd - i) === 0) {
        i = iEnd;
        j = jEnd;
        continue;
      }
      const [oldKey, newKey] = [keyOf(a, i), keyOf(b, j)];
      const [key] = [oldKey, newKey].sort();
      const oldChild = oldKey === key ? a.subarray(iEnd - idLength, iEnd) : undefined;
      const newChild = newKey === key ? b.subarray(jEnd - idLength, jEnd) : undefined;
      if (oldChild) i = iEnd;
      if (newChild) j = jEnd;
      const name = key.replace(/\/$/, "");
      // An empty name, or a name with a slash, could stand for paths that this comparison would miss.
      if (name === "" || name.includes("/")) return false;
      paths.add(folder + name);
      if (key.endsWith("/") && !compare(oldChild, newChild, folder + key)) return false;
    }
    return true;
  };
  return compare(before, after, "") ? [...paths] : undefined;
}
