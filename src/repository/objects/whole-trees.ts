import { Limit } from "../../base/core/limits.js";
import type { ObjectStore } from "./object-store.js";
import { FOLDER, readTree, type TreeEntry } from "./trees.js";

/**
 * How many entries `withinTreeSize` yields before it checks the tree against `GITBALE_MAX_FILES`. For a smaller tree,
 * the check would take about as long as the listing itself.
 */
const ENTRIES_BEFORE_SIZE_CHECK = 100_000;

/** Throws if folders are nested more deeply than `GITBALE_MAX_TREE_DEPTH` allows. */
export function checkDepth(depth: number): void {
  new Limit("GITBALE_MAX_TREE_DEPTH").check(depth, "the depth of a tree's folders");
}

/**
 * Throws if a tree has more paths than `GITBALE_MAX_FILES`. In a "Git bomb", each of a few trees lists the same subtree
 * many times, which gives billions of paths. To stay fast on such input, the count reads each distinct tree only once.
 */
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

/**
 * Yields the items of `walk`, a walk over `trees`. If there are very many items, it also runs `checkTreeSize` on each
 * of the trees.
 */
export function* withinTreeSize<T>(store: ObjectStore, trees: string[], walk: Iterable<T>): Generator<T> {
  let left = Math.min(ENTRIES_BEFORE_SIZE_CHECK, new Limit("GITBALE_MAX_FILES").most);
  for (const item of walk) {
    if (left-- === 0) for (const tree of trees) checkTreeSize(store, tree);
    yield item;
  }
}

/**
 * Yields every file, symlink and submodule below a tree, with its full path as its name. Trees that a partial clone
 * lacks are skipped. A folder whose path is in `closed` is yielded itself and not entered, as in a sparse index.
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
