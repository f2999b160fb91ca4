import { LARGE_OBJECT } from "../../base/core/limits.js";
import { LARGEST_POINTER, type LfsPointer, parseLfsPointer } from "../../format/object/lfs-pointer.js";
import { BLOB } from "../../format/object/types.js";
import type { ObjectStore } from "./object-store.js";

/**
 * Parses a blob as an LFS pointer. Returns undefined if the object is missing or is not a pointer. This function is
 * meant for searching a whole history, so like git-lfs's own searches it opens only small blobs.
 */
export function lfsPointerAt(store: ObjectStore, id: Uint8Array): LfsPointer | undefined {
  return pointerUpTo(LARGEST_POINTER - 1, store, id);
}

/** Like `lfsPointerAt`, but as in a checkout, a long blob that starts with a pointer also counts as a pointer. */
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
