import { LARGE_OBJECT } from "../../base/core/limits.js";
import { LARGEST_POINTER, type LfsPointer, parseLfsPointer } from "../../format/object/lfs-pointer.js";
import { BLOB } from "../../format/object/types.js";
import type { ObjectStore } from "./object-store.js";

/**
 * Gives nothing unless the object is here and is a pointer. This is for a search of a whole history, so like git-lfs's
 * own searches it opens only small blobs.
 */
export function lfsPointerAt(store: ObjectStore, id: Uint8Array): LfsPointer | undefined {
  return pointerUpTo(LARGEST_POINTER - 1, store, id);
}

/** As `lfsPointerAt`, for the blob of a work tree's file. A checkout also takes a long blob that starts with a pointer. */
export function lfsPointerOfFile(store: ObjectStore, id: Uint8Array): LfsPointer | undefined {
  return pointerUpTo(LARGE_OBJECT, store, id);
}

export function lfsIdOfObject(store: ObjectStore, id: Uint8Array): string | undefined {
  return lfsPointerAt(store, id)?.id;
}

function pointerUpTo(size: number, store: ObjectStore, id: Uint8Array): LfsPointer | undefined {
  const isSmall = store.isListed(id) && (store.sizeOf(id) ?? Infinity) <= size;
  const object = isSmall ? store.read(id) : undefined;
  return object?.type === BLOB ? parseLfsPointer(object.data, 0, object.data.length) : undefined;
}
