import { hasCode } from "../base/errors.js";
import { linkStatusOf } from "../base/file-system.js";
import type { Locks } from "../base/lock.js";
import type { Work } from "../base/work.js";
import { looseRefPath } from "./loose-refs.js";
import { folded } from "./names.js";
import type { RefLocation } from "./ref-store.js";

/** Takes the `<ref>.lock` files of one transaction. */
export class RefLocks {
  readonly #location: RefLocation;
  readonly #locks: Locks;
  readonly #heldByFoldedName = new Map<string, string>();

  constructor(location: RefLocation, locks: Locks) {
    this.#location = location;
    this.#locks = locks;
  }

  *acquire(names: Iterable<string>): Work<void> {
    for (const name of names) {
      const path = looseRefPath(this.#location, name);
      const twin = this.#heldByFoldedName.get(folded(name));
      // Where the disk ignores case, one lock stands for both names.
      if (twin !== undefined && this.#isSameLock(twin, path)) continue;
      yield* this.#locks.acquire(path);
      this.#heldByFoldedName.set(folded(name), path);
    }
  }

  /** Returns the names that cannot be locked yet, as `a/b` while the file `a` exists. */
  *acquireUnblocked(names: string[]): Work<string[]> {
    const blocked: string[] = [];
    for (const name of new Set(names)) {
      try {
        yield* this.acquire([name]);
      } catch (error) {
        if (!hasCode(error, "ENOTDIR")) throw error;
        blocked.push(name);
      }
    }
    return blocked;
  }

  #isSameLock(held: string, other: string): boolean {
    const [a, b] = [held, other].map((path) => linkStatusOf(this.#location.fs, `${path}.lock`));
    return a !== undefined && a.ino === b?.ino;
  }
}
