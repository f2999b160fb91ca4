import type { FetchedObjects } from "./fetched-objects.js";
import type { LocalObjects } from "./local-objects.js";

/**
 * The objects that a backup saves. They come from a repository on disk, from which any bundle can be written, or from a
 * server's pack, which is stored unchanged as one bundle.
 */
export type SourceObjects = LocalObjects | FetchedObjects;

/** What the verification of a new bundle has found in it. */
export interface VerifiedBundle {
  objects: number;
  prerequisites: string[];
  /** The ids that the bundle's LFS pointers name. */
  lfsIds: string[];
}
