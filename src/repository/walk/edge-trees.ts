import type { Work } from "../../base/core/work.js";
import { BLOB } from "../../format/object/types.js";
import type { ObjectStore } from "../objects/object-store.js";
import { EXCLUDED, type ObjectSet } from "./object-set.js";
import type { TreeWalk } from "./tree-walk.js";

/** If a level has at most this many excluded trees, all of them are read, since choosing among them saves no time. */
const FEW_FOLDERS = 16;
/**
 * If the files at new paths total more than this many bytes, all excluded trees are read. The new files may be copies
 * of files that the receiving repository already has.
 */
const WORTH_A_SEARCH = 32 * 1024;

/**
 * Walks the excluded and the wanted trees level by level, and reads an excluded folder only if a wanted folder has the
 * same path. The cost of an incremental bundle then depends on what has changed, and not on the size of the tree.
 */
export function* walkInStep(
  store: ObjectStore,
  objects: ObjectSet,
  excluded: TreeWalk,
  wanted: TreeWalk,
): Work<void> {
  let setAside: number[] = [];
  while (wanted.pending.length > 0) {
    if (excluded.pending.length > FEW_FOLDERS || setAside.length > 0) {
      const paths = new Set(wanted.pending.map((tree) => objects.nameHashes[tree]));
      setAside = setAside.concat(excluded.pending.filter((tree) => !paths.has(objects.nameHashes[tree])));
      excluded.pending = excluded.pending.filter((tree) => paths.has(objects.nameHashes[tree]));
    }
    yield* excluded.readLevel();
    yield* wanted.readLevel();
  }
  const isCheap = setAside.length === 0 && excluded.pending.length <= FEW_FOLDERS;
  if (!isCheap && !hasLargeNewFiles(store, objects)) return;
  excluded.pending = excluded.pending.concat(setAside);
  yield* excluded.run();
}

function hasLargeNewFiles(store: ObjectStore, objects: ObjectSet): boolean {
  const knownPaths = new Set<number>();
  for (let number = 0; number < objects.count; number++) {
    if (objects.is(number, EXCLUDED)) knownPaths.add(objects.nameHashes[number]);
  }
  let total = 0;
  for (const number of objects.included()) {
    if (objects.types[number] !== BLOB || knownPaths.has(objects.nameHashes[number])) continue;
    total += store.isListed(objects.id(number)) ? (store.sizeOf(objects.id(number)) ?? 0) : Infinity;
    if (total > WORTH_A_SEARCH) return true;
  }
  return false;
}
