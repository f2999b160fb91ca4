import { withRoom } from "../../base/bytes/columns.js";
import { IdTable } from "../object/id-table.js";
import type { LfsPointer } from "../object/lfs-pointer.js";

/**
 * Marks a link to a commit's parent. A link's `roles` also has the bit `1 << type` for the type its target must have.
 */
export const AS_PARENT = 1;

/** A `LinkTable`'s content as plain data, which can be sent between threads. */
export interface LinkColumns {
  ids: Uint8Array;
  roles: Uint8Array;
  sources: Uint32Array;
  lfsPointers: LfsPointer[];
}

/** The distinct ids that a set of objects link to, with the type that each must have. */
export class LinkTable {
  readonly ids: IdTable;
  roles = new Uint8Array(32);
  /** For each id, the number of one object that links to it, for use in error messages. */
  sources = new Uint32Array(32);
  /** The Git LFS pointers among the objects. Each is a link too, though to a file outside Git. */
  readonly lfsPointers: LfsPointer[] = [];

  constructor(idLength: number) {
    this.ids = new IdTable(idLength);
  }

  add(bytes: Uint8Array, at: number, role: number, source: number): void {
    const link = this.ids.add(bytes, at);
    if (link === this.roles.length) {
      this.roles = withRoom(this.roles, link + 1);
      this.sources = withRoom(this.sources, link + 1);
    }
    if (role & ~this.roles[link]) this.sources[link] = source;
    this.roles[link] |= role;
  }

  columns(): LinkColumns {
    const { count, idLength, bytes } = this.ids;
    return {
      ids: bytes.subarray(0, count * idLength),
      roles: this.roles.subarray(0, count),
      sources: this.sources.subarray(0, count),
      lfsPointers: this.lfsPointers,
    };
  }
}

/**
 * Returns a type that `roles` requires and that differs from the object's actual `type`, or 0 if the type is right.
 * Called without `type`, it returns one of the required types.
 */
export function unmetType(roles: number, type = 0): number {
  const unmet = roles & ~AS_PARENT & ~(1 << type);
  return unmet === 0 ? 0 : 31 - Math.clz32(unmet);
}
