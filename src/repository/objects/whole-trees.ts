import { Limit } from "../../base/core/limits.js";
import type { ObjectStore } from "./object-store.js";
import { FOLDER, readTree, type TreeEntry } from "./trees.js";

/** So many entries are listed in about the time that it takes to count them. */
const LISTED_ON_TRUST = 100_000;

export function checkDepth(depth: number): void {
  new Limit("GITBALE_MAX_TREE_DEPTH").check(depth, "the depth of a tree's folders");
}

/** Folders that hold each other many times over make billions of paths from a few objects. Each is read only once here. */
export function checkTreeSize(store: ObjectStore, root: string): void {
  const limit = new Limit("GITBALE_MAX_FILES");
  const counts = new Map<string, number>();
  const countOf = (tree: string, depth: number): number => {
    let count = counts.get(tree);
    if (count !== undefined) return count;
    checkDepth(depth);
    count = 0;
    for (const { mode, id } of store.isListed(Buffer.from(tree, "hex")) ? readTree(store, tree) : [])
      count += mode === FOLDER ? 1 + countOf(id, depth + 1) : 1;
    limit.check(count, "the number of a tree's files and folders");
    counts.set(tree, count);
    return count;
  };
  countOf(root, 0);
}

/** Passes on what a walk of these trees finds, and counts them once it has gone on for long. */
export function* withinTreeSize<T>(store: ObjectStore, trees: string[], walk: Iterable<T>): Generator<T> {
  let left = Math.min(LISTED_ON_TRUST, new Limit("GITBALE_MAX_FILES").most);
  for (const item of walk) {
    if (left-- === 0) for (const tree of trees) checkTreeSize(store, tree);
    yield item;
  }
}

/**
 * All that is not a folder below a tree, named by path. Trees that a partial clone lacks are passed over. The folders
 * at the paths in `closed` are listed themselves, as in a sparse index.
 */
export function* listFiles(
  store: ObjectStore,
  root: string,
  closed?: ReadonlySet<string>,
): Generator<TreeEntry> {
  function* walk(id: string, prefix: string, depth: number): Generator<TreeEntry> {
    checkDepth(depth);
    for (const entry of store.isListed(Buffer.from(id, "hex")) ? readTree(store, id) : []) {
      yield { ...entry, name: prefix + entry.name };
      if (entry.mode === FOLDER && !closed?.has(prefix + entry.name))
        yield* walk(entry.id, `${prefix}${entry.name}/`, depth + 1);
    }
  }
  for (const entry of withinTreeSize(store, [root], walk(root, "", 0)))
    if (entry.mode !== FOLDER || closed?.has(entry.name)) yield entry;
}
