import type { FetchedObjects } from "./fetched-objects.js";
import type { LocalObjects } from "./local-objects.js";

/** A repository, from which any bundle can be written, or a server's pack, which becomes one bundle as it is. */
export type SourceObjects = LocalObjects | FetchedObjects;

export interface VerifiedBundle {
  objects: number;
  prerequisites: string[];
  /** The ids that the bundle's LFS pointers name. */
  lfsIds: string[];
}
