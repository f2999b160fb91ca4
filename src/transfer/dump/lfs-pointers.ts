/**
 * Finds out whether a bundle has LFS pointers. A dump does not otherwise read blobs, so they are searched only if there
 * is an `lfs` folder, or a `.gitattributes` that mentions LFS.
 */
import { join } from "node:path";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import { statusOf } from "../../base/fs/file-system.js";
import { BLOB } from "../../format/object/types.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { lfsIdOfObject } from "../../repository/objects/lfs-pointers.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { topEntryOf } from "../../repository/objects/trees.js";
import type { ObjectSet } from "../../repository/walk/object-set.js";
import { extendNameHash } from "../../repository/walk/tree-walk.js";

const ATTRIBUTES = Buffer.from(".gitattributes");
const ATTRIBUTES_HASH = extendNameHash(0, ATTRIBUTES, 0, ATTRIBUTES.length);

/**
 * A path's name hash depends mostly on its last characters. So the hash of a `.gitattributes` in any folder is within
 * this distance of `ATTRIBUTES_HASH`.
 */
const MOST_HASH_DISTANCE = 64;

/**
 * Whether the pack's blobs include an LFS pointer. `tips` are the ids of the bundle's refs. The top-level
 * `.gitattributes` of each tip is checked too, because an incremental bundle contains that file only if it has changed.
 */
export function* holdsLfsPointers(repository: Repository, objects: ObjectSet, tips: string[]): Work<boolean> {
  const { fs, commonDir, objects: store } = repository;
  const blobs = objects.included().filter((number) => objects.types[number] === BLOB);
  const isAttributes = (number: number): boolean =>
    Math.abs(objects.nameHashes[number] - ATTRIBUTES_HASH) < MOST_HASH_DISTANCE;
  const hasSign =
    blobs.length > 0 &&
    (statusOf(fs, join(commonDir, "lfs")) ||
      tips.some((tip) => namesLfsFilter(store, topAttributesOf(store, tip))) ||
      blobs.some((number) => isAttributes(number) && namesLfsFilter(store, objects.id(number))));
  for (const number of hasSign ? blobs : []) {
    if (lfsIdOfObject(store, objects.id(number))) return true;
    yield;
  }
  return false;
}

function topAttributesOf(store: ObjectStore, tip: string): Buffer | undefined {
  const id = topEntryOf(store, tip, String(ATTRIBUTES));
  return id ? Buffer.from(id, "hex") : undefined;
}

function namesLfsFilter(store: ObjectStore, id: Uint8Array | undefined): boolean {
  if (!id || !store.isListed(id) || (store.sizeOf(id) ?? Infinity) > LARGE_OBJECT) return false;
  return store.read(id)?.data.includes("filter=lfs") === true;
}
