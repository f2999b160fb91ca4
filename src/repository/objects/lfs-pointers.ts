import { LARGEST_POINTER, lfsIdOf } from "../../format/object/lfs-pointer.js";
import { BLOB } from "../../format/object/types.js";
import type { ObjectStore } from "./object-store.js";

/** The id of the LFS file that an object points to, if it is here and is a pointer. */
export function lfsIdOfObject(store: ObjectStore, id: Uint8Array): string | undefined {
  const isSmall = store.isListed(id) && (store.sizeOf(id) ?? Infinity) < LARGEST_POINTER;
  const object = isSmall ? store.read(id) : undefined;
  return object?.type === BLOB ? lfsIdOf(object.data, 0, object.data.length) : undefined;
}
