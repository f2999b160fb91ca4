import { hasCode } from "../../../base/core/errors.js";
import type { RefValue } from "../../../format/refs/ref-store.js";
import type { SavedCopy } from "../shared/saved-copy.js";

export interface FoundValue {
  value: RefValue;
  /** Where it is from, such as `its reflog`. */
  source: string;
  /** Which reflog it is from, if any: the ref's own, or HEAD's. */
  log?: "own" | "HEAD";
}

export type Copies = () => AsyncIterable<SavedCopy>;

/** The newest backup may be from after the damage, and then says that it could not save the ref. */
export async function savedValueOf(copies: Copies, name: string): Promise<FoundValue | undefined> {
  for await (const { refs, label, skipped } of copies()) {
    const value = refs.get(name);
    if (value && !skipped?.has(name)) return { value, source: label };
    if (skipped && !skipped.has(name) && !skipped.has("packed-refs")) break;
  }
  return undefined;
}

/** All refs of the newest backup, and of older ones back to the last that is from before the damage. */
export async function savedRefsOf(
  copies: Copies,
  damagedSince = Infinity,
): Promise<Map<string, FoundValue & { copy: SavedCopy }>> {
  const found = new Map<string, FoundValue & { copy: SavedCopy }>();
  for await (const copy of copies()) {
    for (const [name, value] of copy.refs)
      if (!found.has(name)) found.set(name, { value, source: copy.label, copy });
    // An incremental bundle may list only some of the refs.
    if (copy.time !== undefined && copy.time <= damagedSince && !copy.skipped?.has("packed-refs")) break;
  }
  found.delete("HEAD");
  return found;
}

/** For a backup that is only asked for a second opinion, and so need not have its key. */
export function unlessLocked<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error) => (hasCode(error, "REFUSED") ? undefined : Promise.reject(error)));
}

export async function newestOf(copies: Copies): Promise<SavedCopy | undefined> {
  for await (const copy of copies()) return copy;
  return undefined;
}
