/** Object types, numbered as in a pack. */
export const COMMIT = 1;
export const TREE = 2;
export const BLOB = 3;
export const TAG = 4;

export const TYPE_NAMES = ["object", "commit", "tree", "blob", "tag"];

/** The type with this name, or 0. */
export function typeNamed(name: string): number {
  return Math.max(0, TYPE_NAMES.indexOf(name));
}

export interface ObjectInfo {
  type: number;
  size: number;
}

export interface GitObject {
  type: number;
  data: Buffer;
}

/** An object of any size, read in blocks. Asking for the next block may overwrite the previous block. */
export interface ObjectStream extends ObjectInfo {
  blocks: Iterable<Uint8Array>;
}
